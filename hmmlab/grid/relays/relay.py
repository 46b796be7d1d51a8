"""A relay: when a measurement stays past a limit, events happen."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.grid.actions import Action
from hmmlab.grid.data import GridData
from hmmlab.grid.events import Event, as_events, event_from
from hmmlab.grid.relays.measurement import MEASUREMENTS, Measurement


@dataclass(frozen=True)
class Relay(Event):
    """Operates once, when a quantity has stayed `below` or `above` a limit for `delay` seconds.

    `quantity` is a bus's "frequency" (Hz) or "voltage" (RMS, pu); a branch's "current" (RMS, pu)
    or "impedance" (pu), at the end named first; or a model's "timer" or "state", such as
    "2:1/governor.overload". The events of `then` follow, each `at` counted from the operation.
    The relay watches from the time `at` on.
    """

    quantity: str
    where: Any
    below: float | None = None
    above: float | None = None
    delay: float = 0.0
    then: Sequence[Event] = ()
    at: float = 0.0

    def __post_init__(self) -> None:
        quantity = str(self.quantity).strip().lower()
        object.__setattr__(
            self, "quantity", checks.choice("relay quantity", quantity, MEASUREMENTS)
        )
        self._times()
        self._number("delay", at_least=0)
        if self.below is None and self.above is None:
            if self.measurement.usual_above is None:
                raise InputError(f"Relay on {self.place}: give a limit, `below` or `above`")
            object.__setattr__(self, "above", self.measurement.usual_above)
        for name in ("below", "above"):
            if getattr(self, name) is not None:
                self._number(name)
                if not getattr(self, name) > self.measurement.least:
                    raise InputError(
                        f"Relay on {self.place}: {name} must be above {self.measurement.least:g}, "
                        f"not {getattr(self, name):g}. It is in {self.measurement.units}."
                    )
        if self.below is not None and self.above is not None and self.below >= self.above:
            raise InputError(
                f"Relay on {self.place}: every value is below {self.below:g} or above "
                f"{self.above:g}, so it would always operate"
            )
        then: Any = self.then
        if isinstance(then, list | tuple):  # as a study file or a stored result has them
            then = [event_from(one) if isinstance(one, Mapping) else one for one in then]
        object.__setattr__(self, "then", tuple(as_events(then)))

    @property
    def measurement(self) -> type[Measurement]:
        return MEASUREMENTS[self.quantity]

    @property
    def place(self) -> str:
        return f"{self.quantity} {self.where}"

    @property
    def consequences(self) -> Sequence[Event]:
        return self.then

    @property
    def condition(self) -> str:
        """Such as "below 59 Hz for 0.1 s"."""
        limits = {"below": self.below, "above": self.above}
        units = self.measurement.units
        past = " or ".join(
            f"{side} {x:g} {units}".strip() for side, x in limits.items() if x is not None
        )
        return f"{past} for {self.delay:g} s" if self.delay else past

    equipment = None

    def on(self, grid: GridData) -> Self:
        try:
            where = self.measurement.located(grid, self.where)
            return replace(self, where=where, then=[event.on(grid) for event in self.then])
        except InputError as error:
            raise InputError(f"Relay on {self.place}: {error}") from None

    def check_among(self, timed: Sequence[Any], events: Sequence[Any], grid: GridData) -> None:
        self.measurement.check_among(self.where, events, grid)

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        return iter(())
