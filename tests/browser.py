"""Opens pages in headless Chromium, with no network beyond this machine."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

FIGURES = '[...Bokeh.index.query(view => view.model.type == "Figure")]'
# For each figure: the points in its data, the pixels drawn in a colour other than grey, whether
# each key of its legend is painted, whether that legend fits, and whether it has a hover tool.
_FIGURES = (
    FIGURES
    + """.map(view => {
    const pixels = c => c.getContext("2d").getImageData(0, 0, c.width, c.height).data;
    const rgba = pixels(view.canvas_view.compose().canvas);
    let colored = 0;
    for (let i = 0; i < rgba.length; i += 4)
        colored += Math.max(...rgba.slice(i, i + 3)) - Math.min(...rgba.slice(i, i + 3)) > 30;
    const sizes = view.model.data_renderers.map(r => r.data_source.get_length() ?? 0);
    const legends = [...view.views.query(v => v.model.type == "Legend")];
    const entries = legends.flatMap(legend => legend.entries ?? []);
    const [frame, ...boxes] = [view, ...entries].map(part => part.el.getBoundingClientRect());
    return {
        points: sizes.reduce((a, b) => a + b, 0),
        colored,
        keys: entries.map(entry => pixels(entry.glyph.canvas).some(Boolean)),
        legend_fits: boxes.every(box => box.left >= frame.left && box.right <= frame.right),
        hover: view.model.toolbar.tools.some(tool => tool.type == "HoverTool"),
    };
})"""
)
_SETTLED = "() => window.Bokeh?.documents?.length && Bokeh.documents.every(d => d.is_idle)"


@dataclass
class Tab:
    """A Playwright page, its console errors, and the outside addresses that it was refused."""

    page: Any
    errors: list[str] = field(default_factory=list)
    outside: list[str] = field(default_factory=list)

    def figures(self):
        """Wait for Bokeh, then give each figure's `points` and `colored` pixels."""
        self.page.wait_for_function(_SETTLED)
        return self.page.evaluate(_FIGURES)

    def _filter(self, route):
        address = urlsplit(route.request.url)
        if address.scheme == "file" or address.hostname in ("127.0.0.1", "localhost"):
            route.continue_()
        else:
            self.outside.append(route.request.url)
            route.abort()

    def _note(self, message):
        if message.type == "error":
            self.errors.append(message.text)


@contextmanager
def opened(url, width=1200, height=900):
    """Yield a `Tab` that shows `url`. Skips the test where Chromium is not installed."""
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        pytest.skip("Chromium is not installed")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=executable,
            chromium_sandbox=not is_root,
            args=["--disable-background-networking"],
        )
        try:
            tab = Tab(browser.new_page(viewport={"width": width, "height": height}))
            tab.page.set_default_timeout(120_000)
            tab.page.route("**/*", tab._filter)
            tab.page.on("console", tab._note)
            tab.page.on("pageerror", lambda error: tab.errors.append(str(error)))
            tab.page.goto(url)
            yield tab
        finally:
            browser.close()
