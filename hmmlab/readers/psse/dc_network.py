"""The voltages and currents of a multi-terminal DC line, in kV and kA."""

from __future__ import annotations

import numpy as np

from hmmlab.readers.psse.raw_sections import Entry
from hmmlab.readers.records import Record

_MOST_RECORDS = 500  # PSS/E allows 12 converters, 20 buses and 20 links
_LEAST_OHMS = 1e-6
_LEAK = 1e-12  # siemens, so that a bus with nothing at it has a voltage
_ROUNDS = 200


@np.errstate(all="ignore")  # a diverging iteration is reported as such
def steady_state(entry: Entry, by_power: bool) -> list[tuple[float, float]]:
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
