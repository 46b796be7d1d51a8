"""JupyterLab on loopback, with one notebook run in Chromium."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat
from browser import opened

import hmmlab

# For each chart, top first: its axis, its edges in time, and what its layers hold.
_CHARTS = """[...(window.Bokeh?.index?.query(view => view.model.type == "Figure") ?? [])]
    .filter(view => view.el.isConnected && view.model.renderers[0].name == "windows")
    .map(view => {
        const [windows, bands, lines, dots] = view.model.renderers.map(r => r.data_source.data);
        const box = view.canvas_view.el.getBoundingClientRect(), {x0, x1, y0, y1} = view.frame.bbox;
        return {
            label: view.model.left[0].axis_label,
            span: [view.model.x_range.start, view.model.x_range.end],
            frame: [box.x + x0, box.y + y0, box.x + x1, box.y + y1],
            traces: [...lines.trace],
            times: [...(lines.xs[0] ?? [])],
            values: [...(lines.ys[0] ?? [])],
            windows: windows.x0.length,
            bands: bands.xs.length,
            dots: dots.x.length,
        };
    })"""
_ON_DIAGRAM = """([x, y]) => {
    const [view] = [...Bokeh.index.query(v => v.model.type == "Figure" && v.el.isConnected)];
    const box = view.canvas_view.el.getBoundingClientRect();
    return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)];
}"""
_KERNEL_READY = """() => {
    const context = window.jupyterapp?.shell.currentWidget?.sessionContext;
    return context?.isReady && context.session?.kernel?.connectionStatus == "connected";
}"""


def charts(page, until="true"):
    """The charts, once the JavaScript condition on `charts` holds."""
    ready = f"() => {{ const charts = {_CHARTS}; return charts.length && ({until}) && charts; }}"
    return page.wait_for_function(ready, polling=100).json_value()


def drag(page, chart, start, stop):
    """Drag the mouse across a chart, from one time to another."""
    (left, top, right, bottom), (first, last) = chart["frame"], chart["span"]
    x0, x1 = (left + (right - left) * (t - first) / (last - first) for t in (start, stop))
    page.mouse.move(x0, (top + bottom) / 2)
    page.mouse.down()
    page.mouse.move(x1, (top + bottom) / 2 + 10, steps=4)
    page.mouse.up()


def click_diagram(page, x, y):
    page.mouse.click(*page.evaluate(_ON_DIAGRAM, [x, y]))


@contextmanager
def notebook_in_lab(folder, *cells):
    """Yield a `browser.Tab` in which the cells have been started."""
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    cells = [nbformat.v4.new_code_cell(cell) for cell in cells]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), folder / "live.ipynb")
    with _server(folder) as (url, token):
        address = f"{url}doc/tree/live.ipynb?token={token}"
        with opened(address, width=1300, height=1300) as tab:
            tab.page.wait_for_function(_KERNEL_READY, polling=200)
            tab.page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
            yield tab


@contextmanager
def _server(folder):
    home, token = folder / "jupyter", secrets.token_hex(16)
    places = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | dict.fromkeys(places, str(home))
    environment |= {"JUPYTER_TOKEN": token, "PYTHONPATH": str(Path(hmmlab.__file__).parents[1])}
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"),
        "--LabApp.news_url=",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    log = folder / "jupyter.log"
    with log.open("w") as output:
        command = [sys.executable, "-m", "jupyterlab", *options]
        server = subprocess.Popen(command, cwd=folder, env=environment, stderr=output)
    try:
        while "is running at" not in log.read_text():
            assert server.poll() is None, log.read_text()
            time.sleep(0.2)
        yield json.loads((home / f"jpserver-{server.pid}.json").read_text())["url"], token
    finally:
        server.terminate()
        server.wait()
