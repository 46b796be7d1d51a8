"""The ledger: each quantitative claim of the paper, our figure, and a verdict."""

from __future__ import annotations

import html
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from hmmlab.paper import table_claims, two_area_claims
from hmmlab.paper.gist import gist
from hmmlab.paper.measured import Measured
from hmmlab.paper.scope import scope
from hmmlab.paper.table import Remarked, Table
from hmmlab.paper.theorems import theorem_claims
from hmmlab.paper.verdicts import OUR_HMM, Finding, Verdict

THEOREMS_FILE = "runs/theorems.nc"
LEGEND = (
    "The rule under each verdict computes it from the stored runs. The paper gives no grid data or "
    "inverter parameters, so ours differ, and the rules ask for the size of a figure and not for "
    f"its digits. The method is tried as printed first. “With {OUR_HMM}” means: the inverters' "
    "states join the kernel average, the frame is the centre of inertia, and the micro-step is "
    "controlled on all states. Speedups over RK4 are at its step of 10 µs."
)


def sections(measured: Measured) -> dict[str, list[Finding]]:
    return {
        "Two-area grid": two_area_claims.findings(measured),
        "39-bus grid (Table II)": table_claims.table_2(measured),
        "390-bus grid (Table III)": table_claims.table_3(measured),
        "Theorems": _theorems(measured.folder / THEOREMS_FILE),
    }


def _theorems(path: Path) -> list[Finding]:
    if not path.is_file():
        return [Finding("Theorems 1 and 2", "", "not run", Verdict.MISSING, "")]
    return theorem_claims(xr.load_dataset(path))


def findings_table(findings: Iterable[Finding]) -> Table:
    rows = [
        (Remarked(f.claim, f.note), f.paper, f.ours, Remarked(f.verdict, f.rule)) for f in findings
    ]
    return Table(("Claim", "Paper", "Ours", "Verdict, and its rule"), rows, (44, 13, 14, 29))


def tally(ledger: dict[str, list[Finding]]) -> str:
    counts = Counter(finding.verdict for findings in ledger.values() for finding in findings)
    parts = [f"{counts[verdict]} {verdict}" for verdict in Verdict if counts[verdict]]
    return f"{counts.total()} claims: {', '.join(parts)}."


def ledger_html(folder: Path) -> str:
    """The ledger of an output folder, for its index page. Claims without runs say so."""
    measured = Measured(folder)
    ledger = sections(measured)
    parts = [
        f"<p><b>{tally(ledger)}</b> {html.escape(scope(measured))}</p>",
        "<ul>" + "".join(f"<li>{html.escape(line)}</li>" for line in gist(measured)) + "</ul>",
        f'<p class="note">{html.escape(LEGEND)}</p>',
    ]
    for title, findings in ledger.items():
        made = any(f.verdict not in (Verdict.MISSING, Verdict.UNTESTABLE) for f in findings)
        table = findings_table(findings).html() if made else "<p>Not run yet.</p>"
        parts.append(f"<h3>{title}</h3>{table}")
    return "\n".join(parts)
