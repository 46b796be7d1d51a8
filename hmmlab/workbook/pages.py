"""An executed notebook as one HTML file that needs no network: prose, figures, code on request."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import mistune
import pygments
from bokeh.util.paths import static_path
from markupsafe import Markup
from nbconvert.filters import strip_ansi
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from hmmlab.files import replacing
from hmmlab.version import __version__
from hmmlab.workbook.contents import Job

_markdown = mistune.create_markdown(escape=False, plugins=["table"])
_TITLE = re.compile(r"\A# .*")  # the job's own title takes its place
_WARNING = re.compile(r"^.*:\d+: (\w*Warning: .*)(?:\n  .*)?", re.MULTILINE)  # less its place
_HEADING = re.compile(r"<(h[23])>(.*?)</")
_PAPERMILL_NOTICE = "papermill-error-cell-tag"
_SET_UP, _LIVE = (f"application/vnd.holoviews_{kind}.v0+json" for kind in ("load", "exec"))


def notebook_page(job: Job, notebook: Any, failure: str = "") -> str:
    blocks = []
    given = any("injected-parameters" in cell.metadata.get("tags", ()) for cell in notebook.cells)
    folded = {"folded", "injected-parameters", *["parameters"] * given}  # defaults would mislead
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", ())
        if cell.cell_type == "code":
            blocks += [_code(cell.source, folded.isdisjoint(tags)), *_outputs(cell.outputs)]
        elif cell.cell_type == "markdown" and _PAPERMILL_NOTICE not in tags:
            blocks.append(from_markdown(_TITLE.sub("", cell.source)))
    drawn = any("Bokeh" in block for block in blocks)
    scripts = _bokeh_scripts() if drawn else ""
    return render("notebook.html", job=job, blocks=blocks, failure=failure, scripts=scripts)


def from_markdown(text: str) -> Markup:
    """With an anchor on each heading, spelt as GitHub spells it."""

    def anchored(heading: re.Match[str]) -> str:
        words = re.sub(r"[^\w -]", "", Markup(heading[2]).striptags().lower())
        return f'<{heading[1]} id="{words.replace(" ", "-")}">{heading[2]}</'

    return Markup(_HEADING.sub(anchored, str(_markdown(text))))


def render(template: str, **values: Any) -> str:
    code_style = Markup(
        HtmlFormatter(style="friendly", nobackground=True).get_style_defs("details")
    )
    page = _templates().get_template(template)
    return page.render(version=__version__, code_style=code_style, **values)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("hmmlab.workbook")
    in_html = jinja2.select_autoescape()
    return jinja2.Environment(loader=loader, autoescape=in_html, undefined=jinja2.StrictUndefined)


@cache
def _bokeh_scripts() -> Markup:
    """Read directly: Bokeh's own list of resources grows with whatever Panel has imported."""
    return Markup(f"<script>{(static_path() / 'js' / 'bokeh.min.js').read_text('utf-8')}</script>")


def _code(source: str, shown: bool) -> Markup:
    colored = Markup(pygments.highlight(source, PythonLexer(), HtmlFormatter()))
    folded = Markup("<details class='code'{}><summary>code</summary>{}</details>")
    return folded.format(" open" if shown else "", colored)


def _outputs(outputs: list[Any]) -> list[Markup]:
    """A cell's outputs, less HoloViews' set-up scripts: a page brings its own."""
    sets_up = any(_SET_UP in output.get("data", ()) for output in outputs)
    return [_output(output) for output in outputs if not sets_up or not _is_set_up(output)]


def _is_set_up(output: Any) -> bool:
    data = output.get("data", {})
    return (
        _SET_UP in data
        or _LIVE in data
        or data.get("text/html", "").startswith(("<script", "<style"))
    )


def _output(output: Any) -> Markup:
    if output.output_type == "stream":
        return _text(_WARNING.sub(r"\1", strip_ansi(output.text)), output.name)
    if output.output_type == "error":
        return _text(strip_ansi("\n".join(output.traceback)), "stderr")
    data = output.data
    if _LIVE in data:
        return Markup("<p class='note'>This view is live: open the notebook to use it.</p>")
    if "text/html" in data:
        return Markup("<div class='output'>{}</div>").format(Markup(data["text/html"]))
    if "text/markdown" in data:
        return from_markdown(data["text/markdown"])
    if "image/svg+xml" in data:
        return Markup(data["image/svg+xml"])
    if "image/png" in data:
        return Markup("<img alt='figure' src='data:image/png;base64,{}'>").format(data["image/png"])
    return _text(data.get("text/plain", ""), "stdout")


def _text(text: str, kind: str) -> Markup:
    shown = text.strip("\n").rstrip()
    return Markup("<pre class='{}'>{}</pre>").format(kind, shown) if shown else Markup()
