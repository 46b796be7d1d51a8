"""Quadratic and exponential saturation through two points, as PSS/E defines them."""

from __future__ import annotations

import numpy as np

from hmmlab.devices.base import Model, Value
from hmmlab.devices.blocks import maximum
from hmmlab.errors import InputError

# A flux or voltage, and the extra excitation there as a share of it.
Point = tuple[Value, Value]


def saturates(first: Point, second: Point) -> bool:
    """A zero in either point switches saturation off."""
    return bool(first[0] * first[1] * second[0] * second[1] > 0)


def extra_excitation(flux: Value, first: Point, second: Point) -> Value:
    """B (flux − A)² above the knee A, with A and B such that it passes through both points."""
    if not saturates(first, second):
        return 0.0
    root1, root2 = ((level * share) ** 0.5 for level, share in (first, second))
    root = maximum(root1 + (root2 - root1) / (second[0] - first[0]) * (flux - first[0]), 0.0)
    return root * root


def exponential_share(square: Value, first: Point, second: Point) -> Value:
    """The extra excitation as a share of the flux: a power of it, through both points."""
    if not saturates(first, second):
        return 0.0
    exponent = np.log(second[1] / first[1]) / np.log(second[0] / first[0])
    return first[1] * (square / first[0] ** 2) ** (exponent / 2)


def require_rising(model: Model, first: Point, second: Point) -> None:
    (low, at_low), (high, at_high) = sorted((first, second))
    if saturates(first, second) and (low == high or low * at_low >= high * at_high):
        raise InputError(
            f"{type(model).__name__}: saturation must rise with the flux, as E S(E) with E, "
            f"but S({low:g}) = {at_low:g} and S({high:g}) = {at_high:g}"
        )
