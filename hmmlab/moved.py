"""Keeps the import paths of earlier releases working for modules that have moved."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# The earlier name and today's, both below `hmmlab`: those that a manual or a notebook has used.
MOVED = {
    "benchmark": "workbook.benchmark",
    "paper": "workbook.paper",
    "plots.drawing": "plots.charts",
    "plots.pictures": "plots.charts",
    "solvers.averaging": "solvers.hmm.averaging",
    "workbook.case": "workbook.case_page",
    "workbook.case_text": "workbook.case_page",
    "workbook.paper.charts": "workbook.paper.figures",
    "workbook.paper.scope": "workbook.paper.measured",
    "workbook.paper.table_claims": "workbook.paper.ledger",
    "workbook.paper.two_area_claims": "workbook.paper.ledger",
}


class MovedModules:
    """An import hook that answers an earlier name with today's module itself."""

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = cls
        today = _today(name)
        return ModuleSpec(name, loader) if today != name and find_spec(today) else None

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_today(module.__name__))


def _today(name: str) -> str:
    for earlier, today in MOVED.items():
        if f"{name}.".startswith(f"hmmlab.{earlier}."):
            return name.replace(earlier, today, 1)
    return name


# First, or a moved package's modules would be loaded again under their earlier names.
sys.meta_path.insert(0, MovedModules)
