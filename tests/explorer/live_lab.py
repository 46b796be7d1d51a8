"""`hmmlab lab` on loopback, with its notebooks run in Chromium."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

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
KERNEL_READY = """() => {
    const context = window.jupyterapp?.shell.currentWidget?.sessionContext;
    const kernel = context?.isReady && context.session?.kernel;
    return kernel?.connectionStatus == "connected" && kernel.status == "idle";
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


def command(page, name):
    page.evaluate(f"void jupyterapp.commands.execute('{name}')")


@contextmanager
def notebook_in_lab(address, name, width=1300):
    """Yield a `browser.Tab` in which the notebook's cells have been started."""
    with opened(address.format(name), width=width, height=1900) as tab:
        tab.page.wait_for_function(KERNEL_READY, polling=200)
        command(tab.page, "notebook:run-all-cells")
        yield tab


@contextmanager
def lab_started_in(start, folder):
    """Yield the address of `hmmlab lab FOLDER`, with {} for a notebook's name."""
    home, token = start / "jupyter", secrets.token_hex(16)
    places = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | dict.fromkeys(places, str(home))
    environment |= {"JUPYTER_TOKEN": token, "PYTHONPATH": str(Path(hmmlab.__file__).parents[1])}
    environment.pop("HMMLAB_RESULTS", None)
    settings = {
        "LabApp": {"expose_app_in_browser": True},
        "ServerApp": {"port": 0, "ip": "127.0.0.1"},
    }
    home.mkdir()
    (home / "jupyter_server_config.json").write_text(json.dumps(settings))
    log, program = start / "jupyter.log", "from hmmlab.cli import main; main()"
    with log.open("w") as output:
        call = [sys.executable, "-c", program, "lab", str(folder), "--no-browser"]
        server = subprocess.Popen(call, cwd=start, env=environment, stderr=output)
    try:
        while "is running at" not in log.read_text():
            assert server.poll() is None, log.read_text()
            time.sleep(0.2)
        url = json.loads((home / f"jpserver-{server.pid}.json").read_text())["url"]
        yield f"{url}doc/tree/{{}}?token={token}"
    finally:
        server.terminate()
        server.wait()
