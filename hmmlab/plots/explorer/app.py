"""`explore`: one call from results to a live view of them."""

from __future__ import annotations

import re
import sys
from typing import Any

import panel as pn

from hmmlab.errors import InputError
from hmmlab.plots import style
from hmmlab.plots.explorer.runs import runs_of
from hmmlab.plots.explorer.state import State
from hmmlab.plots.explorer.view import View

_TAG_IN_SCRIPT = re.compile("<(?=/?script|!--)", re.IGNORECASE)


class Explorer(State):
    """Shows itself as the last line of a notebook's cell, and follows `pick` and `look_at`."""

    def __panel__(self) -> pn.Column:
        return View(self).panel

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        if "ipykernel" not in sys.modules:  # IPython in a terminal
            return None
        style.activate()
        # Or the widgets would fetch their style sheets from the web.
        pn.config.inline = True  # type: ignore[misc]
        data, metadata = self.__panel__()._repr_mimebundle_(include, exclude)
        if "text/html" in data:  # not where Panel shows itself as an ipywidget
            data["text/html"] = _sealed(data["text/html"])
        return data, metadata

    def __repr__(self) -> str:
        return f"<Explorer of {', '.join(self.shown)}: it is live in JupyterLab>"


def _sealed(html: str) -> str:
    """Panel puts the widgets' text in its script as it is, so a name could end the script."""
    before, opening, rest = html.partition("<script")
    code, closing, after = rest.rpartition("</script>")
    return before + opening + _TAG_IN_SCRIPT.sub(r"\\u003c", code) + closing + after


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
