import pytest

import hmmlab as hl
from hmmlab.plots import spectrum


def layers(figure):
    return {layer.label: layer for layer in figure}


def test_only_a_growing_mode_is_ringed():
    calm = hl.load("kundur_ibr")
    assert "growing" not in layers(spectrum.spectrum(hl.modes(calm)))
    detuned = calm.with_parameters("1:1", t_ff=0.02, ki_i=30, kp_i=0.28)
    (ringed,) = layers(spectrum.spectrum(hl.modes(detuned)))["growing"].array([0, 1])
    assert ringed == pytest.approx([2.2606, 13.592], abs=2e-3)


def test_the_local_swing_mode_is_shown_as_its_two_machines():
    modes = hl.modes(hl.load("kundur_ibr"))
    local = modes.isel(mode=abs(modes.frequency - 1.122).argmin("mode"))
    states = spectrum.participation(local, count=4).dimension_values("state")
    assert {state.split("/")[0] for state in states} == {"3:1", "4:1"}
