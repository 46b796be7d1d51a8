"""The salient-pole machines with saturation, GENSAL and GENSAE."""

from __future__ import annotations

from hmmlab.devices.base import Value
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.machines.saturating import SalientMachine
from hmmlab.devices.saturation import exponential_share, extra_excitation
from hmmlab.devices.unit import Unit


class Gensal(SalientMachine):
    """`RoundRotor` with one q-axis damper, and the d axis saturated by the transient flux."""

    dyr = Dyr("GENSAL", "td01 td02 tq02 h d xd xq xd1 xd2 xl s10 s12")

    def saturated_xq(self, unit: Unit) -> float:
        return self.xq

    def saturation(self, flux_d: Value, flux_q: Value) -> tuple[Value, Value]:
        return extra_excitation(self.axes()[0].transient(self.psi_fd), *self.curve), 0.0


class Gensae(SalientMachine):
    """One q-axis damper, and both axes saturated by a power of the subtransient flux."""

    dyr = Dyr("GENSAE", "td01 td02 tq02 h d xd xq xd1 xd2 xl s10 s12")

    def saturated_share(self, square: Value) -> Value:
        return exponential_share(square, *self.curve)
