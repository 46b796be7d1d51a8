"""From a generator's DYR records to its models. Whatever is replaced or assumed is noted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from hmmlab import devices
from hmmlab.devices import Model, Source, Unit
from hmmlab.devices.limits import OutsideLimitError
from hmmlab.errors import InputError
from hmmlab.grid.equipment import Generator
from hmmlab.readers.records import DyrRecord

Note = Callable[[str, str], None]

# Each DYR model's class, and the order of its values.
LAYOUTS: dict[str, tuple[type[Model], str]] = {
    "GENROU": (devices.Genrou, "td01 td02 tq01 tq02 h d xd xq xd1 xq1 xd2 xl s10 s12"),
    "GENSAL": (devices.Gensal, "td01 td02 tq02 h d xd xq xd1 xd2 xl s10 s12"),
    "GENCLS": (devices.Gencls, "h d"),
    "SEXS": (devices.Sexs, "ta_tb tb k te emin emax"),
    "EXST1": (devices.Exst1, "t_r vimax vimin tc tb ka ta vrmax vrmin kc kf tf"),
    "ESAC1A": (
        devices.Esac1a,
        "t_r tb tc ka ta vamax vamin te kf tf kc kd ke e1 se1 e2 se2 vrmax vrmin",
    ),
    "TGOV1": (devices.Tgov1, "r t1 vmax vmin t2 t3 dt"),
    "GAST": (devices.Gast, "r t1 t2 t3 at kt vmax vmin dt"),
    "HYGOV": (devices.Hygov, "r r_temporary tr tf tg velm gmax gmin tw at dt qnl"),
    "IEEEST": (
        devices.Ieeest,
        "mode bus a1 a2 a3 a4 a5 a6 t1 t2 t3 t4 t5 t6 ks lsmax lsmin vcu vcl",
    ),
    "REGCA1": (
        devices.GridFollowing,
        "lvplsw tg rrpwr brkpt zerox lvpl1 volim lvpnt1 lvpnt0 iolim tfltr khv iqrmax iqrmin accel",
    ),
}
_PLANT_CONTROLS = ("REECA1", "REECB1", "REECC1", "REPCA1")
SUPPORTED = frozenset((*LAYOUTS, *_PLANT_CONTROLS))

SHORTEST_LAG = 1e-3  # s; stands in for a zero where the equations need a state
_NEEDS_A_LAG = {"ESAC1A": "te", "HYGOV": "tf"}
_X_OVER_R = 100.0  # of a stator whose resistance is not given
_LEAST_REACTANCE = 1e-5  # pu
_STATOR_REACTANCES = ("xd", "xq", "xd1", "xq1", "xd2", "xl")

_TYPICAL_MACHINE = devices.Genrou()
_TYPICAL_CONTROLLERS: dict[str, Model] = {
    "exciter": devices.Sexs(emax=5.0),
    "governor": devices.Tgov1(),
}
_TYPICAL_LOADING = 0.8  # pu of current, at most
_TYPICAL_ABSORPTION = 0.3  # pu of susceptance, at most: well short of losing the field
_INVERTER_HEADROOM = 1.1


def equip(
    generator: Generator,
    records: Sequence[DyrRecord],
    source_impedance: complex,
    step_up: complex,
    note: Note,
) -> Generator:
    """`generator` with the models of its records, or typical ones. Impedances are on its base."""
    label, by_role = generator.label, _by_role(records)
    values = {role: _values(record, label, note) for role, record in by_role.items()}
    sensing = values.get("exciter", {}).pop("t_r", 0.0)
    if sensing < 0:
        raise InputError(f"{by_role['exciter'].where}: TR must be at least 0, not {sensing:g}")
    record = by_role.pop("source", None)
    models = {role: _built(r, LAYOUTS[r.model][0], values[role]) for role, r in by_role.items()}

    source: Source
    if record is None:
        source = _TYPICAL_MACHINE
        missing = {role: m for role, m in _TYPICAL_CONTROLLERS.items() if role not in models}
        names = ", ".join(type(model).__name__.upper() for model in (source, *missing.values()))
        note(f"generators without a machine model get typical values for {names}", label)
        models |= missing
    elif record.model == "REGCA1":
        note("REGCA1 plants become the grid-following inverter, with its default gains", label)
        source = devices.GridFollowing()
    else:
        if "exciter" in models and record.model != "GENCLS":
            values["source"]["t_r"] = max(sensing, SHORTEST_LAG)
            if sensing < SHORTEST_LAG:
                note(f"Assumed: an exciter measures its voltage in {SHORTEST_LAG:g} s", label)
        source = _machine(record, values["source"], source_impedance, step_up, note)

    if isinstance(source, devices.InfiniteBus):
        note("Assumed: GENCLS with H = 0 is an infinite bus, with X0 = ZX", label)
        generator = replace(generator, x0=source.x)
    for role in by_role:
        if role not in source.controllers or (role == "stabilizer" and "exciter" not in models):
            note(f"{by_role[role].model} has nothing to act on, and is left out", label)
            del models[role]
    for control in records:
        if control.model in _PLANT_CONTROLS:
            note(f"{control.model} is left out: an inverter has controls of its own", label)
    return generator.with_models({"source": source, **models})


def fitted(generator: Generator, output: complex, voltage: complex, note: Note) -> Generator:
    """`generator`, able to rest at this output (pu of its rating) and terminal voltage."""
    if generator.source is _TYPICAL_MACHINE:
        size = abs(voltage)
        overload = max(
            abs(output) / size / _TYPICAL_LOADING, -output.imag / size**2 / _TYPICAL_ABSORPTION
        )
        if overload > 1:
            generator, output = replace(generator, mva=generator.mva * overload), output / overload
            text = "typical machines get a rating that carries their output"
            note(text, f"{generator.label} ({generator.mva:.0f} MVA)")
    while True:
        try:
            Unit.started(generator.models, voltage, (output / voltage).conjugate())
        except OutsideLimitError as error:
            generator = _eased(generator, error, note)
        else:
            return generator


def _eased(generator: Generator, error: OutsideLimitError, note: Note) -> Generator:
    """With the limit moved, or without the controller if it cannot go that far."""
    role, kind = error.model.role, type(error.model).__name__
    needed = error.needed * (_INVERTER_HEADROOM if role == "source" else 1.0)
    try:
        moved = generator.models[role].replace(**{error.limit: needed})
    except InputError:  # such as a hydro governor on a pump
        note(f"{kind} cannot reach the power flow's point, and is left out", generator.label)
        return generator.with_models({role: None})
    text = "limits that the power flow's point lies beyond are moved"
    note(text, f"{generator.label} ({kind} {error.limit} = {needed:.4g})")
    return generator.with_models({role: moved})


def _by_role(records: Sequence[DyrRecord]) -> dict[str, DyrRecord]:
    found: dict[str, DyrRecord] = {}
    for record in records:
        if record.model in LAYOUTS:
            first = found.setdefault(LAYOUTS[record.model][0].role, record)
            if first is not record:
                raise InputError(
                    f"{record.where}: {record.model} is a duplicate: generator "
                    f"{record.bus}:{record.id} already has {first.model} ({first.where})"
                )
    return found


def _values(record: DyrRecord, label: str, note: Note) -> dict[str, float]:
    names = LAYOUTS[record.model][1].split()
    if len(record.values) != len(names):
        raise InputError(
            f"{record.where}: {record.model} needs {len(names)} values, "
            f"but the record has {len(record.values)}"
        )
    values = dict(zip(names, record.values, strict=True))
    if (lag := _NEEDS_A_LAG.get(record.model)) and values[lag] == 0:
        values[lag] = SHORTEST_LAG
        note(f"{record.model} with {lag.upper()} = 0 gets {SHORTEST_LAG:g} s", label)
    if values.pop("bus", 0) not in (0, record.bus):
        note(f"{record.model} measures at its own machine, not at the remote bus", label)
    return values


def _machine(
    record: DyrRecord, values: dict[str, float], impedance: complex, step_up: complex, note: Note
) -> Source:
    label, kind = f"{record.bus}:{record.id}", LAYOUTS[record.model][0]
    if record.model == "GENCLS":
        if impedance.imag < 0:
            raise InputError(
                f"{record.where}: GENCLS needs a positive ZX in the generator's record"
            )
        if impedance.imag < _LEAST_REACTANCE:
            note(f"GENCLS with next to no ZX gets {_LEAST_REACTANCE:g} pu", label)
        values["xd1"] = max(impedance.imag, _LEAST_REACTANCE)
    reactance = values.get("xd2", values["xd1"])
    if record.model != "GENCLS" and abs(impedance.imag - reactance) > 0.01 * reactance:
        note("X''d is taken from the DYR file, though the generator's ZX differs", label)
    values["ra"] = impedance.real
    if not impedance.real:
        values["ra_offset"] = abs(reactance) / _X_OVER_R
        note(f"Assumed: with ZR = 0, a stator's offset decays as with X/R = {_X_OVER_R:g}", label)
    if step_up:
        note("a step-up transformer in the generator's record is added to the stator", label)
        values["ra"] += step_up.real
        values |= {x: values[x] + step_up.imag for x in _STATOR_REACTANCES if x in values}
    if record.model == "GENCLS" and values["h"] == 0:
        kind, values["x"] = devices.InfiniteBus, values["xd1"]
        values = {name: value for name, value in values.items() if name in kind.parameters}
    return _built(record, kind, values)


def _built(record: DyrRecord, kind: type[Model], values: dict[str, float]) -> Any:
    try:
        return kind(**values)
    except InputError as error:
        about = f"{record.model} of generator {record.bus}:{record.id}"
        raise InputError(f"{record.where}: impossible data for {about}. {error}") from None
