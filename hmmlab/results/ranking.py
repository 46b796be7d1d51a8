"""A sweep's answers as a table."""

from __future__ import annotations

import os

import pandas as pd
import xarray as xr

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.files import replacing
from hmmlab.results.export import spreadsheet_text
from hmmlab.results.metrics import ANSWERS
from hmmlab.results.ride_through import VERDICTS

LOW_IS_WORSE = ("frequency_nadir", "oscillation_damping")


def ranked(sweep: xr.Dataset, by: str = "angle_swing") -> pd.DataFrame:
    """A row for each case, worst first: those with no answer, the unstable, then all by `by`.

    `by` is a numerical answer or column, in which higher is worse but for `LOW_IS_WORSE`, or
    "ride_through".
    """
    if not (isinstance(sweep, xr.Dataset) and "status" in sweep and "case" in sweep.dims):
        raise InputError("ranked takes the result of hl.sweep")
    columns = {
        name: sweep[name].values
        for name in (*sweep.coords, *sweep.data_vars)
        if sweep[name].dims == ("case",) and name != "provenance"
    }
    table = pd.DataFrame(columns).set_index("case")
    numerical = [name for name, entry in ANSWERS.items() if entry[0] != ""]
    checks.choice("answer", by, [*numerical, "ride_through", *table.select_dtypes("number")])
    order = pd.DataFrame({"finished": table["status"] == "ok"}).reset_index(drop=True)
    if by in table:
        order["stable"] = table["stable"].to_numpy() if "stable" in table else True
        values = table[by]
        if by == "ride_through":
            values = values.map({verdict: -rank for rank, verdict in enumerate(VERDICTS)})
        order["margin"] = values.to_numpy(float) * (1 if by in LOW_IS_WORSE else -1)
    return table.iloc[order.sort_values(list(order), kind="stable").index]


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """As CSV, in which a spreadsheet takes no text for a formula."""
    safe = table.reset_index().map(lambda v: spreadsheet_text(v) if isinstance(v, str) else v)
    with replacing(path) as scratch:
        safe.to_csv(scratch, index=False, encoding="utf-8-sig")
