"""`hmm`: the paper's heterogeneous multiscale method on a grid."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hmmlab import checks
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.system import System
from hmmlab.devices.blocks import Oscillatory
from hmmlab.errors import InputError
from hmmlab.grid.model import Grid
from hmmlab.solvers.base import Solver, Verification
from hmmlab.solvers.hmm import averaging
from hmmlab.solvers.hmm.discrete import drift_of
from hmmlab.solvers.hmm.park import FRAMES, SPLITS, Park, park_for
from hmmlab.solvers.hmm.windows import Windows, alternate, new_windows
from hmmlab.solvers.recorder import Recorder
from hmmlab.solvers.series import SERIES_DEFAULTS, checked_series_options, new_series
from hmmlab.solvers.stepping import PAUSED, REACHED
from hmmlab.solvers.taylor import micro_steps

_WINDOW, _WINDOW_HZ = 0.0264, 60.0  # the paper's, in s, and its grids' frequency
_FIRST_MACRO_STEP = 1e-3  # s, after each event; the paper gives none
_OF_THE_MACRO_STEP = "period", "tol", "max_macro_step", "max_growth"
_OF_THE_MICRO_STEP = "step", "order", "defect"
_LARGEST_MISS = 0.02  # pu; a macro-step that lands further off is warned of
_LARGEST_DRIFT = 0.02  # pu of a voltage, or of a current's peak
# The ringing in a window is the error of a macro-step, and what is left out goes with its square.
_TAIL_ALLOWANCE = 300.0
_MOST_FORCING = 0.25  # cycles in a window, beyond which the kernel no longer sees a slope


class Hmm(Solver):
    """Full EMT around each event; between them, windows of it with macro-steps in between."""

    defaults = SERIES_DEFAULTS | {
        "window": _WINDOW,
        "period": None,
        "tol": None,
        "delay": 1.0,
        "split": "fast-inverter",
        "frame": "coi",
        "kernel_d": averaging.KERNEL_D,
        "max_macro_step": 0.04,
        "max_growth": averaging.MAX_GROWTH,
        "check": True,
    }
    remedy = (
        "The steps may be too long for this grid: shorten period or step, lower tol, "
        'or compare with method="taylor".'
    )

    @classmethod
    def preset(
        cls, settings: Mapping[str, Any], grid: Grid, options: dict[str, Any]
    ) -> dict[str, Any]:
        """The study's settings hold, but for those that the given options contradict."""
        # The kernel removes a ripple at the fundamental only if the window holds as many cycles.
        usual = _checked_window(settings.get("window", _WINDOW * (_WINDOW_HZ / grid.frequency)))
        window, kept = _checked_window(options.get("window", usual)), dict(settings)
        if any(options.get(name) is not None for name in _OF_THE_MACRO_STEP):
            kept |= {"period": None, "tol": None}
        else:
            options = {name: x for name, x in options.items() if name not in ("period", "tol")}
        if kept.get("period") is not None:
            kept["period"] = checks.number("period", kept["period"]) * (window / usual)
        if not options.keys().isdisjoint(_OF_THE_MICRO_STEP):
            kept["step"] = None
        given = kept | {"window": window} | options
        if "frame" in given:
            given["frame"] = _checked_frame(given["frame"], grid)
        return given

    @classmethod
    def checked(cls, options: dict[str, Any]) -> dict[str, Any]:
        given: dict[str, Any] = cls.defaults | options
        given["window"] = _checked_window(given["window"])
        control = _control(given)
        averaging.bump(given["kernel_d"])
        if not isinstance(given["check"], bool | np.bool_):
            raise InputError(f"check must be True or False, not {given['check']!r}")
        return checked_series_options(options) | {
            "window": given["window"],
            "period": None if control.tol else float(given["period"]),
            "tol": control.tol or None,
            "delay": checks.number("delay", given["delay"], at_least=0),
            "split": checks.choice("split", given["split"], SPLITS),
            "frame": given["frame"],
            "kernel_d": float(given["kernel_d"]),
            "max_macro_step": control.longest,
            "max_growth": control.growth,
            "check": bool(given["check"]),
        }

    def __init__(self, system: System, recorder: Recorder, options: dict[str, Any]) -> None:
        super().__init__(system, recorder, options)
        self.options = options
        order, window = options["order"], options["window"]
        self.series = new_series(system.layout, order, options["defect"], options["defect_states"])
        # A longer window gets more nodes, lest the kernel alias what it should remove.
        intervals = round(averaging.INTERVALS * max(window / _WINDOW, 1))
        self.kernel = averaging.kernel(window, averaging.bump(options["kernel_d"]), intervals)
        self.findings = {"landing_error": 0.0, "doubt": ""}

    def enter(self, interval: SwitchingInterval, state: np.ndarray, switched: float) -> None:
        super().enter(interval, state, switched)
        self._averaging_from = max(switched, 0.0) + self.options["delay"]
        if _needs_full_emt(interval):
            self._averaging_from = np.inf
        for ringing in _oscillatory(interval)[:1]:
            self._averaging_from = np.inf
            self.notes = [
                f"hmm ran in full EMT: its macro-steps would make {ringing} ring falsely."
            ]
        self._macro: tuple[Park, Windows] | None = None

    def advance(self, state: np.ndarray, stop: float, pause: float) -> int:
        system, now = self.interval.compiled, self.recorder.time
        self.series.tail_allowance = 1.0 if now < self._averaging_from else _TAIL_ALLOWANCE
        if now < self._averaging_from:
            end = min(stop, self._averaging_from)
            status = micro_steps(system, self.series, self.recorder, state, end, pause, 0.0)
            return PAUSED if status == REACHED and end < stop else status
        park, windows = self._macro = self._macro or self._prepared(now)
        status = alternate(system, self.series, self.recorder, park, windows, state, stop, pause)
        if self.recorder.macro_steps:
            self._review(windows)
        return status

    def verification(
        self, snapshots: Mapping[float, np.ndarray], decided: float
    ) -> Verification | None:
        """Steps that each land well can still drift, which only another method shows."""
        if self.findings["doubt"] or not (self.options["check"] and self.recorder.macro_steps):
            return None
        warning = (
            "the macro-steps of hmm have drifted: a run of auto {}. "
            'Lengthen delay, shorten the macro-steps, or use method="auto".'
        )
        return Verification(1e-3, _LARGEST_DRIFT, _LARGEST_DRIFT, warning, share=0.8)

    def _prepared(self, start: float) -> tuple[Park, Windows]:
        options = self.options
        park = park_for(self.interval, options["frame"], options["split"])
        fixed = options["step"] or 0.0
        drift, self.notes = drift_of(self.controllers, self.kernel)
        return park, new_windows(park, self.kernel, _control(options), fixed, start, drift)

    def _review(self, windows: Windows) -> None:
        """Explicit macro-steps can be wrong without diverging: note what says so."""
        miss, landed = windows.miss, windows.miss_time
        if miss > self.findings["landing_error"]:
            self.findings["landing_error"] = miss
            if miss > _LARGEST_MISS:
                self._doubt(f"the one to {landed:.4g} s missed a bus voltage by {miss:.2g} pu")
        for hertz in self.interval.topology.forcing:
            if hertz * self.options["window"] > _MOST_FORCING:
                self._doubt(f"an injection drives it at {hertz:g} Hz in the rotating frame")

    def _doubt(self, reason: str) -> None:
        self.findings["doubt"] = (
            f"the macro-steps of hmm do not follow this run: {reason}. "
            'Check the result with method="auto" or "taylor".'
        )


def _checked_window(window: Any) -> float:
    return checks.number("window", window, at_least=1e-3, at_most=10)


def _checked_frame(frame: Any, grid: Grid) -> str:
    if isinstance(frame, str) and frame in FRAMES:
        return frame
    try:
        return grid.generators[grid.generator_index(frame)].label
    except InputError as error:
        raise InputError(f'frame must be "coi", "synchronous" or a generator: {error}') from None


def _control(options: Mapping[str, Any]) -> averaging.StepControl:
    return averaging.step_control(
        options["window"],
        options["period"],
        options["tol"],
        _FIRST_MACRO_STEP,
        options["max_macro_step"],
        options["max_growth"],
    )


def _needs_full_emt(interval: SwitchingInterval) -> bool:
    """While a fault is on, or a pole waits for its current's zero."""
    return bool(interval.topology.waiting) or interval.topology.faulted


def _oscillatory(interval: SwitchingInterval) -> list[str]:
    """The states that are too fast for an explicit macro-step, and too slow to be averaged out."""
    system, live = interval.system, interval.topology.in_service
    states = zip(system.state_names, system.device_states, strict=False)
    return [name for name, s in states if isinstance(s.field, Oscillatory) and live[s.device]]
