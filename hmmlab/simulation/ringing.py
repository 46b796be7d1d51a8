"""What to tell a user whose peaks come from ringing that the bandwidth shapes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from hmmlab.grid.data import GridData

# Smoothing scales a sine by exp(-(2 f / bandwidth)²), so it takes this share off at a sixth of the
# bandwidth. The added capacitors have lowered the peak of such a current by 4 % or more.
_SHARE_OF_PEAK = 0.11
_LEAST_SHARE = 0.02  # of the variable's largest value
_REACH = 6  # samples on each side, which are at least half a standard deviation apart
_AT_ONCE = 1_000_000  # values


def ringing(result: xr.Dataset, grid: GridData) -> str:
    """Empty if no recorded peak does, or if the samples are too far apart to show one."""
    if not grid.bandwidth or result.sizes["time"] <= 2 * _REACH:
        return ""
    seconds = result.variables["time"].values
    times = seconds * np.pi * grid.bandwidth / np.sqrt(2)  # in standard deviations
    if np.diff(times).min() > 3:
        return ""
    kept = np.unique(times // 0.5, return_index=True)[1]
    found = [*_smoothed_away(result, times, kept), *_bypassed(result, times, kept, grid)]
    if not found:
        return ""
    return (
        f"the peak of {max(found)[1]} comes from ringing near or above the grid's bandwidth of "
        f"{grid.bandwidth:g} Hz. Capacitors that are added for the solver slow such ringing, and "
        "can lower its peak by far. Run the study again with "
        f"grid.with_bandwidth({4 * grid.bandwidth:g}), and compare."
    )


def _smoothed_away(
    result: xr.Dataset, times: np.ndarray, kept: np.ndarray
) -> Iterator[tuple[float, str]]:
    """Each waveform whose peak is ringing that can be seen, with the share of the peak."""
    for name, waves in result.data_vars.items():
        if waves.dims[:1] == ("time",) and "phase" in waves.dims and waves.size:
            values, sizes = waves.values.reshape(*waves.shape[:2], -1), []
            for chunk in np.array_split(values, -(-len(kept) * values[0].size // _AT_ONCE), axis=1):
                chunk = np.nan_to_num(chunk[kept])
                sizes.append(
                    [abs(x).max(axis=(0, 2)) for x in (chunk, _smooth(times[kept], chunk))]
                )
            peaks, smooth = np.hstack(sizes)
            least = np.maximum(_SHARE_OF_PEAK * peaks, _LEAST_SHARE * max(peaks.max(), 1e-4))
            for at in np.flatnonzero(peaks - smooth > least):
                yield 1 - smooth[at] / peaks[at], f"{name} at {waves[waves.dims[1]].values[at]}"


def _bypassed(
    result: xr.Dataset, times: np.ndarray, kept: np.ndarray, grid: GridData
) -> Iterator[tuple[float, str]]:
    """Each line whose own inductor rings with more current than its ends ever show.

    That is what is left of ringing far above the bandwidth: the added capacitor carries it back.
    """
    if "bus_voltage" not in result or "branch_current" not in result:
        return
    buses, labels = (result.indexes[name] for name in ("bus", "branch"))
    voltages, currents = result.bus_voltage.values, result.branch_current.values
    for line in grid.branches + grid.open_branches:
        recorded = line.label in labels and line.from_bus in buses and line.to_bus in buses
        if recorded and line.x > 0 and not line.transformer:
            current = abs(currents[kept, labels.get_loc(line.label)])
            start, end = (voltages[kept, buses.get_loc(b)] for b in (line.from_bus, line.to_bus))
            impedance = abs(complex(line.r, line.x * (grid.bandwidth or 0) / grid.frequency))
            inner, peak = (start - end) / impedance, max(current.max(), 1e-2)
            if abs(inner).max() > peak:
                fast = abs(inner - _smooth(times[kept], inner[:, None])[:, 0])
                if (most := np.minimum(fast, abs(inner))[current > 1e-6].max(initial=0)) > peak:
                    yield most / peak, f"branch_current at {line.label}"


def _smooth(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """By a Gaussian of standard deviation 1, along the first of three axes."""
    sums, weights = values.copy(), np.ones(len(times))
    for shift in range(1, _REACH + 1):
        weight = np.exp(-((times[shift:] - times[:-shift]) ** 2) / 2)
        for here, there in ((np.s_[shift:], np.s_[:-shift]), (np.s_[:-shift], np.s_[shift:])):
            sums[here] += weight[:, None, None] * values[there]
            weights[here] += weight
    return sums / weights[:, None, None]
