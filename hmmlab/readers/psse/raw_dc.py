"""The steady state of a RAW file's DC lines, in kV, kA, ohms and MW."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hmmlab.readers.case import CaseData, Converter
from hmmlab.readers.psse.raw_sections import Entry
from hmmlab.readers.records import Record

_POWER_CONTROL = 1  # a value of MDC; with 2 the set-points are amperes
_NO_LOAD = 3 * math.sqrt(2) / math.pi  # a six-pulse bridge's DC voltage over its AC voltage
_HOLDS_DC_VOLTAGE, _HOLDS_AC_VOLTAGE = 1, 1  # values of a VSC's TYPE and MODE
_NO_LIMIT = 9999.0  # Mvar
_ROUNDS = 200
_MOST_RECORDS = 500  # PSS/E allows 12 converters, 20 buses and 20 links
_LEAST_OHMS = 1e-6
_LEAK = 1e-12  # siemens, so that a bus with nothing at it has a voltage


def add_two_terminal(case: CaseData, entry: Entry) -> None:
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
        if scheduled - compounding * current < line.number("VCMOD", 0.0):
            current = abs(demand) / scheduled
            text = "DC lines whose inverter voltage is below VCMOD hold a current of SETVL / VSCHD"
            case.findings.assume(text, _name(line))
    else:
        current = abs(demand) / 1000
    received = scheduled - compounding * current
    sending = _bridges(case, line, rectifier, received + resistance * current, current)
    case.add_converters(line, sending, _bridges(case, line, inverter, received, -current))


def add_multi_terminal(case: CaseData, entry: Entry) -> None:
    line, converters = entry[0], [r for r in entry if r.kind == "multi-terminal converter"]
    mode = line.integer("MDC", 0, among=(0, 1, 2))
    if _in_service(case, line, mode, converters, "IB"):
        states = _multi_terminal_state(entry, by_power=mode == _POWER_CONTROL)
        pairs = zip(converters, states, strict=True)
        case.add_converters(line, *(_bridges(case, line, end, *state) for end, state in pairs))


def add_vsc(case: CaseData, entry: Entry) -> None:
    line, *ends = entry
    on = line.integer("MDC", 1, among=(0, 1)) and all(e.integer("TYPE", 1) for e in ends)
    if not _in_service(case, line, on, ends, "IBUS"):
        return
    kinds = [end.integer("TYPE", among=(1, 2)) for end in ends]
    if kinds[0] == kinds[1]:
        raise line.error("one converter must hold the DC voltage (TYPE 1), and one the power (2)")
    holding, feeding = ends if kinds[0] == _HOLDS_DC_VOLTAGE else ends[::-1]
    voltage, order = holding.positive("DCSET"), feeding.number("DCSET")

    def held(share: float) -> float:
        current = 0.0
        for _ in range(_ROUNDS):  # the loss is a small part, so this settles at once
            sent, last = share * order + _loss(feeding, current), current
            if (current := _current(line, sent, voltage, -_ohms(line, "RDC"))) == last:
                break
            if abs(current) > _NO_LIMIT:
                raise line.error("the converters' losses leave no steady state")
        return -voltage * current - _loss(holding, current)

    fed = _vsc(case, line, feeding, lambda share: share * order)
    case.add_converters(line, fed, _vsc(case, line, holding, held))


def regulating(converter: Converter, record: Record, voltage: float) -> Converter:
    """The converter, holding this voltage at the bus and with the share that its record gives."""
    remote, share = abs(record.integer("REMOT", 0)), record.positive_or("RMPCT", 100.0) / 100
    return replace(converter, v=voltage, regulated_bus=remote, q_share=share)


def _name(line: Record) -> str:
    return f"DC line {line.text('NAME')}".strip()


def _in_service(case: CaseData, line: Record, status: int, ends: Entry, field: str) -> bool:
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


def _bridges(
    case: CaseData, line: Record, end: Record, voltage: float, current: float
) -> Converter:
    """A line-commutated converter, at its stored tap and AC voltage. A rectifier's current is
    positive."""
    bus, count, magnitude = case.bus(end, "IB"), end.positive("N"), abs(current)
    name, note = _name(line), case.findings.assume
    note("converters stay at their stored tap and AC voltage", f"{name} at bus {bus}")
    reactance = max(_ohms(end, "XC") - _ohms(end, "XCAP"), 0.0)
    # What a bridge makes behind its resistance, and what it would make with no overlap.
    inner = voltage / count + 2 * _ohms(end, "RC") * current
    drop = 3 / math.pi * reactance * magnitude
    if inner <= 0 or inner <= drop:
        raise end.error(f"no steady state carries {magnitude * 1000:g} A at {voltage:g} kV")
    ratio = end.positive_or("TR", 1.0) / end.positive_or("TAP", 1.0)
    no_load = _NO_LOAD * case.buses[bus].voltage * end.positive("EBAS") * ratio
    least = min(end.number("ANGMN", 0.0), end.number("ANGMX", 90.0))
    if not 0 <= least < 90:
        raise end.error(f"the least firing angle must be from 0 to 90 degrees, not {least:g}")
    if end.number("XCAP", 0.0):
        least = 0.0
        text = "a converter's commutating capacitor is taken off its commutating reactance"
        note(text, f"{name} at bus {bus}")
    needed = (inner + drop) / math.cos(math.radians(least))
    if needed > 1.001 * no_load:
        text = "converters whose stored tap cannot give their DC voltage run at their least angle"
        note(text, f"{name} at bus {bus}")
    no_load = max(no_load, needed)
    start, stop = (math.acos(min((inner + d) / no_load, 1.0)) for d in (drop, -drop))
    if math.degrees(start) > (end.number("ANGMX", 0.0) or 90.0) + 0.1:
        note("converters whose stored tap needs it run beyond ANGMX", f"{name} at bus {bus}")
    if stop - start > 1e-6:
        swept = 2 * (stop - start) + math.sin(2 * start) - math.sin(2 * stop)
        lag = swept / (math.cos(2 * start) - math.cos(2 * stop))
    else:
        lag = math.tan(start)
    drawn = count * inner * current
    return Converter(name, bus, -complex(drawn, abs(drawn) * lag))


def _loss(end: Record, current: float) -> float:
    kilowatts = end.number("ALOSS", 0.0) + end.number("BLOSS", 0.0) * abs(current) * 1000
    return max(kilowatts, end.number("MINLOSS", 0.0)) / 1000


def _vsc(case: CaseData, line: Record, end: Record, active: Callable[[float], float]) -> Converter:
    bus, weight = case.bus(end, "IBUS"), end.number("PWF", 1.0)
    if not 0 <= weight <= 1:
        raise end.error(f"PWF must be from 0 to 1, not {weight:g}")
    if end.number("IMAX", 0.0) and not case.buses[bus].kv:
        case.findings.change("IMAX at a bus with no base voltage is passed over", f"bus {bus}")
    converter = Converter(
        _name(line),
        bus,
        power := active(1.0),
        mva=end.positive_or("SMAX", math.inf),
        current=math.sqrt(3)
        * (case.buses[bus].kv or math.inf)
        * end.positive_or("IMAX", math.inf)
        / 1000,
        reactive_weight=weight,
        active=active,
    )
    setpoint = end.number("ACSET", 1.0)
    if end.integer("MODE", 1, among=(1, 2)) == _HOLDS_AC_VOLTAGE:
        limits = (
            end.number("MINQ", -_NO_LIMIT, limit=True),
            end.number("MAXQ", _NO_LIMIT, limit=True),
        )
        return regulating(replace(converter, limits=limits), end, setpoint)
    if not 0.01 <= abs(setpoint) <= 1:
        raise end.error(f"ACSET must be a power factor with MODE = 2, not {setpoint:g}")
    if reactive := power * math.sqrt(1 - setpoint**2) / setpoint:
        text = "at a positive power factor, a converter's reactive power flows as its active power"
        case.findings.assume(text, f"{converter.name} at bus {bus}")
    return replace(converter, power=complex(power, reactive))


@np.errstate(all="ignore")  # a diverging iteration is reported as such
def _multi_terminal_state(entry: Entry, by_power: bool) -> list[tuple[float, float]]:
    """Each converter's voltage and current, which is positive in a rectifier."""
    line = entry[0]
    converters, buses, links = (
        [record for record in entry if record.kind == kind]
        for kind in ("multi-terminal converter", "DC bus", "DC link")
    )
    if len(entry) > _MOST_RECORDS:
        raise line.error(f"a line may have {_MOST_RECORDS} converters, buses and links at most")
    position = {bus.integer("IDC"): at for at, bus in enumerate(buses)}

    def across(record: Record, *names: str) -> np.ndarray:
        """1 at the first bus that the fields name, and -1 at the second unless it is ground."""
        column = np.zeros(len(buses))
        for name, sign in zip(names, (1, -1), strict=False):
            if number := abs(record.integer(name, 0)):
                if number not in position:
                    raise record.error(f"{name} names DC bus {number}, which is missing")
                column[position[number]] += sign
        return column

    conductance = _LEAK * np.eye(len(buses))
    returns = {abs(bus.integer("IDC2", 0)) for bus in buses}
    paths = [(across(link, "IDC", "JDC"), link.number("RDC")) for link in links]
    paths += [
        (across(bus, "IDC"), bus.number("RGRND", 0.0))
        for bus in buses
        if bus.integer("IDC") in returns and not bus.integer("IB", 0)
    ]
    for ends, ohms in paths:
        conductance += np.outer(ends, ends) / max(ohms, _LEAST_OHMS)

    feeding = {abs(bus.integer("IB", 0)): bus for bus in buses}
    poles = np.zeros((len(converters), len(buses)))
    for row, converter in zip(poles, converters, strict=True):
        if (number := abs(converter.integer("IB"))) not in feeding:
            raise converter.error(f"no DC bus is connected to the converter at bus {number}")
        polarity = -1 if converter.number("CNVCOD", 1.0) < 0 else 1
        row[:] = polarity * across(feeding[number], "IDC", "IDC2")
    holders = abs(line.integer("VCONV")), abs(line.integer("VCONVN", 0))
    holds = np.array([abs(c.integer("IB")) in holders for c in converters], bool)
    if not holds.any():
        raise line.error(f"VCONV names bus {holders[0]}, which has no converter of this line")
    setpoints = np.array([converter.number("SETVL") for converter in converters])

    count, held = holds.sum(), abs(setpoints[holds])
    matrix = np.block([[conductance, -poles[holds].T], [poles[holds], np.zeros((count, count))]])
    voltage = np.full(len(converters), held.max())
    for _ in range(_ROUNDS):
        current = np.where(holds, 0.0, setpoints / (voltage if by_power else 1000))
        try:
            solution = np.linalg.solve(matrix, np.concatenate([poles.T @ current, held]))
        except np.linalg.LinAlgError:
            break
        last, voltage = voltage, poles @ solution[: len(buses)]
        current[holds] = solution[len(buses) :]
        if not (voltage > 0).all() or voltage.max() > 10 * held.max():
            break
        if np.allclose(voltage, last, rtol=1e-8, atol=0):
            return list(zip(voltage.tolist(), current.tolist(), strict=True))
    raise line.error("its links and set-points give no steady state")
