"""A transformer's core, as three single-phase ones with a curve of two slopes."""

from __future__ import annotations

from hmmlab.devices.base import Component, Parameter, Setpoint, State, Value, element
from hmmlab.devices.blocks import clip, lag, maximum
from hmmlab.devices.phases import PhaseState
from hmmlab.devices.unit import Unit
from hmmlab.errors import InputError

_HOLDING = 30.0  # 1/s, at which a direct flux moves from `alternating` to `direct`
_ROUNDED = 0.005  # pu on each side of the knee; a corner would make the grid ring at its bandwidth
# A slow change of voltage looks like a direct flux below this, in pu. Only a share of it is moved.
_FAINT, _FAINT_SHARE = 2e-3, 0.03
_RESET = 200.0  # 1/s, at which the flux returns to the residual one in a disconnected transformer


class SaturableCore(Component):
    """Its flux is the sum of two states, so that an offset does not hold a solver to short steps.

    `alternating` stands still in a rotating frame, and `direct` in the phases. Only the first draws
    the magnetizing current, so a residual flux lasts with no current, as hysteresis lets it.
    """

    knee = Parameter(1.2, "pu", "flux at which it saturates", above=0)
    x_air = Parameter(0.3, "pu", "reactance beyond the knee", above=0)
    magnetizing = Parameter(0.005, "pu", "current for each pu of flux below the knee", at_least=0)
    residual_a = Parameter(0.0, "pu", "flux of phase a when it is dead")
    residual_b = Parameter(0.0, "pu", "flux of phase b when it is dead")
    residual_c = Parameter(0.0, "pu", "flux of phase c when it is dead")
    disconnected = Setpoint("", "1 while every pole of its transformer is open")

    alternating = PhaseState("pu", "alternating flux")
    direct = State("pu", "direct flux in each phase")
    offset = State("pu²", "mean square of the direct flux that is still in `alternating`")

    def start(self, unit: Unit) -> None:
        if abs(unit.v_phasor) >= self.knee - _ROUNDED:
            raise InputError(
                f"its knee, {self.knee:g} pu, is not above the flux of {abs(unit.v_phasor):.4g} pu "
                "that the power flow gives it, so it has no steady state to start from"
            )
        self.alternating, self.offset, self.disconnected = unit.v_phasor / 1j, 0.0, 0.0
        self.direct = [0.0] * 3 if abs(unit.v_phasor) > 1e-6 else self._residual

    def equations(self, unit: Unit) -> None:
        voltages, fluxes = list(unit.phase_voltages), list(self.alternating)
        # Both are zero in a balanced steady state at any frequency. A dead phase keeps its flux.
        in_phase = 2 / 3 * sum(v * flux for v, flux in zip(voltages, fluxes, strict=True))
        offset = lag(self.offset, in_phase * in_phase, 1 / _HOLDING) ** 2
        in_phase *= (offset + _FAINT_SHARE * _FAINT**4) / (offset + _FAINT**4)
        common, reset = sum(fluxes) / 3, _RESET * self.disconnected
        rates, currents = [], []
        for phase, (v, flux) in enumerate(zip(voltages, fluxes, strict=True)):
            direct, moved = element(self.direct, phase), _HOLDING * (in_phase + common * v) * v
            rates.append(unit.omega0 * v - moved - reset * flux)
            direct.rate = moved + reset * (self._residual[phase] - direct)
            whole = self.alternating.plus(direct).once_beyond(self.knee - _ROUNDED)[phase]
            beyond = _ramp(whole - self.knee) - _ramp(-whole - self.knee)
            currents.append(self.magnetizing * flux + (1 / self.x_air - self.magnetizing) * beyond)
            unit.report(**{f"core_flux/{phase}": flux + direct})
        self.alternating.rate = rates
        unit.draw_phases(*currents)

    @property
    def _residual(self) -> list[float]:
        return [self.residual_a, self.residual_b, self.residual_c]


def _ramp(x: Value) -> Value:
    """max(x, 0), with its corner rounded."""
    within = clip(x + _ROUNDED, 0.0, 2 * _ROUNDED)
    return within * within / (4 * _ROUNDED) + maximum(x - _ROUNDED, 0.0)
