"""From a case's DYR records to its models. Whatever is replaced or assumed is noted."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from hmmlab import devices
from hmmlab.devices import Model, Reading, Source, Unit
from hmmlab.devices.limits import OutsideLimitError
from hmmlab.errors import InputError
from hmmlab.grid.equipment import Generator
from hmmlab.grid.model import Grid
from hmmlab.readers.case import CaseData, GeneratorEntry
from hmmlab.readers.psse.dyr import named_values, readable
from hmmlab.readers.records import DyrRecord

Note = Callable[[str, str], None]

_TYPICAL_MACHINE = devices.Genrou()
_TYPICAL_CONTROLLERS: dict[str, Model] = {
    "exciter": devices.Sexs(emax=5.0),
    "governor": devices.Tgov1(),
}
_TYPICAL_LOADING = 0.8  # pu of current, at most
_TYPICAL_ABSORPTION = 0.3  # pu of susceptance, at most: well short of losing the field
_INVERTER_HEADROOM = 1.1
_CLEARANCE = 1e-6  # pu; exactly on its limit, a steady controller would switch on rounding
_LEAST_LAG = 1e-4  # s; a shorter one would set the step of the whole grid


def equipped(case: CaseData, records: Mapping[str, Sequence[DyrRecord]]) -> list[Generator]:
    """The case's generators with the models of their records, or typical ones."""
    grid, kinds = case.grid(), readable()
    note = case.findings.change
    models: dict[str, dict[str, Model]] = {}
    given: list[tuple[str, Model, DyrRecord]] = []
    for entry in case.generators:
        label = entry.generator.label
        models[label] = {}
        for record, reading in _readings(entry, records.get(label, []), kinds, grid, note):
            model = _built(record, kinds[record.model], reading)
            models[label][model.role] = model
            given += ((other, part, record) for other, part in reading.others.items())
    for label, model, record in given:
        if models[label].setdefault(model.role, model) is not model:
            raise InputError(
                f"{record.where}: {record.model} is also the {model.role} of generator {label}, "
                "which has one already"
            )
    return [_equip(entry, models[entry.generator.label], note) for entry in case.generators]


def _readings(
    entry: GeneratorEntry,
    records: Sequence[DyrRecord],
    kinds: Mapping[str, type[Model]],
    grid: Grid,
    note: Note,
) -> list[tuple[DyrRecord, Reading]]:
    by_role = _by_role(records, kinds)
    unit: dict[str, Reading] = {}
    for role, record in by_role.items():
        values = named_values(record, kinds[record.model])
        unit[role] = Reading(
            record.model, values, entry.generator, entry.source_impedance, grid, unit, note
        )
    return [(record, unit[role]) for role, record in by_role.items()]


def _equip(entry: GeneratorEntry, models: dict[str, Model], note: Note) -> Generator:
    generator, label = entry.generator, entry.generator.label
    if "source" not in models:
        typical = {"source": _TYPICAL_MACHINE, **_TYPICAL_CONTROLLERS}
        missing = {role: model for role, model in typical.items() if role not in models}
        names = ", ".join(type(model).__name__.upper() for model in missing.values())
        note(f"generators without a machine model get typical values for {names}", label)
        models |= missing
    source = models.pop("source")
    assert isinstance(source, Source)

    if entry.step_up:
        try:
            source = source.behind(entry.step_up)
            note("a step-up transformer in the generator's record is added to its source", label)
        except InputError as error:
            note(f"a step-up transformer in the generator's record is left out. {error}", label)
    if isinstance(source, devices.InfiniteBus):
        note("Assumed: GENCLS with H = 0 is an infinite bus, with X0 = ZX", label)
        generator = replace(generator, x0=source.x)
    while idle := [
        role
        for role, model in models.items()
        if role not in source.controllers or not models.keys() >= set(model.acts_through)
    ]:
        note(f"{_name(models.pop(idle[0]))} has nothing to act on, and is left out", label)
    return generator.with_models({"source": source, **models})


def fitted(
    generator: Generator, output: complex, voltage: complex, note: Note, step_up: complex = 0j
) -> Generator:
    """`generator`, with a steady state at this output (pu of its rating) and terminal voltage."""
    if generator.source == _TYPICAL_MACHINE.behind(step_up):
        magnitude = abs(voltage)
        overload = max(
            abs(output) / magnitude / _TYPICAL_LOADING,
            -output.imag / magnitude**2 / _TYPICAL_ABSORPTION,
        )
        if overload > 1:
            source = _TYPICAL_MACHINE.behind(step_up * overload)  # the same transformer, in ohms
            generator = replace(generator, mva=generator.mva * overload, source=source)
            output /= overload
            text = "typical machines get a rating that carries their output"
            note(text, f"{generator.label} ({generator.mva:.0f} MVA)")
    while True:
        try:
            Unit.started(generator.models, voltage, (output / voltage).conjugate())
        except OutsideLimitError as error:
            generator = _with_limit_moved(generator, error, note)
        except InputError as error:
            note("a simulation cannot start yet", f"{generator.label} ({error})")
            return generator
        else:
            return generator


def _with_limit_moved(generator: Generator, error: OutsideLimitError, note: Note) -> Generator:
    """With the limit moved, or without the controller if it cannot go that far."""
    role, kind = error.model.role, type(error.model).__name__
    needed = error.needed * (_INVERTER_HEADROOM if role == "source" else 1.0)
    moved = None
    if error.limit:
        needed += math.copysign(_CLEARANCE, needed - getattr(error.model, error.limit))
        with contextlib.suppress(InputError):
            moved = generator.models[role].replace(**{error.limit: needed})
    if moved is None:  # such as a hydro governor on a pump
        note(f"{kind} cannot reach the power flow's point, and is left out", generator.label)
        idle = (name for name, model in generator.models.items() if role in model.acts_through)
        for name in (left_out := list(idle)):
            text = f"{_name(generator.models[name])} has nothing to act on, and is left out"
            note(text, generator.label)
        return generator.with_models(dict.fromkeys([role, *left_out]))
    text = "limits that the power flow's point lies beyond are moved"
    note(text, f"{generator.label} ({kind} {error.limit} = {needed:.4g})")
    return generator.with_models({role: moved})


def _name(model: Model) -> str:
    return model.dyr.name.split()[0] if model.dyr else type(model).__name__


def _by_role(
    records: Sequence[DyrRecord], kinds: Mapping[str, type[Model]]
) -> dict[str, DyrRecord]:
    found: dict[str, DyrRecord] = {}
    for record in records:
        first = found.setdefault(kinds[record.model].role, record)
        if first is not record:
            raise InputError(
                f"{record.where}: {record.model} is a duplicate: generator "
                f"{record.bus}:{record.id} already has {first.model} ({first.where})"
            )
    return found


def _built(record: DyrRecord, kind: type[Model], reading: Reading) -> Model:
    if kind.qualified_name().startswith("user."):
        reading.assume(f"{record.model} records are read as your own model {kind.__name__}")
    assert kind.dyr
    reading.needs_lag(*kind.dyr.lags.split())
    for name, parameter in kind.parameters.items():
        if "time constant" in parameter.meaning and 0 < reading.values.get(name, 0) < _LEAST_LAG:
            reading.values[name] = _LEAST_LAG
            reading.note(f"{record.model} with {name.upper()} under {_LEAST_LAG:g} s gets that")
    try:
        return kind.from_dyr(reading)
    except InputError as error:
        about = f"{record.model} of generator {record.bus}:{record.id}"
        raise InputError(f"{record.where}: impossible data for {about}. {error}") from None
