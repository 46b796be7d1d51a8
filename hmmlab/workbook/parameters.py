"""Checks of a notebook's parameters, which papermill passes on unchecked."""

from __future__ import annotations

import ast
import contextlib
from pathlib import Path
from typing import Any

from IPython.core.getipython import get_ipython

from hmmlab import checks
from hmmlab.errors import InputError

_INJECTED = "# Parameters\n"  # how the cell that papermill adds begins
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def assigned_names(code: str) -> list[str]:
    names = (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name))
    return [name.id for name in names if isinstance(name.ctx, ast.Store)]


def refuse_unknown(*known: str) -> None:
    """Raise `InputError` if papermill gave the running notebook any other parameter."""
    shell = get_ipython()
    executed = shell.user_ns["In"] if shell else []
    for cell in [cell for cell in executed if cell.startswith(_INJECTED)][-1:]:
        for name in assigned_names(cell):
            checks.choice("parameter", name, known)


def number(name: str, value: Any, **bounds: float) -> float:
    """Like `checks.number`, but also from text: YAML reads 50e-6 as a string."""
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = float(value)
    return checks.number(name, value, **bounds)


def optional(name: str, value: Any, **bounds: float) -> float | None:
    return None if value is None else number(name, value, **bounds)


def given(**values: Any) -> dict[str, float]:
    """Those of `values` that are not None, as numbers."""
    return {name: number(name, value) for name, value in values.items() if value is not None}


def folder(name: str, value: Any) -> Path | None:
    """The folder of this path, made if need be; None for ""."""
    if isinstance(value, bool) or not isinstance(value, str | int | Path):
        raise InputError(f"{name} must be the path of a folder, not {value!r}")
    if value == "":
        return None
    try:
        (path := Path(str(value)).expanduser()).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{name}: cannot make the folder {value} ({error.strerror})") from None
    return path


def flag(name: str, value: Any) -> bool:
    """True or False, also from text: `-p full false` gives a string, which Python finds true."""
    if str(value).lower() not in _FLAGS:
        raise InputError(f"{name} must be True or False, not {value!r}")
    return _FLAGS[str(value).lower()]
