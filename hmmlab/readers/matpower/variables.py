"""Work out the variables of a MATPOWER file without running it.

Matrices, arithmetic on their columns and `if` on a number are understood. Any other statement that
could change the case is refused.
"""

from __future__ import annotations

import ast
import io
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from hmmlab.readers.matpower.formulas import (
    CONSTANTS,
    NotUnderstood,
    parse,
    part_of,
    scalar_of,
    value_of,
)
from hmmlab.readers.records import Place, as_number, shown

# After a name or a closing bracket, a quote is a transposition and begins no string.
STRING = re.compile(r"""(?<![\w\])}.])'(?:[^']|''){0,500}'|"[^"]{0,500}\"""")
_MARK = re.compile(STRING.pattern + r"|[%#].*|\.\.\..*|[\[\](){};,]")
_NEEDS_A_LOOK = re.compile(r"""['"%#\[\](){}]|\.\.\.""")
_MOST_FORMULAS = 1000  # each may touch a whole matrix, and the reading time is to stay linear

_FUNCTION_LINE = re.compile(r"function\s+(?:(\w+)|\[\s*(\w+)\s*\]|\[[^\]]*\])\s*=.*")
_HARMLESS = re.compile(r"define_constants|clc|\[[\w\s,~]*\]\s*=\s*idx_\w+(\(\))?")
_BLOCK = re.compile(r"(if|for|while|switch|try)\b")
_END = re.compile(r"end(if|for|while|switch|function)?")
_ASSIGNMENT = re.compile(r"([a-z]\w*+)(?:\.(\w++))?\s*+([.({][^=]*+)?=(?!=)\s*", re.ASCII)


@dataclass(frozen=True)
class Statement:
    """Its lines with their numbers. Only brackets hold more than one: "..." joins lines."""

    place: Place
    lines: list[tuple[int, str]]

    @property
    def text(self) -> str:
        return "\n".join(text for _, text in self.lines).strip()


def statements(file: str, text: str) -> Iterator[Statement]:
    lines: list[tuple[int, list[str]]] = []
    depth, continued = 0, False
    for number, line in _outside_block_comments(text):
        if not continued:
            lines.append((number, []))
        start, stop, continued = 0, len(line), False
        for mark in _MARK.finditer(line) if not depth or _NEEDS_A_LOOK.search(line) else ():
            sign = mark[0][0]
            depth += (sign in "[({") - (sign in "])}")
            if depth < 0:
                raise Place(file, number).error(f"this {sign} closes no bracket")
            if sign in "%#.":
                stop, continued = mark.start(), sign == "."
            elif sign in ";," and not depth:
                lines[-1][1].append(line[start : mark.start()])
                yield from _finished(file, lines)
                lines, start = [(number, [])], mark.end()
        lines[-1][1].append(line[start:stop])
        if not depth and not continued:
            yield from _finished(file, lines)
            lines = []
    if lines:
        raise Place(file, lines[0][0]).error("the file is truncated: this statement never ends")


def _finished(file: str, lines: list[tuple[int, list[str]]]) -> Iterator[Statement]:
    joined = [(number, " ".join(parts)) for number, parts in lines]
    if joined[0][1].strip():
        yield Statement(Place(file, joined[0][0]), joined)


def _outside_block_comments(text: str) -> Iterator[tuple[int, str]]:
    nesting = 0
    for number, line in enumerate(io.StringIO(text), start=1):
        line = line.strip()
        nesting += line == "%{"
        if line and not nesting:
            yield number, line
        nesting -= nesting > 0 and line == "%}"


