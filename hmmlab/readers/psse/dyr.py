"""Read a PSS/E DYR file into records by generator."""

from __future__ import annotations

import io
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from hmmlab.devices import Model
from hmmlab.devices.base import MODELS
from hmmlab.errors import InputError
from hmmlab.readers.case import CaseData
from hmmlab.readers.records import DyrRecord, Place, Record, as_number, columns, shown, split_fields

_COLUMNS = columns("IBUS MODEL ID")
_MODEL_NAME = re.compile(r"[A-Z][\w .$#&+-]{0,31}")
_LOAD_MODEL = re.compile(r"\w+BL\w{0,2}$|USRLOD")  # whose ID is a load's
# PSS/E's families of generator models. Any other unknown record may be a relay's or a DC line's.
_OF_GENERATOR = re.compile(
    r"GEN|EX|ES|IEE[ES2]|IEET|(AC|DC|ST)\d|UR|PSS|STAB|\w*GOV|GAST|WSIEG|RE(GC|EC|PC)|WT|COMP"
)
_FOREIGN = ("TOGGLE", "TOGGLER", "FAULT", "ALTER")  # ANDES's events
_USER_HEADER = 7  # fields: the model's name, its class and type, and four counts
_LONG_NAME = re.compile(r"(?!INFINITY)[A-Z]\w{3,}", re.IGNORECASE)
# Some files write 1e10 for no limit, or 1e-30 for zero.
_LARGEST, _SMALLEST = 1e31, 1e-12


def read_dyr(file: str, text: str, case: CaseData) -> dict[str, list[DyrRecord]]:
    """The supported records by their generator's label. The case learns of all others."""
    records: dict[str, list[DyrRecord]] = defaultdict(list)
    in_service = {entry.generator.label for entry in case.generators}
    idle = case.generator_places.keys() - in_service
    supported, findings = readable(), case.findings
    for place, fields in _records(file, text):
        head = Record("DYR", place, _COLUMNS, fields)
        model, unit, values = head.text("MODEL").upper(), head.text("ID", "1").upper(), fields[3:]
        if model.startswith("USR") and values:
            named = values[0].upper()
            model = named if named in supported else f"{model} {named}"
            values = values[_USER_HEADER:]
        label = f"{fields[0].lstrip('0')}:{unit}"
        if model in _FOREIGN:
            text = "DYR records that are another program's own are left out"
            findings.change(text, f"{model} on line {place.line}")
        elif label in idle and not _LOAD_MODEL.match(model):
            findings.assume("models of generators out of service play no part", f"{label} {model}")
        elif label not in in_service and (model in supported or _OF_GENERATOR.match(model)):
            head.integer("IBUS")
            text = "DYR records of generators that are missing from the case are left out"
            findings.change(text, f"{label} {model} on line {place.line}")
        elif model not in supported:
            owner = "" if _LOAD_MODEL.match(model) else label
            findings.unsupported(f"DYR model {model}", place, owner)
        else:
            record = DyrRecord(head.integer("IBUS"), model, unit, tuple(values), str(place))
            records[label].append(record)
    return records


def _records(file: str, text: str) -> Iterator[tuple[Place, list[str]]]:
    """Each record's first line and its fields, which run up to a slash."""
    start, pending = Place(file, 1), list[str]()
    found = False
    for number, line in enumerate(io.StringIO(text), start=1):
        if line.isspace() or line.lstrip().startswith("@!"):
            continue
        place = Place(file, number)
        fields, closed = split_fields(line, place)
        if not pending:
            start = place
        elif _begins_record(fields) and not "".join(pending[1:2]).upper().startswith("USR"):
            raise start.error(
                f"the record {shown(' '.join(pending[:3]))} has no closing slash, and runs into "
                f"the {fields[1].upper()} record on line {number}"
            )
        elif fields[:1] == [""]:  # the comma after the line before
            del fields[0]
        pending += fields
        model = pending[1].upper() if len(pending) > 1 else ""
        if not _MODEL_NAME.fullmatch(model) and (len(pending) > 1 or (pending and closed)):
            raise start.error(
                f"not a DYR record: it begins with {shown(' '.join(pending[:3]))}, "
                "where a bus, a model's name and an ID should stand"
            )
        if closed and pending:
            yield start, pending
            pending, found = [], True
    if pending:
        raise start.error(
            f"the record {shown(' '.join(pending[:3]))} has no closing slash: "
            "the file is truncated, or no DYR file"
        )
    if not found:
        raise start.error("the file holds no DYR record")


def _begins_record(fields: list[str]) -> bool:
    """Whether a bus and a model's name begin the line. An ID or NaN is too short for a name."""
    return len(fields) > 2 and fields[0].isdecimal() and bool(_LONG_NAME.fullmatch(fields[1]))


def readable() -> dict[str, type[Model]]:
    """The models by their DYR name. A user's takes the place of the library's."""
    ours_first = sorted(MODELS.values(), key=lambda kind: kind.qualified_name().startswith("user."))
    return {name: kind for kind in ours_first if kind.dyr for name in kind.dyr.name.upper().split()}


def named_values(record: DyrRecord, kind: type[Model]) -> dict[str, Any]:
    assert kind.dyr
    names, least = kind.dyr.fields, kind.dyr.required
    if not least <= len(record.values) <= len(names):
        count = least if least == len(names) else f"{least} to {len(names)}"
        raise InputError(
            f"{record.where}: {record.model} needs {count} values, "
            f"but the record has {len(record.values)}"
        )
    values: dict[str, Any] = {}
    for position, (name, field) in enumerate(zip(names, record.values, strict=False), start=1):
        if name.startswith("'"):
            values[name.strip("'")] = field.upper()
        elif name != "_":
            value = as_number(field)
            if not abs(value) < _LARGEST:
                wanted = (
                    f"below {_LARGEST:g} in magnitude"
                    if math.isfinite(value)
                    else "a finite number"
                )
                raise InputError(
                    f"{record.where}: {record.model} record: value {position} must be {wanted}, "
                    f"not {shown(field)}"
                )
            values[name] = value if abs(value) > _SMALLEST else 0.0
    return values
