"""The three things that an event can do: open poles, close poles, and add to a value."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

FROM_THE_START = -math.inf

Target = tuple[str, str]  # a kind of switch or value and a label, such as ("branch", "7-8:1")
Pole = tuple[int, str]  # an end and a phase. Only a branch has an end 1.


class Order(NamedTuple):
    """A pole's order to open."""

    time: float
    at_zero: bool  # it waits for a zero of its current
    count: int  # type: ignore[assignment]  # of the orders that this switch has had in the run


# The state of a switch: the order of each pole that is to be open.
Orders = Mapping[Pole, Order]


def poles(phases: str = "abc", ends: Sequence[int] = (0,)) -> tuple[Pole, ...]:
    return tuple((end, phase) for end in ends for phase in phases)


@dataclass(frozen=True)
class Action:
    time: float
    target: Target

    def applied(self, states: Sequence[Any]) -> Any:
        """The target's next state, given all that it has had."""
        raise NotImplementedError

    def obstacle(self, state: Any) -> tuple[str, bool] | None:
        """Why it does nothing in this state, and whether that is the user's mistake."""
        return None

    @property
    def chops(self) -> bool:
        """Whether it cuts a current off at once."""
        return False


@dataclass(frozen=True)
class Open(Action):
    poles: tuple[Pole, ...] = poles()
    at_zero: bool = True

    def applied(self, states: Sequence[Orders]) -> Orders:
        orders = dict(states[-1]) if states else {}
        count = max((order.count for state in states for order in state.values()), default=0)
        order = Order(self.time, self.at_zero, count + (self.time > FROM_THE_START))
        return orders | dict.fromkeys(self._moved(orders), order)

    def obstacle(self, state: Orders | None) -> tuple[str, bool] | None:
        if state is None or not self.poles or self._moved(state):
            return None
        if all(state[pole].time == FROM_THE_START for pole in self.poles):
            return "is out of service", True
        return "is already open", False

    @property
    def chops(self) -> bool:
        return not self.at_zero and self.time > FROM_THE_START

    def _moved(self, orders: Orders) -> list[Pole]:
        """An order to open at once overtakes one that waits."""
        return [p for p in self.poles if p not in orders or orders[p].at_zero > self.at_zero]


@dataclass(frozen=True)
class Close(Action):
    poles: tuple[Pole, ...] = poles()
    must_be_open: bool = False

    def applied(self, states: Sequence[Orders]) -> Orders:
        return {p: o for p, o in states[-1].items() if p not in self.poles} if states else {}

    def obstacle(self, state: Orders | None) -> tuple[str, bool] | None:
        if self.must_be_open and set(self.poles).isdisjoint(state or ()):
            return "is already closed", True
        return None


@dataclass(frozen=True)
class Add(Action):
    amount: Any

    def applied(self, states: Sequence[Any]) -> Any:
        return states[-1] + self.amount if states else self.amount
