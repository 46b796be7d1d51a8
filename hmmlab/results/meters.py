"""Phasors, true RMS and the power at a branch's ends, each over the last cycle."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid

from hmmlab import checks
from hmmlab.errors import AccuracyWarning, InputError
from hmmlab.results.channels import PHASES
from hmmlab.results.signals import one_run
from hmmlab.results.slow import interpolated
from hmmlab.results.units import Bases, bus_at

SEQUENCES = ("positive", "negative", "zero")
_TO_SEQUENCES = np.exp(2j * np.pi / 3 * np.outer([0, 1, 2], [1, 2, 0])) / 3
_AT_ONCE = 2**19  # values; bounds the working copies on a large grid
_PHYSICAL = ("kV", "kA", "V", "A")
_FEWEST_SAMPLES = 3  # in a cycle: as many as the fit has unknowns
_ROUNDING = 1e-9  # s


def phasors(waves: xr.DataArray, frequency: float = 60) -> xr.Dataset:
    """The sequence components of a three-phase variable's fundamental, over the last cycle.

    `magnitude` is 1 for a balanced wave of 1 pu; of a wave in kV or kA it is the RMS value of a
    phase. `angle` is phase a's, in degrees, in the frame of the power flow's angles.
    """
    cycle = _last_cycle(waves, frequency)
    if "phase" not in waves.dims or waves.sizes["phase"] != 3:
        raise InputError("phasors needs all three phases, such as result.bus_voltage.sel(bus=4)")
    if "phase" in waves.coords and set(waves["phase"].values.tolist()) == set(PHASES):
        waves = waves.sel(phase=list(PHASES))
    by_phase = _applied(cycle.fundamental, waves).transpose("time", ..., "phase")
    found = by_phase.copy(data=by_phase.values @ _TO_SEQUENCES).rename(phase="sequence")
    sequence = xr.Variable("sequence", list(SEQUENCES), {"units": "1", "long_name": "sequence"})
    found = found.assign_coords(sequence=sequence)
    length = abs(found) / np.sqrt(2 if _is_physical(waves) else 1)
    angle = found.copy(data=np.angle(found.values, deg=True))
    return xr.Dataset(
        {
            "magnitude": _named(length, waves, "phasor of"),
            "angle": _named(angle, waves, "angle of", "degrees"),
        }
    )


def rms(waves: xr.DataArray, frequency: float = 60) -> xr.DataArray:
    """Each phase's true RMS over the last cycle, offset and harmonics included.

    In pu it is relative to the rated RMS value, so a sine of 1 pu gives 1.
    """
    cycle = _last_cycle(waves, frequency)
    square = _applied(lambda values: cycle.mean_product(values, values), waves).clip(min=0)
    found = _named((square * (1 if _is_physical(waves) else 2)) ** 0.5, waves, "RMS")
    return found.rename(f"{waves.name}_rms" if waves.name else "rms")


def branch_power(result: xr.Dataset) -> xr.Dataset:
    """`branch_active_power` and `branch_reactive_power` into each end, over the last cycle.

    The result must hold `terminal_current` and `bus_voltage`. An end whose bus was not recorded
    gives NaN. The reactive power is that of the fundamental, summed over the phases.
    """
    result = one_run(result)
    if not {"terminal_current", "bus_voltage"} <= result.keys() or result.sizes.get("phase") != 3:
        raise InputError(
            "the power at a branch's ends needs all three phases of terminal_current and "
            'bus_voltage: simulate with record=["bus_voltage", "terminal_current"]'
        )
    bases, current, voltage = Bases(result), result["terminal_current"], result["bus_voltage"]
    units = voltage.attrs.get("units", "pu"), current.attrs.get("units", "pu")
    if units not in (("pu", "pu"), ("kV", "kA")) or bases.frequency is None:
        raise InputError("the power at a branch's ends needs a result with its own attributes")
    buses = xr.apply_ufunc(bus_at, current["branch"], current["end"], vectorize=True)
    voltage = voltage if "bus" in voltage.dims else voltage.expand_dims("bus")
    if not np.isin(buses, voltage["bus"]).any():
        raise InputError("bus_voltage was recorded at no end of the branches in terminal_current")
    voltage = voltage.reset_coords(drop=True).reindex(bus=np.unique(buses)).sel(bus=buses)
    cycle = LastCycle(result["time"].values, bases.frequency)

    def reactive(i: np.ndarray, v: np.ndarray) -> np.ndarray:
        return (cycle.fundamental(v) * cycle.fundamental(i).conj()).imag / 2

    physical, found = units[0] == "kV", {}
    for kind, meter, unit in (("active", cycle.mean_product, "MW"), ("reactive", reactive, "Mvar")):
        power = _applied(meter, current, voltage).sum("phase", skipna=False)
        power = power * (1 if physical else 2 / 3)
        power.attrs = {
            "units": unit if physical else "pu",
            "long_name": f"{kind} power into branch",
        }
        found[f"branch_{kind}_power"] = power
    return xr.Dataset(found, attrs=result.attrs)


def whole_cycles(time: np.ndarray, frequency: float) -> np.ndarray:
    """For each time, whether the cycle before it has enough samples."""
    gaps = np.diff(time, prepend=time[0]) > 1 / frequency / _FEWEST_SAMPLES + _ROUNDING
    last_gap = np.maximum.accumulate(np.where(gaps, time, time[0]))
    return time - last_gap > 1 / frequency - _ROUNDING


class LastCycle:
    """Works on arrays of (time, signal), and gives NaN where the last cycle is not all there.

    A cycle seldom holds a whole number of samples, so a plain Fourier sum would leak. A fit of an
    offset and a sine by least squares does not.
    """

    def __init__(self, time: np.ndarray, frequency: float) -> None:
        self._time, self._cycle = time, 1 / frequency
        self._known = whole_cycles(time, frequency)
        if not self._known.any():
            raise InputError(
                f"this needs a whole cycle of {frequency:g} Hz with samples at most "
                f"{self._cycle / _FEWEST_SAMPLES:.2g} s apart. Use a shorter `sample`, or hl.zoom."
            )
        angle = 2 * np.pi * frequency * time
        self._basis = np.column_stack([np.ones_like(time), np.cos(angle), -np.sin(angle)])
        gram = self._moments(self._basis)
        gram[~self._known] = np.eye(3)
        self._inverse = np.linalg.inv(gram)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        time, start, missing = self._time, self._time - self._cycle, ~np.isfinite(values)
        total = cumulative_trapezoid(np.where(missing, 0, values), time, axis=0, initial=0)
        mean = (total - interpolated(time, total, start)) / self._cycle
        if missing.any():
            last_missing = np.maximum.accumulate(np.where(missing, time[:, None], -np.inf))
            first_used = time[np.maximum(np.searchsorted(time, start + _ROUNDING) - 1, 0)]
            mean[last_missing >= first_used[:, None]] = np.nan
        mean[~self._known] = np.nan
        return mean

    def _moments(self, values: np.ndarray) -> np.ndarray:
        return np.stack([self._mean(values * one[:, None]) for one in self._basis.T], axis=1)

    def _fit(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offset and the phasor's two parts, and the moments from which they come."""
        moments = self._moments(values)
        return self._inverse @ moments, moments

    def fundamental(self, values: np.ndarray) -> np.ndarray:
        """The complex amplitude X of Re(X exp(jωt))."""
        parts = self._fit(values)[0]
        return parts[:, 1] + 1j * parts[:, 2]

    def mean_product(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The fitted parts are multiplied exactly, and only what they leave is summed."""
        ours, moments = self._fit(first)
        theirs = ours if second is first else self._fit(second)[0]
        rest = self._mean(first * second) - (moments * theirs).sum(axis=1)
        return np.einsum("k,tks,tks->ts", [1, 0.5, 0.5], ours, theirs) + rest


def _is_physical(waves: xr.DataArray) -> bool:
    return waves.attrs.get("units") in _PHYSICAL


def _named(found: xr.DataArray, waves: xr.DataArray, what: str, units: str = "") -> xr.DataArray:
    name = waves.attrs.get("long_name", "wave")
    found.attrs = {"units": units or waves.attrs.get("units", "pu"), "long_name": f"{what} {name}"}
    return found


def _applied(meter: Callable[..., np.ndarray], *waves: xr.DataArray) -> xr.DataArray:
    """A function of arrays of (time, signal), on some signals at a time."""
    first = waves[0].transpose("time", ...)
    flat = [np.asarray(w.transpose(*first.dims), float).reshape(len(first), -1) for w in waves]
    width = max(_AT_ONCE // len(first), 1)
    starts = range(0, max(flat[0].shape[1], 1), width)
    parts = [meter(*(values[:, at : at + width] for values in flat)) for at in starts]
    return first.copy(data=np.hstack(parts).reshape(first.shape))


def _last_cycle(waves: Any, frequency: Any) -> LastCycle:
    frequency = checks.number("frequency", frequency, above=0)
    if not isinstance(waves, xr.DataArray) or "time" not in waves.indexes or not len(waves["time"]):
        raise InputError("waves must be a variable over time, such as result.bus_voltage")
    time = waves["time"].values
    if time.dtype.kind not in "fiu" or not (np.diff(time) > 0).all():
        raise InputError("the waves' times must be in seconds, and rise")
    cycle = LastCycle(time.astype(float), frequency)
    if other := {50: 60, 60: 50}.get(round(frequency)):
        _warn_if_at(other, frequency, waves)
    return cycle


def _warn_if_at(other: int, frequency: float, waves: xr.DataArray) -> None:
    """A variable does not know its grid's frequency, and the default may be the wrong one."""
    some = waves.isel({dim: slice(6) for dim in waves.dims if dim != "time"}).transpose("time", ...)
    time, values = some["time"].values, np.nan_to_num(some.values.reshape(len(some), -1))
    turns = np.exp(2j * np.pi * np.outer([frequency, other], time)) * np.gradient(time)
    given, rival = np.linalg.norm(turns @ (values - values.mean(axis=0)), axis=1)
    if rival > 2 * given and rival > 0.1 * np.ptp(time) * np.ptp(values, axis=0).max():
        message = f"these waves are at {other} Hz, not {frequency:g}: pass frequency={other}"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
