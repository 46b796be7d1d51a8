"""The ledger: each quantitative claim of the paper, our figure, and a verdict."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import xarray as xr

from hmmlab.workbook.paper import table_claims, two_area_claims
from hmmlab.workbook.paper.measured import Measured
from hmmlab.workbook.paper.table import Cell, Remarked, Table
from hmmlab.workbook.paper.theorems import theorem_claims
from hmmlab.workbook.paper.verdicts import Finding, Verdict

THEOREMS_FILE = "runs/theorems.nc"


def sections(measured: Measured) -> dict[str, list[Finding]]:
    theorems = [Finding("Theorems 1 and 2", "", "not run", Verdict.MISSING, "")]
    if (path := measured.folder / THEOREMS_FILE).is_file():
        theorems = theorem_claims(xr.load_dataset(path))
    return {
        "Two-area grid": two_area_claims.findings(measured),
        "39-bus grid (Table II)": table_claims.table_2(measured),
        "390-bus grid (Table III)": table_claims.table_3(measured),
        "Theorems": theorems,
    }


def findings_table(findings: Iterable[Finding], pages: Collection[str] = ()) -> Table:
    """Each claim links to its evidence, if that is on one of `pages`."""
    rows: list[list[Cell]] = []
    for found in findings:
        page, mark, heading = found.page.partition("#")
        link = f"{page}.html{mark}{heading}" if page in pages else ""
        figures: list[Cell] = [found.paper, Remarked(found.ours, found.spread), found.as_printed]
        rule = Remarked("", found.rule)
        rows.append([Remarked(found.claim, found.note, link), *figures, rule, found.verdict])
    columns = "Claim", "Paper", "Ours", "Method as printed", "Rule: it holds if ours is", "Verdict"
    return Table(columns, rows, (35, 10, 11, 10, 15, 19)).without_empty_columns()
