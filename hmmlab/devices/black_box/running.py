"""One device's box during a run: its start, its messages, and its state for snapshots."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterable
from contextlib import closing, suppress

import numpy as np

from hmmlab.devices.base import Model
from hmmlab.devices.black_box.field import BlackBox
from hmmlab.devices.black_box.instance import MESSAGE, OK, BoxError, Instance, text
from hmmlab.errors import InputError

_MOST_MESSAGES = 5
_TRIAL = 40  # samples


class RunningBox:
    def __init__(self, box: BlackBox, model: Model, label: str, real_states: np.ndarray) -> None:
        self.box, self.name, self.real_states = box, f"{box} of {label}", real_states
        self._parameters = box.values(model)
        self._outputs = list(box.initial_outputs(getattr(model, box.field)).values())
        self.messages: list[str] = []
        self.failure: tuple[float, str] | None = None  # when, and what

    def start(self, inputs: list[float]) -> None:
        """Load and initialise it, at its own time 0."""
        self._inputs = inputs
        try:
            self.instance = self._started(self.real_states)
        except BoxError as error:
            raise InputError(f"{self.name}: {error}") from None
        self.close = weakref.finalize(self, self.instance.close)
        self.messages = [f"{self.name}: {message}" for message in self.instance.messages]

    def report(self, status: int, time: float) -> bool:
        """Note a step's status, which is not OK. Returns whether later messages are wanted."""
        instance, labels = self.instance, self.box.description.outputs
        said = text(instance.record.message)
        if status == MESSAGE:
            self.messages.append(f"{self.name} says at {time:.6g} s: {said}")
            return len(self.messages) < _MOST_MESSAGES
        outputs = zip((x for v in labels for x in v.labels), instance.outputs.read(), strict=True)
        faults = [f"its output {name} is {x}" for name, x in outputs if not math.isfinite(x)]
        reasons = text(instance.record.error), ", ".join(faults), said, f"it returned {status}"
        if all(map(math.isfinite, instance.inputs.read())):  # or the grid has diverged first
            self.failure = (
                time,
                f"{self.name} failed at {time:.6g} s: {next(filter(None, reasons))}",
            )
        return False

    def save(self) -> bytes | None:
        """Its state, behind a mark of the file that it is of."""
        try:
            state = None if self.failure else self.instance.save()
        except BoxError:
            return None
        return None if state is None else self._mark + state

    def restore(self, state: bytes | None) -> None:
        problem = self.hidden_state()
        if not problem and state is None:
            problem = "the result does not hold its state"
        elif not problem and state is not None and not state.startswith(self._mark):
            problem = "its file has changed since the result was made"
        try:
            if problem or state is None:
                raise BoxError(problem)
            self.instance.restore(state.removeprefix(self._mark))
        except BoxError as error:
            raise InputError(
                f"{self.name} cannot start again within a run: {error}. Simulate the study from "
                "time 0, with the `sample` times and the duration that you need."
            ) from None

    def hidden_state(self) -> str:
        """Why a saved state would not bring it back, as a trial on two further instances shows."""
        if "_hidden" not in vars(self):
            try:
                with closing(self._started()) as one, closing(self._started()) as other:
                    self._hidden = self._compare(one, other)
            except BoxError as error:
                self._hidden = str(error)
        return self._hidden

    def first_jump(self, read: Iterable[int]) -> str:
        """How its first sample would move one of these outputs, if by over 5 % of the largest."""
        with suppress(BoxError), closing(self._started()) as trial:
            if trial.step(trial.record) in (OK, MESSAGE):
                labels = [x for v in self.box.description.outputs for x in v.labels]
                moves = [(labels[i], self._outputs[i], trial.outputs.read()[i]) for i in read]
                scale = max([0.02, *(abs(before) for _, before, _ in moves)])
                for name, before, after in moves:
                    if before and abs(after - before) > 0.05 * scale:
                        return f"its first sample moves {name} from {before:.4g} to {after:.4g}"
        return ""

    @property
    def _mark(self) -> bytes:
        return bytes.fromhex(self.box.digest[:16])

    def _started(self, real_states: np.ndarray | None = None) -> Instance:
        instance = self.box.instance(real_states)
        try:
            instance.inputs.write(self._inputs)
            instance.outputs.write(self._outputs)
            instance.initialize(self._parameters, 0.0)
        except BaseException:
            instance.close()
            raise
        return instance

    def _compare(self, one: Instance, other: Instance) -> str:
        if one.save() is None:
            return (
                "it does not offer to save its state (canGetAndSetFMUstate, canSerializeFMUstate)"
            )
        if one.shows_memory and one.save() != other.save():
            return "its states differ from one instance to the next, as pointers to its memory do"
        self._outputs_in_trial(one, 0)
        other.restore(one.save() or b"")
        ends = [self._outputs_in_trial(instance, _TRIAL) for instance in (one, other)]
        same = np.array_equal(ends[0], ends[1], equal_nan=True)
        return "" if same else "it keeps a part of its state outside what it saves"

    def _outputs_in_trial(self, instance: Instance, first: int) -> list[list[float]]:
        """With each input 1 % about its initial value."""
        outputs = []
        for sample in range(first, first + _TRIAL):
            waves = np.sin(sample * np.sqrt(np.arange(2, len(self._inputs) + 2)))
            instance.inputs.write(
                (self._inputs + 0.01 * waves * (1 + np.abs(self._inputs))).tolist()
            )
            instance.record.time = sample * self.box.period
            if instance.step(instance.record) not in (OK, MESSAGE):
                break
            outputs.append(instance.outputs.read())
        return outputs
