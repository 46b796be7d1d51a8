"""The round-rotor machines with saturation, GENROU and GENROE."""

from __future__ import annotations

from hmmlab.devices.base import Value
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.machines.saturating import SaturatingMachine
from hmmlab.devices.saturation import exponential_share


class Genrou(SaturatingMachine):
    """`RoundRotor`, with both axes saturated by the magnitude of the subtransient flux."""

    dyr = Dyr("GENROU", "td01 td02 tq01 tq02 h d xd xq xd1 xq1 xd2 xl s10 s12")


class Genroe(SaturatingMachine):
    """`Genrou` with a saturation that grows as a power of the flux."""

    dyr = Dyr("GENROE", "td01 td02 tq01 tq02 h d xd xq xd1 xq1 xd2 xl s10 s12")

    def saturated_share(self, square: Value) -> Value:
        return exponential_share(square, *self.curve)
