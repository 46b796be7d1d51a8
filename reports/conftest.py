"""Gives the report notebooks a small fresh run to read under `pytest --nbmake`."""

import os
import tempfile
from pathlib import Path

from hmmlab.workbook.paper.measured import FOLDER_VARIABLE, THEOREMS_FILE

# One case on each grid. The reports must cope with the absence of the others.
CASES = ("S1", "S5", "S6")


def pytest_runtest_setup(item):
    if FOLDER_VARIABLE in os.environ:
        return
    from hmmlab.workbook.paper.experiment import measure
    from hmmlab.workbook.paper.theorems import measure_theorems

    scratch = tempfile.TemporaryDirectory(prefix="hmmlab-reports-")
    item.config.add_cleanup(scratch.cleanup)
    folder = Path(scratch.name)
    for case in CASES:
        measure(case, "trial", folder)
    measure_theorems(False).to_netcdf(folder / THEOREMS_FILE)
    os.environ[FOLDER_VARIABLE] = scratch.name
