"""The base of the models that make up a WECC plant."""

from __future__ import annotations

from typing import Any, ClassVar

from hmmlab.devices.base import Model, Parameter, Value
from hmmlab.devices.dyr import Reading
from hmmlab.devices.inverters.wecc.blocks import NO_LIMIT, Point, used_points
from hmmlab.devices.unit import Unit
from hmmlab.errors import InputError


class PlantUnit(Unit):
    """Declares the signals that the models of a plant leave on their `Unit` for each other.

    They also use `v`, `pe`, `pm` and `speed`, which is the PLL's frequency deviation here.
    """

    qe: Value  # reactive power
    own_current: tuple[Value, Value]  # α and β
    t_m: Value  # the shortest filter of a measurement
    t_lead: Value  # the part of t_m that the filter trv cancels
    dip: Value  # 1 while the voltage is outside the electrical control's band
    p_ref: Value  # from the plant control
    q_ref: Value
    torque_order: Value  # the torque control's initial power order
    p_order: Value  # from the electrical control
    ip_command: Value
    iq_command: Value
    generator_speed: Value
    turbine_speed: Value
    speed_ref: Value
    pitch: Value


class Flag(Parameter):
    """A switch in a diagram."""

    def checked(self, name: str, value: Any) -> float:
        number = super().checked(name, int(value) if isinstance(value, bool) else value)
        if number not in (0, 1):
            raise InputError(f"{name} must be 0 or 1, not {number:g}")
        return number


class Part(Model, family=True):
    # Pairs of parameters, the lower first. Files write them with either sign, or as zeros for none.
    dead_bands: ClassVar[tuple[tuple[str, str], ...]] = ()
    rate_limits: ClassVar[tuple[tuple[str, str], ...]] = ()

    @classmethod
    def from_dyr(cls, record: Reading) -> Model:
        values = record.values
        for pair in (*cls.dead_bands, *cls.rate_limits):
            for name, sign in zip(pair, (-1, 1), strict=True):
                if values[name] * sign < 0:
                    values[name] = -values[name]
                    record.note(
                        f"{record.name} has {name.upper()} with the wrong sign: it is turned"
                    )
                elif values[name] == 0 and pair in cls.rate_limits:
                    values[name] = sign * NO_LIMIT
                    record.assume(f"{record.name} with {name.upper()} = 0 has no such rate limit")
        return super().from_dyr(record)

    def check(self) -> None:
        for low, high in (*self.dead_bands, *self.rate_limits):
            if not getattr(self, low) <= 0 <= getattr(self, high):
                raise InputError(
                    f"{type(self).__name__}: zero must lie between {self._described(low)} and "
                    f"{self._described(high)}"
                )

    def table(self, x: str, y: str) -> list[Point]:
        """The points of the parameters x1, y1 to x4, y4."""
        return used_points([(getattr(self, f"{x}{k}"), getattr(self, f"{y}{k}")) for k in "1234"])

    def require_table(self, x: str, y: str) -> None:
        self.require_ascending(*(f"{x}{k + 1}" for k in range(len(self.table(x, y)))))
