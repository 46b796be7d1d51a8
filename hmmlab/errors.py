"""What hmmlab raises and warns."""

from __future__ import annotations

from typing import Any


class InputError(ValueError):
    """A file, label or parameter that cannot be used. The message names it."""


class SimulationError(RuntimeError):
    """A run that diverged at `time`, first in `state`. `result` holds the run up to then."""

    def __init__(
        self, message: str, time: float = float("nan"), state: str = "", result: Any = None
    ) -> None:
        super().__init__(message)
        self.time = time
        self.state = state
        self.result = result


class AccuracyWarning(UserWarning):
    """A result is in doubt: its steps do not follow the solution, or a state is impossible."""


class OscillationWarning(UserWarning):
    """The grid has a growing oscillation."""


class SubstitutionWarning(UserWarning):
    """An import replaced or left out something that the files hold."""


class ProtectionWarning(UserWarning):
    """A relay or a breaker could not do what it was set to."""


class OvervoltageWarning(UserWarning):
    """A bus stays at a voltage which no real grid would bear."""
