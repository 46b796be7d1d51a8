"""Records of a grid file, which remember where they stand."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hmmlab.errors import InputError

# No grid has figures beyond these, and within them no conversion overflows.
_LARGEST, _SMALLEST = 1e15, 1e-9

# A field and its comma, or a comment. A closing quote stands before a separator, so that a name
# may hold an apostrophe.
_FIELD = re.compile(
    r"""\s*+( [^\s,/'"]++ | '.{0,120}?'(?=[\s,/]|$) | '[^']{0,120}' | "[^"]{0,120}" | ['"]
    | (?=,) | /(?s:.*) )\s*+,?""",
    re.VERBOSE,
)


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self}: {cause}")


@dataclass(frozen=True)
class DyrRecord:
    """One model of one generator. `model` and `id` are in upper case, without quotes."""

    bus: int
    model: str
    id: str
    values: tuple[str, ...]  # all that follows the ID: the integer constants, then the real ones
    where: str  # "case.dyr, line 12"


def split_fields(line: str, place: Place) -> tuple[list[str], bool]:
    """The fields of a line in PSS/E's free format, and whether a slash ended them.

    Blanks or one comma separate fields. An omitted field is "".
    """
    fields = _FIELD.findall(line.rstrip())
    if ended := bool(fields) and fields[-1].startswith("/"):
        fields.pop()
    if "'" in line or '"' in line:
        if "'" in fields or '"' in fields:
            raise place.error("a quote is not closed")
        fields = [field[1:-1].strip() if field[:1] in "'\"" else field for field in fields]
    return fields, ended


def as_number(field: str | float) -> float:
    """A field's value, with Fortran's D exponent; NaN if it is no number."""
    if not isinstance(field, str):
        return field
    try:
        if "d" in field or "D" in field:
            field = field.lower().replace("d", "e")
        return math.nan if "_" in field else float(field)
    except ValueError:
        return math.nan


def shown(field: str | float) -> str:
    """A field as an error message quotes it."""
    return repr(field[:40]) if isinstance(field, str) else f"{field:g}"


def columns(names: str) -> dict[str, int]:
    """The position of each name. "." stands for a field that is not read, "12." for twelve."""
    spelled = re.sub(r"(\d+)\.", lambda match: ". " * int(match[1]), names).split()
    return {name: position for position, name in enumerate(spelled) if name != "."}


@dataclass(frozen=True, slots=True)
class Record:
    """Fields by name. A field without a default must be there."""

    kind: str
    place: Place
    columns: Mapping[str, int]
    fields: Sequence[str] | Sequence[float]

    def error(self, cause: str) -> InputError:
        return self.place.error(f"{self.kind} record: {cause}")

    def text(self, name: str, default: str = "") -> str:
        return str(self._field(name)) or default

    def number(self, name: str, default: float | None = None, *, limit: bool = False) -> float:
        """A finite number; a `limit` may be infinite."""
        field = self._field(name)
        if field == "":
            if default is None:
                raise self.error(f"{name} is missing")
            return default
        value = as_number(field)
        if abs(value) < _LARGEST:
            return value
        if limit and not math.isnan(value):
            return math.copysign(math.inf, value)
        wanted = f"below {_LARGEST:g} in magnitude" if math.isfinite(value) else "a finite number"
        raise self.error(f"{name} must be {wanted}, not {shown(field)}")

    def positive(self, name: str, default: float | None = None) -> float:
        value = self.number(name, default)
        if value < _SMALLEST:
            raise self.error(f"{name} must be positive, not {value:g}")
        return value

    def positive_or(self, name: str, default: float) -> float:
        """A positive number in a field where 0, too, asks for the default."""
        return self.positive(name) if self.number(name, 0.0) else default

    def integer(self, name: str, default: int | None = None, among: Collection[int] = ()) -> int:
        value = self.number(name, default)
        if value != int(value) or (among and value not in among):
            wanted = f"one of {', '.join(map(str, among))}" if among else "a whole number"
            raise self.error(f"{name} must be {wanted}, not {value:g}")
        return int(value)

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real, 0.0), self.number(imaginary, 0.0))

    def _field(self, name: str) -> str | float:
        try:
            return self.fields[self.columns[name]]
        except LookupError:
            return ""
