"""`nyquist`: whether a generator and the rest of the grid are stable together, and by how much."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
import xarray as xr
from scipy.sparse.linalg import splu

from hmmlab import checks
from hmmlab.analysis.admittance import parted
from hmmlab.analysis.injection import HIGHEST, StepResponses, box_periods, step_responses
from hmmlab.analysis.response import Response, checked_grid
from hmmlab.errors import AccuracyWarning
from hmmlab.grid.model import Grid
from hmmlab.results.dataset import described

_ASIDE = 1e-4  # 1/s: the path passes to the right of integrators and of the free angle
_DECADES = np.geomspace(_ASIDE / 10, 1e9, 8 * 14 + 1)  # rad/s
_SHARP = 0.1  # a pole with less damping gets points of its own
_LARGEST_MOVE = 0.15  # between two points, as a share of the distance from -1
_HALVINGS = 30
_SLOWEST = 0.5  # 1/s; a measured admittance cannot tell whether a slower mode grows
_CHECKED = np.geomspace(2, 2000, 25)  # rad/s, where a measurement must have settled
_MOST_STATES = 3000  # for all eigenvalues


def nyquist(
    grid: Grid, generator: str | int, up_to: float = 300.0, injection: bool = False
) -> xr.Dataset:
    """The generalized Nyquist criterion for `admittance` times `grid_impedance`.

    Its two eigenvalues are `real_part` + j `imaginary_part`, by `frequency` (Hz, in the dq frame)
    and `locus`. `growing` is the number of growing eigenvalues of the whole grid: the clockwise
    `encirclements` of -1, plus those that each side has by itself, `growing_apart`. `margin` is
    the loci's least distance from -1, negative if the grid is not `stable`. The loci and the margin
    go `up_to` that frequency, and the count covers all frequencies.
    `injection` is as for `admittance`.
    """
    highest = 2 * np.pi * checks.number("up_to", up_to, above=0)
    position = checked_grid(grid).generator_index(generator)
    injection = injection or bool(box_periods(grid.generators[position]))
    label, response = parted(grid, generator, injection)
    poles = _poles(response)
    sharp = poles[(poles.imag > 0) & (abs(poles.real) < _SHARP * poles.imag)]
    around = sharp.imag + np.outer([-1, 0, 1], abs(sharp.real - _ASIDE))
    first = np.unique(np.r_[0, _DECADES, highest, around.ravel()])
    if injection:
        measured = step_responses(grid, position, _measured_path(_CHECKED))
        omega, loci = _traced(partial(_measured_gain, measured, response), first)
        # The generator was stable on its test source, so these turns count its own growing modes.
        _, alone = _traced(lambda omega: measured.at(_measured_path(omega))[0] - np.eye(2), first)
        apart = _turns(alone) + int(((poles.real > _ASIDE) & (abs(poles) > _SLOWEST)).sum())
    else:
        omega, loci = _traced(lambda omega: response.at(_ASIDE + 1j * omega)[1], first)
        apart = int((poles.real > _ASIDE).sum())
    turns, shown = _turns(loci), (omega <= highest) & (omega >= _SLOWEST * injection)
    hertz, loci = omega[shown] / (2 * np.pi), loci[shown]
    distance, stable = abs(1 + loci).min(axis=1), turns + apart == 0
    free = all(g.inertia < np.inf for g in grid.generators)
    nearest, axes = _nearest(hertz, distance, free), ("frequency", "locus")
    summary = {
        "stable": (stable, "1", "whether the grid is stable in the steady state"),
        "margin": (distance[nearest] * (1 if stable else -1), "1", "least distance from -1"),
        "margin_frequency": (hertz[nearest], "Hz", "frequency of the margin, in the dq frame"),
        "encirclements": (turns, "1", "clockwise encirclements of -1"),
        "growing_apart": (apart, "1", "growing eigenvalues of the two sides, each by itself"),
        "growing": (turns + apart, "1", "growing eigenvalues of the whole grid"),
    }
    return xr.Dataset(
        {name: described((), *figure) for name, figure in summary.items()}
        | {
            "real_part": described(axes, loci.real, "1", "real part"),
            "imaginary_part": described(axes, loci.imag, "1", "imaginary part"),
        },
        {"frequency": described("frequency", hertz, "Hz", "frequency in the dq frame")},
        {"name": grid.name, "generator": label},
    )


def _poles(response: Response) -> np.ndarray:
    if response.matrix.shape[0] > _MOST_STATES:
        warnings.warn(
            f"this grid has over {_MOST_STATES:,} states, so the verdict assumes that each side "
            "is stable by itself, and may miss a sharp resonance. Confirm it with hl.modes.",
            AccuracyWarning,
            stacklevel=3,
        )
        return np.zeros(0, dtype=complex)
    return scipy.linalg.eigvals(splu(response.mass).solve(response.matrix.toarray()))


def _measured_path(omega: np.ndarray) -> np.ndarray:
    """The values of s at which runs can tell the admittance: round the origin, up to a limit."""
    omega = np.minimum(omega, 2 * np.pi * HIGHEST)
    return np.sqrt(np.maximum(_SLOWEST**2 - omega**2, _ASIDE**2)) + 1j * omega


def _measured_gain(measured: StepResponses, response: Response, omega: np.ndarray) -> np.ndarray:
    """Beyond the measured frequencies, the admittance falls as an inductor's does."""
    near = _measured_path(omega)
    s = near.real + 1j * omega
    return (near / s)[:, None, None] * measured.admittance(near) @ response.at(s)[0]


def _turns(loci: np.ndarray) -> int:
    """Clockwise round -1. The negative frequencies mirror the positive ones, and turn as far."""
    phase = np.unwrap(np.angle((1 + loci).prod(axis=1)))
    # Beyond the last point both sides are passive, so each locus goes straight to the real axis.
    return round((phase[0] - phase[-1] + np.angle(1 + loci[-1]).sum()) / np.pi)


def _traced(
    gain: Callable[[np.ndarray], np.ndarray], omega: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Adds points until the loci are smooth as seen from -1."""

    def loci_at(omega: np.ndarray) -> np.ndarray:
        return np.linalg.eigvals(gain(omega))

    loci = _joined(loci_at(omega))
    for _ in range(_HALVINGS):
        coarse = abs(np.log((1 + loci[1:]) / (1 + loci[:-1]))).max(axis=1) > _LARGEST_MOVE
        if not coarse.any():
            break
        after, middles = np.flatnonzero(coarse) + 1, (omega[1:] + omega[:-1])[coarse] / 2
        omega = np.insert(omega, after, middles)
        loci = _joined(np.insert(loci, after, loci_at(middles), axis=0))
    return omega, loci


def _joined(pairs: np.ndarray) -> np.ndarray:
    """Orders each pair so that it continues the one before."""
    gaps = pairs[:, 0] - pairs[:, 1]
    swapped = np.r_[0, np.cumsum((gaps[1:] * gaps[:-1].conj()).real < 0)] % 2 == 1
    return np.where(swapped[:, None], pairs[:, ::-1], pairs)


def _nearest(hertz: np.ndarray, distance: np.ndarray, free: bool) -> int:
    """With no infinite bus a locus starts at -1 itself. That is the free angle, and no danger."""
    falling = np.flatnonzero(np.diff(distance) < -1e-3 * distance[1:])
    first = int(np.append(falling, len(distance) - 1)[0]) if free else 0
    return first + int(distance[first:].argmin())
