"""The steady state of a RAW file's DC lines, in kV, kA, ohms and MW."""

from __future__ import annotations

import math

from hmmlab.readers.case import Case, Converter
from hmmlab.readers.psse.dc_network import steady_state
from hmmlab.readers.psse.raw_sections import Entry
from hmmlab.readers.records import Record

_POWER_CONTROL = 1  # a value of MDC; with 2 the set-points are amperes
_NO_LOAD = 3 * math.sqrt(2) / math.pi  # a six-pulse bridge's DC voltage over its AC voltage
_HOLDS_DC_VOLTAGE, _HOLDS_AC_VOLTAGE = 1, 1  # values of a VSC's TYPE and MODE
_NO_LIMIT = 9999.0  # Mvar
_ROUNDS = 50


def add_two_terminal(case: Case, entry: Entry) -> None:
    line, rectifier, inverter = entry
    mode = line.integer("MDC", 0, among=(0, 1, 2))
    if not _in_service(case, line, mode, entry[1:], "IB"):
        return
    resistance, demand = _ohms(line, "RDC"), line.number("SETVL")
    # The inverter's voltage and the drop across RCOMP add up to the schedule.
    scheduled, compounding = line.positive("VSCHD"), _ohms(line, "RCOMP")
    if mode == _POWER_CONTROL:  # at the rectifier, or at the inverter if it is negative
        slope = resistance * (demand > 0) - compounding
        current = _current(line, abs(demand), scheduled, slope)
    else:
        current = abs(demand) / 1000
    received = scheduled - compounding * current
    _add_bridges(case, line, rectifier, received + resistance * current, current)
    _add_bridges(case, line, inverter, received, -current)


def add_multi_terminal(case: Case, entry: Entry) -> None:
    line, converters = entry[0], [r for r in entry if r.kind == "multi-terminal converter"]
    mode = line.integer("MDC", 0, among=(0, 1, 2))
    if _in_service(case, line, mode, converters, "IB"):
        states = steady_state(entry, by_power=mode == _POWER_CONTROL)
        for converter, (voltage, current) in zip(converters, states, strict=True):
            _add_bridges(case, line, converter, voltage, current)


def add_vsc(case: Case, entry: Entry) -> None:
    line, *ends = entry
    on = line.integer("MDC", 1, among=(0, 1)) and all(e.integer("TYPE", 1) for e in ends)
    if not _in_service(case, line, on, ends, "IBUS"):
        return
    kinds = [end.integer("TYPE", among=(1, 2)) for end in ends]
    if kinds[0] == kinds[1]:
        raise line.error("one converter must hold the DC voltage (TYPE 1), and one the power (2)")
    holding, feeding = ends if kinds[0] == _HOLDS_DC_VOLTAGE else ends[::-1]
    voltage, fed, current = holding.positive("DCSET"), feeding.number("DCSET"), 0.0
    for _ in range(_ROUNDS):  # the loss is a small part, so this settles at once
        current = _current(line, fed + _loss(feeding, current), voltage, -_ohms(line, "RDC"))
        if abs(current) > _NO_LIMIT:
            raise line.error("the converters' losses leave no steady state")
    _add_vsc_end(case, line, feeding, fed)
    _add_vsc_end(case, line, holding, -voltage * current - _loss(holding, current))


def _in_service(case: Case, line: Record, status: int, ends: Entry, field: str) -> bool:
    buses = [case.bus(end, field) for end in ends] if status else []
    return case.in_service("DC lines", line.text("NAME") or line.place, bool(status), *buses)


def _ohms(record: Record, name: str) -> float:
    if (value := record.number(name, 0.0)) < 0:
        raise record.error(f"{name} must not be negative, as {value:g} ohms are")
    return value


def _current(line: Record, power: float, voltage: float, slope: float) -> float:
    """At which (voltage + slope × current) × current is `power`."""
    if (square := voltage**2 + 4 * slope * power) < 0:
        raise line.error(f"the line cannot carry {abs(power):g} MW at {voltage:g} kV")
    return 2 * power / (voltage + math.sqrt(square))


def _add_bridges(case: Case, line: Record, end: Record, voltage: float, current: float) -> None:
    """A line-commutated converter, at its stored tap and AC voltage. A rectifier's current is
    positive."""
    bus, count, size = case.bus(end, "IB"), end.positive("N"), abs(current)
    name = f"DC line {line.text('NAME')}".strip()
    reactance = max(_ohms(end, "XC") - _ohms(end, "XCAP"), 0.0)
    # What a bridge makes behind its resistance, and what it would make with no overlap.
    inner = voltage / count + 2 * _ohms(end, "RC") * current
    drop = 3 / math.pi * reactance * size
    if inner <= 0 or inner <= drop:
        raise end.error(f"no steady state carries {size * 1000:g} A at {voltage:g} kV")
    ratio = end.positive_or("TR", 1.0) / end.positive_or("TAP", 1.0)
    no_load = _NO_LOAD * case.buses[bus].voltage * end.positive("EBAS") * ratio
    least = min(end.number("ANGMN", 0.0), end.number("ANGMX", 90.0))
    if not 0 <= least < 90:
        raise end.error(f"the least firing angle must be from 0 to 90 degrees, not {least:g}")
    if end.number("XCAP", 0.0):
        least = 0.0
        text = "a converter's commutating capacitor is taken off its commutating reactance"
        case.findings.assume(text, f"{name} at bus {bus}")
    needed = (inner + drop) / math.cos(math.radians(least))
    if needed > 1.001 * no_load:
        text = "converters whose stored tap cannot give their DC voltage run at their least angle"
        case.findings.assume(text, f"{name} at bus {bus}")
    no_load = max(no_load, needed)
    start, stop = (math.acos(min((inner + d) / no_load, 1.0)) for d in (drop, -drop))
    if stop - start > 1e-6:
        swept = 2 * (stop - start) + math.sin(2 * start) - math.sin(2 * stop)
        lag = swept / (math.cos(2 * start) - math.cos(2 * stop))
    else:
        lag = math.tan(start)
    drawn = count * inner * current
    case.add_converter(end, Converter(name, bus, -complex(drawn, abs(drawn) * lag)))


def _loss(end: Record, current: float) -> float:
    kilowatts = end.number("ALOSS", 0.0) + end.number("BLOSS", 0.0) * abs(current) * 1000
    return max(kilowatts, end.number("MINLOSS", 0.0)) / 1000


def _add_vsc_end(case: Case, line: Record, end: Record, power: float) -> None:
    name, bus = f"DC line {line.text('NAME')}".strip(), case.bus(end, "IBUS")
    low, high = end.number("MINQ", -_NO_LIMIT), end.number("MAXQ", _NO_LIMIT)
    setpoint = end.number("ACSET", 1.0)
    if end.integer("MODE", 1, among=(1, 2)) == _HOLDS_AC_VOLTAGE:
        remote = abs(end.integer("REMOT", 0))
        case.add_converter(end, Converter(name, bus, power, setpoint, (low, high), remote))
        return
    if not 0.01 <= abs(setpoint) <= 1:
        raise end.error(f"ACSET must be a power factor with MODE = 2, not {setpoint:g}")
    reactive = min(max(power * math.sqrt(1 - setpoint**2) / setpoint, low), high)
    if reactive:
        text = "at a positive power factor, a converter's reactive power flows as its active power"
        case.findings.assume(text, f"{name} at bus {bus}")
    case.add_converter(end, Converter(name, bus, complex(power, reactive)))
