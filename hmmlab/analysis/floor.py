"""How much of each mode's damping is the X/R floor's."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.sparse.linalg import splu

from hmmlab.circuit.circuit import FIXED, Stamps
from hmmlab.errors import AccuracyWarning
from hmmlab.solvers.auto.linear import Linearised

_DECIDES = 0.5  # the share of a mode's damping from which the floor decides it
_DIRECT = 2.0  # Hz in the phases; a slower mode is a direct current, which the floor is there for
_FASTEST = 10.0  # 1/s; a mode that decays faster is well damped with half of that too
_MOST_NAMED = 3


def floor_damping(linearised: Linearised, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By how much each mode's growth rate would rise without the floor, to first order, in 1/s.

    The columns are the modes' vectors, for the matrix with its mass solved out.
    """
    interval, states = linearised.interval, linearised.states
    system = interval.system
    if not system.circuit.floor_entries:
        return np.zeros(right.shape[1])
    stamps = Stamps.joined(system.circuit.floor_entries)
    stamps = stamps.where(np.isin(stamps.owners, [FIXED, *interval.topology.present]))
    floor = interval.factors.scaled(system.assembly.coupling_of(stamps).triplets)
    forces = floor.matrix(system.layout.width)[states][:, states] @ right
    mass = splu(linearised.mass())
    rates = mass.solve(forces.real) + 1j * mass.solve(forces.imag)
    with np.errstate(all="ignore"):  # a repeated mode may lack vectors of its own
        return np.nan_to_num(-((left.conj() * rates).sum(0) / (left.conj() * right).sum(0)).real)


def say_what_the_floor_decides(values: np.ndarray, added: np.ndarray, fundamental: float) -> str:
    """Names the lightly damped modes that owe most of their damping to it, and warns of those
    that are no direct current. `values` are their eigenvalues, and `added` the floor's damping."""
    hertz, decay = abs(values.imag) / (2 * np.pi), -values.real
    decided = (decay > 0) & (decay < _FASTEST) & (added > _DECIDES * decay)
    if not decided.any():
        return ""
    direct = abs(hertz - fundamental) < _DIRECT
    ringing = np.flatnonzero(decided & ~direct)
    named = ringing if len(ringing) else np.flatnonzero(decided)
    named = named[np.argsort((decay - added)[named])]
    listed = "; ".join(
        f"{hertz[i]:.4g} Hz ({-decay[i]:.2g} 1/s, and about {added[i] - decay[i]:z.2f} without it)"
        for i in named[:_MOST_NAMED]
    )
    text = (
        f"the X/R floor, which gives a branch of X/R over 100 the resistance X/100 away from the "
        f"fundamental, decides the damping of {len(named)} mode{'s' * (len(named) > 1)}: {listed}. "
        "Give those branches their real resistance, or use grid.with_xr_floor(False)."
    )
    if len(ringing):
        warnings.warn(text, AccuracyWarning, stacklevel=3)
    return text
