"""The windings on one axis of a machine's rotor."""

from __future__ import annotations

from hmmlab.devices.base import Value


class RotorAxis:
    """A slow (`first`) and a fast (`second`) winding, from the standard parameters.

    This is the classical equivalent circuit, arranged so that it stays finite where
    x = x1 or x1 = x2. With t1 = 0 there is no first winding.
    """

    def __init__(self, x: Value, x1: Value, x2: Value, xl: Value, t1: Value, t2: Value) -> None:
        self.x, self.x1, self.x2, self.xl, self.t1, self.t2 = x, x1, x2, xl, t1, t2
        self.weight = (x2 - xl) / (x1 - xl)
        # The transient flux per unit of the first winding's flux.
        self.coupling = (x - x1) / (x - xl) if x > x1 else 1.0

    def transient(self, first: Value) -> Value:
        """The flux behind x1."""
        return self.coupling * first if self.t1 > 0 else 0.0

    def subtransient(self, first: Value, second: Value) -> Value:
        """The flux behind x2, or its rate from the windings' rates."""
        return self.weight * self.transient(first) + (1 - self.weight) * second

    def excitation(self, first: Value, second: Value, current: Value) -> Value:
        """The first winding's current without saturation, in units of the field voltage."""
        mutual = self.subtransient(first, second) - (self.x2 - self.xl) * current
        linked = (self.x - self.xl) * self.transient(first) - (self.x - self.x1) * mutual
        return linked / (self.x1 - self.xl)

    def steady_fluxes(self, subtransient: float, current: float) -> tuple[float, float]:
        """Both windings' fluxes in a steady state."""
        if not self.t1 > 0 and self.x > self.x2:
            return 0.0, subtransient / (1 - self.weight)
        transient = subtransient + (self.x1 - self.x2) * current
        return transient / self.coupling, transient - (self.x1 - self.xl) * current

    def drive(self, first: Value, second: Value, current: Value, forcing: Value) -> Value:
        """Set the windings' rates and return that of the subtransient flux.

        `forcing` is the first winding's voltage less its current.
        """
        second.rate = (self.transient(first) - second - (self.x1 - self.xl) * current) / self.t2
        if not self.t1 > 0:
            if self.x > self.x2:  # the iron's share of `forcing` falls to the only winding
                second.rate += forcing / ((1 - self.weight) * self.t2)
            return self.subtransient(0.0, second.rate)
        first.rate = forcing / (self.coupling * self.t1)
        return self.subtransient(first.rate, second.rate)
