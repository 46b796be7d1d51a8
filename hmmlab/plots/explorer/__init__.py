"""`explore`: one call from results to a live view of them, for JupyterLab."""

from __future__ import annotations

import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import panel as pn
from bokeh import models
from panel.io.notebook import push_notebook

from hmmlab.errors import InputError
from hmmlab.plots import style
from hmmlab.plots.explorer.runs import runs_of
from hmmlab.plots.explorer.state import State
from hmmlab.plots.explorer.view import View

_TAG_IN_SCRIPT = re.compile("<(?=/?script|!--)", re.IGNORECASE)
# The page pings the kernel when it opens, and whenever the user does something. Its warning stays
# on, or comes back, until the kernel has answered.
_LIVENESS = """<style>#NAME:not([hidden]) ~ div {opacity: 0.35}</style>
<p id="NAME" style="position:absolute;z-index:9;pointer-events:none;
margin:0 0 0 260px;padding:10px;background:#fdf0cd;color:#6b4a00;border:1px solid">This explorer
is <b>not live</b>, and its charts do not follow the controls: the kernel has not answered. If it is
not merely busy, run the cell again.</p><script>(function connect(tries) {
const warning = document.getElementById("NAME"), documents = window.Bokeh?.documents ?? [];
const root = documents.map(d => d.get_model_by_name("NAME")).findLast(Boolean);
if (!warning || !root) return tries && setTimeout(connect, 200, tries - 1);
const page = Math.random(), [asking, answering] = [root, root.children[0]];
let timer = 0;
const ping = () => {
    asking.tags = [page, Math.random()];
    timer ||= setTimeout(() => warning.hidden = false, 2500);
};
answering.properties.tags.change.connect(() => {
    if (answering.tags[0] == page) warning.hidden = true, clearTimeout(timer), timer = 0;
});
for (const kind of ["pointerup", "keyup", "wheel", "change"])
    warning.parentElement.addEventListener(kind, ping, {capture: true, passive: true});
for (const wait of [0, 2, 6, 15]) setTimeout(() => warning.hidden || ping(), 1000 * wait);
})(600);</script>"""


class Explorer(State):
    """Shows itself as the last line of a notebook's cell, and follows `pick` and `look_at`."""

    def __panel__(self) -> pn.pane.Bokeh:
        return _Display(self).pane

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        if "ipykernel" not in sys.modules:  # IPython in a terminal
            return None
        style.activate()
        pn.config.inline = True  # type: ignore[misc]  # or style sheets would come from the web
        pane = self.__panel__()
        data, metadata = pane._repr_mimebundle_(include, exclude)
        if "text/html" in data:  # not where Panel shows itself as an ipywidget
            # Panel puts the widgets' text in its script as it is, so a name could end the script.
            before, opening, rest = data["text/html"].partition("<script")
            code, closing, after = rest.rpartition("</script>")
            sealed = before + opening + _TAG_IN_SCRIPT.sub(r"\\u003c", code) + closing + after
            data["text/html"] = _LIVENESS.replace("NAME", pane.object.name) + sealed
        return data, metadata

    def __repr__(self) -> str:
        return f"<Explorer of {', '.join(self.shown)}: run its cell in JupyterLab to see it>"


class _Display:
    """Keeps one output of a notebook in step with the state.

    The kernel sends only changes, but a reloaded page starts from the output as it was saved. So a
    page that has missed changes gets a whole new view.
    """

    def __init__(self, state: State) -> None:
        self._state, self._pages, self._changed = state, set[float](), False
        self._slot = models.Column(sizing_mode="stretch_width")
        root = models.Column(children=[self._slot], sizing_mode="stretch_width")
        root.name = f"id{uuid.uuid4().hex}"
        self.pane = pn.pane.Bokeh(root, margin=0, autodispatch=False, sizing_mode="stretch_width")
        self._new_view()
        root.on_change("tags", lambda attr, old, new: self._answer(new))
        state.param.watch(
            lambda *_: self._view.refresh(), [*state.param.values().keys() - {"name"}]
        )

    def _new_view(self) -> None:
        self._view = View(self._state, self._sending)
        self._slot.children = [self._view.model]

    def _answer(self, ping: list[float]) -> None:
        missed = self._changed and ping[0] not in self._pages
        self._pages.add(ping[0])
        with self._sending():
            if missed:
                self._new_view()
            self._slot.tags = ping

    @contextmanager
    def _sending(self) -> Iterator[None]:
        document: Any = self._slot.document
        if document is None or document.session_context:  # a Panel server sends by itself
            yield
            return
        held, self._changed = document.callbacks.hold_value, True
        document.hold(held or "combine")
        try:
            yield
        finally:
            push_notebook(self.pane)
            if not held:
                document.unhold()


def explore(*results: Any, **named: Any) -> Explorer:
    """Look into results in JupyterLab: pick signals, overlay runs, and zoom down to one cycle.

    Each is a result, a sweep or one of its cases, the path of either, or a list or dict of these.
    A keyword or a dict's key names the run.
    """
    given: list[tuple[str, Any]] = []
    for item in (*results, named):
        if not isinstance(item, dict | list | tuple):
            item = [item]
        pairs = item.items() if isinstance(item, dict) else (("", one) for one in item)
        given += [(str(name), one) for name, one in pairs]
    if not given:
        raise InputError("explore needs a result, such as hl.simulate(hl.scenario('S1'))")
    return Explorer(*runs_of(given))
