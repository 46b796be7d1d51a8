"""The comparison with ANDES of single models, in a fault that drives them to their limits."""

from __future__ import annotations

import math
import tempfile
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hmmlab.errors import SubstitutionWarning
from hmmlab.files import bundled
from hmmlab.grid.events import Fault
from hmmlab.readers.load import load
from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.simulate import simulate
from hmmlab.workbook.validation.andes_cases import TOLERANCE, loaded_in_andes, run_in_andes
from hmmlab.workbook.validation.psse import LEFT_OUT
from hmmlab.workbook.validation.tables import Rows

HEADINGS = ("case", "quantity", "swing", "error (% of the swing)")
_FAULT = Fault(2, at=0.5, duration=0.3, resistance=0.1)
_END, _STEP = 4.0, 1 / 120  # s
_UNIT = "3:1"
# H and D of the other machine. Under a fault that stays, it must hold the frequency.
_SWINGING, _STIFF = "8 20", "1e4 0"
# ANDES 2.0 cannot read all of these from a DYR file. Each names the one before it, in a field.
_TURBINE = {
    "WTDTA1": ("ree", "H DAMP Htfrac Freq1 Dshaft"),
    "WTARA1": ("rego", "Ka theta0"),
    "WTPTA1": ("rea", "Kiw Kpw Kic Kpc Kcc Tp thmax thmin dthmax dthmin"),
    "WTTQA1": ("rep", "Tflag Kpp Kip Tp Twref Temax Temin p1 sp1 p2 sp2 p3 sp3 p4 sp4"),
}


def _data() -> dict[str, Any]:
    return tomllib.loads((bundled("data") / "andes_models.toml").read_text(encoding="utf-8"))


def names() -> list[str]:
    return list(_data()["cases"])


def compare(name: str, method: str = "auto") -> dict[str, tuple[float, float]]:
    """For each quantity, its largest change in ANDES, and our largest error as a share of that."""
    data = _data()
    case = data["cases"][name]
    records = {model: data["records"][model] for model in case["models"].split()}
    records |= case.get("records", {})
    cleared = case.get("cleared", True)
    fault = _FAULT if cleared else replace(_FAULT, duration=_END)
    other = _SWINGING if cleared else _STIFF
    with tempfile.TemporaryDirectory() as scratch:
        raw, dyr = Path(scratch, "case.raw"), Path(scratch, "case.dyr")
        raw.write_text(data["raw"], encoding="utf-8")
        _write_dyr(dyr, other, records)
        with warnings.catch_warnings(action="ignore", category=SubstitutionWarning):
            grid = load(raw, dyr=dyr)
        _write_dyr(dyr, other, {name: records[name] for name in records if name not in _TURBINE})
        system = loaded_in_andes(str(raw), str(dyr))
    _add_turbine(system, records)
    switchings = fault.at, fault.at + fault.duration
    system.add("Fault", bus=fault.bus, tf=fault.at, tc=switchings[1], rf=fault.resistance, xf=0)
    times, rows = run_in_andes(system, _END, _STEP, name)
    compared = np.all([(times < at) | (times >= at + LEFT_OUT) for at in switchings], axis=0)

    record = {"states" if "." in ours else ours for ours, _ in case["quantities"].values()}
    study = Scenario(grid, [fault], _END)
    result = simulate(study, method, sample=times, record=sorted(record), progress=False)
    errors = {}
    for quantity, (ours, theirs) in case["quantities"].items():
        signal = (
            result.states.loc[:, f"{_UNIT}/{ours}"] if "." in ours else result[ours].loc[:, _UNIT]
        )
        reference = _trace(system, theirs)[rows][compared]
        swing = abs(reference - reference[0]).max()
        errors[quantity] = swing, abs(signal.to_numpy()[compared] - reference).max() / swing
    return errors


def _write_dyr(path: Path, other: str, records: dict[str, str]) -> None:
    lines = (f"3 '{model}' 1 {values} /\n" for model, values in records.items())
    path.write_text(f"1 'GENCLS' 1 {other} /\n" + "".join(lines), encoding="utf-8")


def _add_turbine(system: Any, records: dict[str, str]) -> None:
    for model, (link, fields) in _TURBINE.items():
        if model in records:
            values = dict(zip(fields.split(), map(float, records[model].split()), strict=False))
            if model == "WTDTA1":
                values["Freq1"] *= 2 * math.pi  # ANDES takes the data sheet's Hz as rad/s
            if model == "WTTQA1":  # ANDES lowers the torque when the speed is too high
                values["Kpp"], values["Kip"] = -values["Kpp"], -values["Kip"]
            before = system.REECA1.idx.v[0] if model == "WTDTA1" else 1
            system.add(model, idx=1, **{link: before}, **values)


def _trace(system: Any, name: str) -> np.ndarray:
    model, _, variable = name.partition(".")
    found = getattr(getattr(system, model), variable)
    return np.asarray(getattr(system.dae.ts, found.v_code)[:, found.a[0]])


def rows(chosen: list[str], method: str) -> Rows:
    for name in (name for name in chosen if name in names()):
        for quantity, (swing, share) in compare(name, method).items():
            yield [name, quantity, f"{swing:.2g}", f"{100 * share:.1f}"], share <= TOLERANCE
