"""What the driver asks of a method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.system import System
from hmmlab.grid.model import Grid
from hmmlab.solvers.controllers import Controllers
from hmmlab.solvers.recorder import Recorder


class Oscillation(NamedTuple):
    """A mode that was found to grow."""

    time: float  # s
    frequency: float  # Hz, in the rotating frame
    growth_rate: float  # 1/s
    devices: list[str]  # those that take part, the most involved first
    assumed: str = ""  # a sentence on the loops that it depends on and that no data give

    def __str__(self) -> str:
        return (
            f"an oscillation of {self.frequency:.4g} Hz grows at {self.growth_rate:.3g} 1/s from "
            f"about {self.time:.3g} s on, in {', '.join(self.devices) or 'the network'}. "
            f"The run follows it; hl.modes shows the modes of the steady state. {self.assumed}"
        ).strip()


class Verification(NamedTuple):
    """A run of `auto` to check a result by, and how far the two may differ."""

    tol: float
    voltage: float  # pu
    current: float  # as a share of its peak
    warning: str  # with {} for how the second run differs
    share: float  # of the first run's work, which it may take
    until: float = np.inf  # s: the end of what is in doubt


class Solver:
    """One run of a method. Pausing and sampling must not change its steps."""

    defaults: ClassVar[dict[str, Any]]
    # The shortest time constant, in seconds, that a fault's resistance may bring.
    fastest = 5e-7
    # Steps above the micro-solver's count as the middle gear up to this many seconds.
    longest_middle_step = 0.0
    step = 0.0  # s, of a method whose step is fixed
    # What to tell the user when a run diverges.
    remedy = "Check the parameters of the devices there."

    @classmethod
    def preset(
        cls, settings: Mapping[str, Any], grid: Grid, options: dict[str, Any]
    ) -> dict[str, Any]:
        """The given options, with those that follow from the study's settings and its grid."""
        return {**settings, **options}

    @classmethod
    def checked(cls, options: dict[str, Any]) -> dict[str, Any]:
        """Every option, from the given ones, whose names are known. Raises `InputError`."""
        raise NotImplementedError

    def __init__(self, system: System, recorder: Recorder, options: dict[str, Any]) -> None:
        self.system, self.recorder = system, recorder
        self.controllers = Controllers(system)
        recorder.clocks = self.controllers.clocks
        states = system.device_states
        recorder.watch.follow({s.index: s.field.physical for s in states if s.field.physical})
        self.findings: dict[str, Any] = {}  # further attributes of the result
        self.notes: list[str] = []  # what the user should know of the method in this run
        self.oscillations: list[Oscillation] = []

    def enter(self, interval: SwitchingInterval, state: np.ndarray, switched: float) -> None:
        """Go on under new equations. The last switching, if any (else -inf), was at `switched`."""
        self.interval = interval

    def advance(self, state: np.ndarray, stop: float, pause: float) -> int:
        """Step `state` and `recorder.time` on, never past `stop`. Returns why it ended."""
        raise NotImplementedError

    def verification(
        self, snapshots: Mapping[float, np.ndarray], decided: float
    ) -> Verification | None:
        """What this finished run needs to be trusted, if anything.

        A threshold on its samples last `decided` its course at that time, or never at -inf.
        """
        return None

    def steps_in_force(self) -> tuple[float, float]:
        """The micro- and the macro-step to note beside the run's last sample."""
        recorder, taken = self.recorder, self.recorder.output.cursor
        if taken:
            return recorder.output.steps[0, taken - 1], recorder.output.steps[1, taken - 1]
        return recorder.micro_time / max(recorder.micro_steps, 1), np.nan
