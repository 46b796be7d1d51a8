"""Rate feedback around a regulator that passes a part of its input at once."""

from __future__ import annotations

from typing import NamedTuple

from hmmlab.devices.base import Value


class Path(NamedTuple):
    """A chain of linear blocks at one instant: its output is direct · input + delayed."""

    direct: Value = 1.0
    delayed: Value = 0.0

    def lead_lag(self, state: Value, t_lead: Value, t_lag: Value) -> Path:
        if not t_lag > 0:
            return self
        share = t_lead / t_lag
        return Path(share * self.direct, share * self.delayed + (1 - share) * state)

    def times(self, gain: Value) -> Path:
        return Path(gain * self.direct, gain * self.delayed)

    def output(self, signal: Value) -> Value:
        return self.direct * signal + self.delayed

    def input_in_loop(self, error: Value, gain: Value) -> Value:
        """The input that equals error − gain · output.

        Limits in the path are then exact if they are applied to this input, in their demand.
        """
        return (error - gain * self.delayed) / (1 + gain * self.direct)
