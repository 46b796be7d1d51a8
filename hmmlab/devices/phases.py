"""Three-phase signals, for models that work phase by phase."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence

from hmmlab.devices.base import State, Value
from hmmlab.devices.blocks import where
from hmmlab.errors import InputError

_SIN_120 = 0.75**0.5


class PhaseState(State):
    """A state in each phase, such as a core's flux. In `equations` it is a `Phases`.

    `start` gives it a phasor, on whose sinusoids it starts, or three values that stand still.
    """


class Phases:
    """The values of phases a, b and c. `frame` is the angle by which a solver has turned α β."""

    def __init__(
        self,
        alpha: Value,
        beta: Value,
        zero: Value,
        frame: Value,
        set_rate: Callable[[Sequence[Value]], None] | None = None,
    ) -> None:
        self._square, self._zero, self._set_rate = alpha * alpha + beta * beta, zero, set_rate
        cos, sin = frame.cos(), frame.sin()
        alpha, beta = alpha * cos - beta * sin, alpha * sin + beta * cos
        rest = zero - 0.5 * alpha
        self._values = zero + alpha, rest + _SIN_120 * beta, rest - _SIN_120 * beta

    def __iter__(self) -> Iterator[Value]:
        return iter(self._values)

    def __getitem__(self, phase: int) -> Value:
        return self._values[phase]

    def plus(self, offset: Value) -> Phases:
        """The same, with this added to every phase."""
        other = copy.copy(self)
        a, b, c = (value + offset for value in self)
        other._zero, other._values, other._set_rate = self._zero + offset, (a, b, c), None
        return other

    def once_beyond(self, level: Value) -> list[Value]:
        """The three values, or zeros for as long as their envelope stays within ±`level`.

        A model that is idle within that level then does not keep a solver from long steps.
        """
        zero, found = self._zero, [0.0] * 3
        for square, margin in ((self._square, level - zero), (self._square, level + zero)):
            beyond = square > where(margin > 0, margin * margin, -1.0)
            found = [where(beyond, *pair) for pair in zip(self._values, found, strict=True)]
        return found

    def _rate(self, rates: Sequence[Value]) -> None:
        if self._set_rate is None:
            raise InputError("only a PhaseState has a rate in each phase")
        self._set_rate(rates)

    rate = property(fset=_rate, doc="Assign the three time derivatives.")


def from_phases(values: Sequence[Value], frame: Value) -> tuple[Value, Value, Value]:
    """α, β and zero."""
    if len(values := list(values)) != 3:
        raise InputError(f"three phases need three values, not {len(values)}")
    (a, b, c), cos, sin = values, frame.cos(), frame.sin()
    zero, beta = (a + b + c) / 3, (b - c) / (2 * _SIN_120)
    return (a - zero) * cos + beta * sin, beta * cos - (a - zero) * sin, zero
