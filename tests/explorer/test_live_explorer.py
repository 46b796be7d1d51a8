"""The explorer in JupyterLab, driven by Chromium's mouse, with no network."""

from dataclasses import replace

import numpy as np
from live_lab import charts, click_diagram, drag, notebook_in_lab

import hmmlab as hl
from hmmlab.plots.diagram import bus_table

NAME = '=A1, "B" <script>window.ran = 1</script><img src=x onerror="window.ran = 1">'


def test_a_user_picks_zooms_and_sees_new_data(tmp_path):
    study = hl.scenario("S1")
    buses = tuple(replace(bus, name=NAME) if bus.number == 9 else bus for bus in study.grid.buses)
    grid = replace(study.grid, buses=buses)
    result = hl.simulate(replace(study, grid=grid, duration=3.0, name=NAME))
    result.to_netcdf(tmp_path / "run.nc")
    places = bus_table(grid).set_index("bus")[["x", "y"]]
    cell = "import hmmlab as hl, xarray as xr\nhl.explore(xr.open_dataset('run.nc'))"

    with notebook_in_lab(tmp_path, cell) as tab:
        page = tab.page
        assert charts(page, "charts.length == 2")[0]["bands"] == 1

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

        page.locator("input.bk-input").last.fill("1.5")
        page.keyboard.press("Enter")
        charts(page, "charts[0].span[1] == 1.5")

        # The name is shown as it was typed, in a remark and in the diagram's tooltip.
        page.get_by_text(f"the micro-solver of “{NAME} auto”").wait_for()
        click_diagram(page, *places.loc[9])
        page.locator(".bk-tooltip-row-value", has_text=NAME).first.wait_for()
        assert page.evaluate("window.ran") is None
        assert (tab.errors, tab.outside) == ([], [])
