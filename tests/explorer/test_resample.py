"""Resampling, against waves whose amplitude is known."""

import numpy as np
import pytest

from hmmlab.plots.explorer.resample import magnitude, slow_shapes, wave_shapes, within

BINS = 900


def wave(time, frequency=60.0, amplitude=1.0):
    """Three phases, as (time, phase)."""
    angle = 2 * np.pi * (frequency * time[:, None] - np.arange(3) / 3) + 0.3
    return np.reshape(amplitude, (-1, 1)) * np.cos(angle)


def shapes(time, phases, frequency=60.0):
    return wave_shapes(time, phases[:, 0], BINS, frequency, magnitude(phases))


@pytest.mark.parametrize("nominal", [16.7, 50, 60])
@pytest.mark.parametrize("sample", [1e-4, 1e-3, 2.5e-3, 1e-2, 1 / 60, 0.05])
@pytest.mark.parametrize("duration", [3, 15, 54])  # at 15 s, a pixel is exactly one cycle
def test_a_steady_wave_is_a_flat_band(nominal, sample, duration):
    time = np.arange(0, duration, sample)
    drawn = shapes(time, wave(time, nominal * 1.001), nominal)
    _, low, high = drawn.band
    assert drawn.line is None
    np.testing.assert_allclose([-low, high], 1, atol=3e-4)


@pytest.mark.parametrize("sample", [1e-3, 1e-2])
def test_a_short_dip_and_a_spike_survive_in_a_long_run(sample):
    time = np.arange(0, 200, sample)
    phases = wave(time, amplitude=np.where((time > 50) & (time < 50.05), 0.2, 1))
    phases[round(120 / sample)] = [3, -1.5, -1.5]
    at, _, high = shapes(time, phases).band
    assert len(at) <= 2 * BINS + 4
    assert (high.min(), at[high.argmin()]) == pytest.approx((0.2, 50.025), abs=0.02)
    assert (high.max(), at[high.argmax()]) == pytest.approx((3, 120), abs=0.02)


def test_a_true_oscillation_of_the_amplitude_is_kept():
    time = np.arange(0, 2, 1e-3)
    at, _, high = shapes(time, wave(time, amplitude=1 + 0.01 * np.sin(2 * np.pi * 3 * time))).band
    at, high = at[1:-1], high[1:-1]  # the ends only reach to the chart's edges
    np.testing.assert_allclose(high, 1 + 0.01 * np.sin(2 * np.pi * 3 * at), atol=2e-3)


def test_ringing_moves_no_crest_further_than_the_samples_can_miss_it():
    time = np.arange(0, 2, 1e-3)
    values = np.random.default_rng(0).uniform(-1, 1, len(time))
    _, low, high = wave_shapes(time, values, BINS, 60).band
    assert values.max() <= high.max() <= 1.0181 * values.max()
    assert values.min() >= low.min() >= 1.0181 * values.min()


def test_a_few_cycles_are_their_samples():
    time = np.arange(0, 0.1, 1e-3)
    drawn = shapes(time, wave(time))
    np.testing.assert_array_equal(drawn.line, [time, wave(time)[:, 0]])
    np.testing.assert_array_equal(drawn.dots, drawn.line)


def test_sparse_samples_are_never_joined():
    time = np.r_[np.arange(0, 0.2, 1e-3), np.arange(0.21, 0.3, 1e-2)]
    at, values = shapes(time, wave(time)).line
    assert np.diff(at)[np.isfinite(np.diff(values))].max() < 1.01e-3
    one_phase = wave_shapes(time[-9:], wave(time)[-9:, 0], BINS, 60)
    assert one_phase.sparse and one_phase.line is None and np.isnan(one_phase.band[1:]).all()


def test_a_slow_signal_keeps_its_peaks():
    time = np.arange(0, 100, 1e-3)
    values = np.random.default_rng(1).normal(size=len(time))
    _, kept = slow_shapes(time, values, BINS).line
    assert len(kept) <= 2 * BINS + 2
    assert (kept.min(), kept.max()) == (values.min(), values.max())


def test_a_span_reaches_one_sample_past_each_edge():
    time = np.arange(10.0)
    assert time[within(time, (2.5, 4.5))].tolist() == [2, 3, 4, 5]
    assert time[within(time, (2.2, 2.4))].tolist() == [2, 3]
    assert not len(time[within(time, (11, 12))])
