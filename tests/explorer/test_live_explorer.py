"""The explorer and a report in `hmmlab lab`, driven by Chromium's mouse, with no network."""

from dataclasses import replace

import nbformat
import numpy as np
import pytest
from live_lab import (
    charts,
    click_diagram,
    command,
    drag,
    lab_started_in,
    notebook_in_lab,
)

import hmmlab as hl
from hmmlab.plots.diagram import bus_table
from hmmlab.workbook.paper.experiment import measure

NAME = '=A1, "B" <script>window.ran = 1</script><img src=x onerror="window.ran = 1">'

_CELLS = "jupyterapp.shell.currentWidget.model.cells"
_TEXTS = f"""[...{_CELLS}].flatMap(cell => cell.outputs?.toJSON() ?? [])
    .map(({{data}}) => data?.["text/markdown"] ?? data?.["text/html"]?.slice(0, 500)).join()"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    start, folder = tmp_path_factory.mktemp("start"), tmp_path_factory.mktemp("far") / "a" / "lab"
    with lab_started_in(start, folder) as address:
        yield address, start, folder


def type_end(page, time):
    page.get_by_label("to (s)").fill(time)
    page.keyboard.press("Enter")


def test_a_user_picks_zooms_reloads_and_sees_true_data_or_a_warning(lab):
    address, _, folder = lab
    study = hl.scenario("S1")
    buses = tuple(replace(bus, name=NAME) if bus.number == 9 else bus for bus in study.grid.buses)
    grid = replace(study.grid, buses=buses)
    result = hl.simulate(replace(study, grid=grid, duration=3.0, name=NAME))
    result.to_netcdf(folder / "run.nc")
    places = bus_table(grid).set_index("bus")[["x", "y"]]
    cell = "import hmmlab as hl, xarray as xr\nhl.explore(xr.open_dataset('run.nc'))"
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)], metadata=kernel)
    nbformat.write(notebook, folder / "live.ipynb")

    with notebook_in_lab(address, "live.ipynb", width=780) as tab:  # 1024 less the file list
        page = tab.page
        assert charts(page, "charts.length == 2")[0]["bands"] == 1
        warning = page.get_by_text("its charts do not follow")
        warning.wait_for(state="hidden")
        edge = page.locator(".jp-OutputArea-output").last.bounding_box()
        for name in ("EMT detail", "kV, kA, MW"):
            box = page.get_by_role("button", name=name).bounding_box()
            assert box["x"] + box["width"] <= edge["x"] + edge["width"]

        page.get_by_role("option", name=f"bus 9 {NAME}").click()
        voltage, _ = charts(page, "charts[0].traces == 'bus 9 a'")
        drag(page, voltage, 2.4, 2.6)
        voltage, speed = charts(page, "!charts[0].bands && charts[1].times[0] > 2")
        np.testing.assert_allclose([voltage["span"], speed["span"]], [[2.4, 2.6]] * 2, atol=0.01)
        stored = result.bus_voltage.sel(bus=9, phase="a", time=voltage["times"])
        np.testing.assert_array_equal(voltage["values"], stored)
        assert not result.resolved.sel(time=stored.time).any()

        click_diagram(page, *places.loc[[5, 6]].mean())
        assert charts(page, "charts.length == 3")[2]["traces"] == ["branch 5-6:1 a"]

        page.get_by_role("button", name="One cycle").click()
        charts(page, "charts[0].times.length < 20")
        page.get_by_role("button", name="EMT detail").click()
        voltage, *_ = charts(page, "charts[0].times.length > 500")
        times = np.array(voltage["times"])
        full = hl.simulate(replace(study, duration=3.0), "taylor", times, {"bus_voltage": [9]})
        np.testing.assert_allclose(voltage["values"], full.bus_voltage[:, 0, 0], atol=1e-3)
        assert 17 <= voltage["dots"] <= 19

        page.get_by_role("button", name="Whole run").click()
        assert charts(page, "charts[0].bands")[0]["span"] == [0, 3]

        type_end(page, "1.5")
        charts(page, "charts[0].span[1] == 1.5")

        # The name is shown as it was typed, in a remark and in the diagram's tooltip.
        page.get_by_text(f"the micro-solver of “{NAME} auto”").wait_for()
        click_diagram(page, *places.loc[9])
        page.locator(".bk-tooltip-row-value", has_text=NAME).first.wait_for()
        assert page.evaluate("window.ran") is None
        assert (tab.errors, tab.outside) == ([], [])

        # The saved output shows bus 7 in pu, which the kernel has long left behind.
        page.get_by_role("option", name="bus 8").click()
        page.get_by_role("button", name="kV, kA, MW").click()
        charts(page, "charts.at(-1).label.includes('kV')")
        page.evaluate("jupyterapp.shell.currentWidget.context.save()")
        page.reload()
        charts(page, "charts.at(-1).traces == 'bus 8 a'")
        warning.wait_for(state="hidden")
        type_end(page, "0.6")
        *_, voltage = charts(page, "charts.at(-1).times.at(-1) == 0.6")
        assert voltage["label"] == "bus voltage (kV)"
        in_kv = hl.physical(result[["bus_voltage"]]).bus_voltage.sel(bus=8, phase="a")
        np.testing.assert_allclose(voltage["values"], in_kv.sel(time=voltage["times"]))
        page.get_by_text("bus 8 a").wait_for()

        page.evaluate("jupyterapp.shell.currentWidget.sessionContext.session.kernel.restart()")
        page.get_by_role("button", name="Whole run").click()
        warning.wait_for()


def test_a_report_runs_without_results_and_its_advice_works(lab):
    address, start, _ = lab
    with notebook_in_lab(address, "reports/speedup.ipynb") as tab:
        page = tab.page
        page.wait_for_function(f"{_TEXTS}.includes('>rk4 at 10 µs<')", polling=200)
        shown = page.evaluate(_TEXTS)
        assert str(start / "hmmlab-results") in shown and "set `folder` to DIR" in shown

        measure("S2", "trial", start / "out")  # stands for `hmmlab reproduce S2 --out out`
        page.evaluate(f"{_CELLS}.get(1).sharedModel.setSource('folder = \"out\"')")
        command(page, "notebook:run-all-cells")
        page.wait_for_function(f"{_TEXTS}.includes('Not run: S1, S3')", polling=200)
        assert "are not in" not in page.evaluate(_TEXTS)
