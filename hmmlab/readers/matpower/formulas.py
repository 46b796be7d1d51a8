"""The arithmetic of MATLAB with which case files convert their units.

A formula is parsed into a tree, of which only numbers, variables, indices, operators and a few
functions have a value. Nothing is executed.
"""

from __future__ import annotations

import ast
import math
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

COLUMN_NAMES = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
}
CONSTANTS = {"pi": math.pi, "inf": math.inf, "false": 0, "true": 1}
CONSTANTS |= {"pq": 1, "pv": 2, "ref": 3, "none": 4}
CONSTANTS |= {
    name: column
    for names in COLUMN_NAMES.values()
    for column, name in enumerate(names.lower().split(), start=1)
}
_FUNCTIONS: dict[str, Any] = {"sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos}
_FUNCTIONS |= {"tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_OPERATORS: dict[type, Any] = {ast.Add: np.add, ast.Sub: np.subtract, ast.Pow: np.power}
_OPERATORS |= {ast.Mult: np.multiply, ast.Div: np.divide}
_OPERATORS |= {ast.USub: np.negative, ast.UAdd: np.positive}
_SCALINGS: dict[type, Any] = {ast.MatMult: np.multiply, ast.FloorDiv: np.divide}  # * and /

_LONGEST_FORMULA, _LONGEST_RANGE = 300, 100  # these keep the reading time linear
# A sign that no formula has, or "[1 -2]", which is two entries to MATLAB and one to Python.
_FOREIGN = re.compile(r"[^\w\s.,:()\[\]*/^+-]|\[[^\]]*[^\s,\[]\s+[+-]\S")

Lookup = Callable[[str, str | None], np.ndarray | None]  # by a variable's name and its field's


class NotUnderstood(Exception):
    """MATLAB that is beyond this arithmetic."""


def parse(formula: str) -> ast.expr:
    """The tree of a formula in lower case, by way of Python's spelling. {a, b} is a range."""
    if len(formula) > _LONGEST_FORMULA or _FOREIGN.search(formula):
        raise NotUnderstood
    spellings = {".*": "*", "*": "@", "./": "/", "/": "//", ".^": "**", "^": "**"}
    formula = re.sub(r"\.?[*/^]", lambda sign: spellings[sign[0]], formula)
    formula = re.sub(r"([(,\[]\s*)(\w+)\s*:\s*(\w+)(?=\s*[,)\]])", r"\1{\2,\3}", formula)
    formula = re.sub(
        r"\[[\w\s,.]*\]", lambda row: re.sub(r"(?<=\w)\s+(?=\w)", ",", row[0]), formula
    )
    try:
        with warnings.catch_warnings(action="error", category=SyntaxWarning):
            return ast.parse(formula.replace(":", "...").strip(), mode="eval").body
    except SyntaxError:
        raise NotUnderstood from None


@np.errstate(all="ignore")  # a NaN is reported where it is used
def value_of(node: ast.expr, lookup: Lookup) -> np.ndarray:
    """The value of a tree, always with two dimensions."""
    match node:
        case ast.Constant(int() | float() as number):
            return np.array([[float(number)]])
        case ast.Name(name) if (found := lookup(name, None)) is not None:
            return found
        case ast.Name(name) if name in CONSTANTS:
            return np.array([[float(CONSTANTS[name])]])
        case ast.Attribute(ast.Name(name), field) if (found := lookup(name, field)) is not None:
            return found
        case ast.List([ast.Set() as only]):
            return value_of(only, lookup)
        case ast.List(items):
            return np.array([[scalar_of(item, lookup) for item in items]])
        case ast.Set([first, last]):
            start, stop = scalar_of(first, lookup), scalar_of(last, lookup)
            if 0 <= stop - start < _LONGEST_RANGE:
                return start + np.arange(int(stop - start) + 1)[None]
        case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](value_of(operand, lookup))
        case ast.BinOp(_, ast.Pow(), ast.BinOp(op=ast.Pow()) | ast.UnaryOp(_, ast.BinOp())):
            pass  # Python groups a chain of powers the other way
        case ast.BinOp(left, operator, right):
            a, b = value_of(left, lookup), value_of(right, lookup)
            if type(operator) in _SCALINGS and 1 in (a.size, b.size):
                return _SCALINGS[type(operator)](a, b)
            if type(operator) in _OPERATORS and (1 in (a.size, b.size) or a.shape == b.shape):
                return _OPERATORS[type(operator)](a, b)
        case ast.Call(ast.Name(name), [argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](value_of(argument, lookup))
        case ast.Call(source):
            matrix = value_of(source, lookup)
            return matrix[part_of(matrix, node, lookup)]
    raise NotUnderstood


def scalar_of(node: ast.expr, lookup: Lookup) -> float:
    value = value_of(node, lookup)
    if value.size != 1 or not np.isfinite(value).all():
        raise NotUnderstood
    return float(value.item())


@np.errstate(all="ignore")
def part_of(matrix: np.ndarray, call: ast.Call, lookup: Lookup) -> tuple[np.ndarray, ...]:
    """The index for `matrix(rows, columns)`."""
    if len(call.args) != 2:
        raise NotUnderstood
    axes = []
    for argument, length in zip(call.args, matrix.shape, strict=True):
        if isinstance(argument, ast.Constant) and argument.value is ...:
            axes.append(np.arange(length))
            continue
        index = value_of(argument, lookup).ravel()
        if len(index) > length or not ((index >= 1) & (index <= length) & (index % 1 == 0)).all():
            raise NotUnderstood
        axes.append(index.astype(int) - 1)
    return np.ix_(*axes)