class Variables:
    """The values of a file's variables, by lower-case name.

    A field of the file's result goes by its own name, and any other variable has a dot in its.
    """

    def __init__(self, statements: Iterator[Statement], needed: Collection[str]) -> None:
        self.values: dict[str, np.ndarray] = {}  # always two-dimensional
        self.row_lines: dict[str, list[int]] = {}
        self.strings: dict[str, list[str]] = {}
        self.places: dict[str, Place] = {}  # of every variable, read or not
        self.formulas: list[Place] = []  # the statements that changed part of a needed matrix
        self._needed = needed
        self._result: str | None = "mpc"  # None in version 1, which returns bare matrices
        self._spellings: dict[str, str] = {}
        self._formulas_left = _MOST_FORMULAS
        for statement in statements:
            text = statement.text.lower()
            header = _FUNCTION_LINE.fullmatch(text)
            if text == "return" or (header and self.places):  # a second function is not the case
                break
            if header:
                self._result = header[1] or header[2]
            elif not _HARMLESS.fullmatch(text) and not _END.fullmatch(text):
                self._apply(statement, text, statements)

    def _apply(self, statement: Statement, text: str, following: Iterator[Statement]) -> None:
        try:
            if not re.match(r"if\b", text):
                self._assign(statement, text)
            elif not scalar_of(self._parsed(text[2:]), self._lookup):
                _skip_block(following)
        except NotUnderstood:
            raise statement.place.error(
                f"cannot apply the statement {shown(statement.text)}: a MATPOWER file is never "
                "run, and may hold only matrices and arithmetic on their columns. "
                "If this is a case, write it out with MATPOWER's savecase"
            ) from None

    def _assign(self, statement: Statement, text: str) -> None:
        target = _ASSIGNMENT.match(text)
        if not target or (target[1] == self._result and not target[2]):
            raise NotUnderstood
        # MATLAB tells "tap" from "TAP", which are one name here.
        spelling = statement.text[: target.end(1)]
        if self._spellings.setdefault(target[1], spelling) != spelling or (
            target[1] in CONSTANTS and not spelling.isupper()
        ):
            raise NotUnderstood
        name, value = self._name(target[1], target[2]), text[target.end() :]
        self.places.setdefault(name, statement.place)
        if target[2] and name not in self._needed:
            return
        if target[3]:
            self._assign_part(name, self._parsed(text[: target.end(3)]), value)
            self.formulas += [statement.place] * (name in self._needed)
        elif value[:1] in ("{", "'", '"'):
            found = STRING.findall(statement.text)
            self.strings[name] = [string[1:-1].replace("''", "'").strip() for string in found]
            self.values.pop(name, None)
        elif value[:1] == "[" and value.count("[") == 1 and value.find("]") == len(value) - 1:
            self.values[name], self.row_lines[name] = self._matrix(statement)
        else:
            self.values[name] = value_of(self._parsed(value), self._lookup).copy()
            self.row_lines[name] = [statement.place.line] * len(self.values[name])

    def _name(self, variable: str, field: str | None) -> str:
        if variable == self._result and field:
            return field
        if self._result is None and not field and variable in self._needed:
            return variable
        return f"{variable}.{field or ''}"

    def _lookup(self, variable: str, field: str | None) -> np.ndarray | None:
        return self.values.get(self._name(variable, field))

    def _parsed(self, formula: str) -> ast.expr:
        self._formulas_left -= 1
        if self._formulas_left < 0:
            raise NotUnderstood
        return parse(formula)

    def _assign_part(self, name: str, target: ast.expr, formula: str) -> None:
        if not isinstance(target, ast.Call) or name not in self.values:
            raise NotUnderstood
        matrix, value = self.values[name], value_of(self._parsed(formula), self._lookup)
        part = part_of(matrix, target, self._lookup)
        if value.size != 1 and value.shape != matrix[part].shape:
            raise NotUnderstood
        matrix[part] = value

    def _matrix(self, statement: Statement) -> tuple[np.ndarray, list[int]]:
        rows: list[list[float]] = []
        lines: list[int] = []
        for number, line in statement.lines:
            place = Place(statement.place.file, number)
            for row in line.rpartition("[")[2].partition("]")[0].split(";"):
                if entries := row.replace(",", " ").split():
                    if rows and len(entries) != len(rows[0]):
                        raise place.error(
                            f"this row has {len(entries)} values, "
                            f"and that on line {lines[0]} has {len(rows[0])}"
                        )
                    rows.append([self._entry(entry, place) for entry in entries])
                    lines.append(number)
        return np.array(rows, ndmin=2)[: len(rows)], lines

    def _entry(self, entry: str, place: Place) -> float:
        value = as_number(entry)
        if not math.isnan(value) or entry.lower() == "nan":
            return value
        try:
            return scalar_of(parse(entry.lower()), self._scalar_lookup)
        except NotUnderstood:
            raise place.error(f"{shown(entry)} is not a number") from None

    def _scalar_lookup(self, variable: str, field: str | None) -> np.ndarray | None:
        """No matrices: there is no bound on the number of entries that could compute with them."""
        found = self._lookup(variable, field)
        return found if found is not None and found.size == 1 else None


def _skip_block(statements: Iterator[Statement]) -> None:
    """Pass over the body of an `if` that is false, up to its `end`."""
    depth = 1
    for statement in statements:
        text = statement.text.lower()
        if depth == 1 and re.match(r"else(if)?\b", text):
            break
        depth += bool(_BLOCK.match(text)) - bool(_END.fullmatch(text))
        if not depth:
            return
    raise NotUnderstood
