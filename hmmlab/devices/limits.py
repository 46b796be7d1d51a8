"""The check that a device can reach the power flow's point within its limits."""

from __future__ import annotations

from hmmlab.devices.base import Model
from hmmlab.errors import InputError

_ROUNDING = 1e-9


class OutsideLimitError(InputError):
    """To start in the steady state, `model` needs its parameter `limit` moved as far as `needed`.

    `limit` is None where no parameter would help.
    """

    def __init__(self, model: Model, quantity: str, needed: float, limit: str | None) -> None:
        beyond = "which it cannot give. Change"
        if limit:
            beyond = f"beyond {limit} = {getattr(model, limit):g}. Change {limit}, or"
        super().__init__(
            f"{type(model).__name__} cannot start at rest: its {quantity} would be {needed:.4g} "
            f"pu, {beyond} the generator's mva or mw, with grid.with_parameters."
        )
        self.model, self.quantity, self.needed, self.limit = model, quantity, needed, limit

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return InputError, self.args  # a worker sends back the message alone


def require_within(
    model: Model, quantity: str, value: float, low: str | None = None, high: str | None = None
) -> None:
    """In `start`: refuse a `value` outside the parameters named `low` and `high`."""
    if low is not None and value < getattr(model, low) - _ROUNDING:
        raise OutsideLimitError(model, quantity, value, low)
    if high is not None and value > getattr(model, high) + _ROUNDING:
        raise OutsideLimitError(model, quantity, value, high)
