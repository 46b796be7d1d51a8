import holoviews as hv
import numpy as np
import pytest
import xarray as xr

from hmmlab.plots import style, traces

TIME = np.arange(16001) * 1e-3


def test_envelope_of_a_60_hz_wave_is_its_amplitude():
    amplitude = 1 + 0.3 * np.sin(TIME)
    time, low, high = traces.envelope(TIME, amplitude * np.cos(2 * np.pi * 60 * TIME))
    np.testing.assert_allclose([-low, high], [1 + 0.3 * np.sin(time)] * 2, rtol=0.04)


def test_thinning_keeps_a_single_spike_and_a_gap():
    values = np.sin(TIME)
    values[5003], values[9000:9003] = 7, np.nan
    time, thin = traces.thinned(TIME, values, bins=100)
    assert len(time) < 220 and np.all(np.diff(time) > 0)
    assert thin[time == TIME[5003]] == 7
    assert time[np.isnan(thin)].tolist() == [9.0]


def test_an_envelope_holds_every_sample_at_every_time():
    values = np.where(TIME < 0.1, 1, 13 * np.exp(0.1 - TIME)) * np.cos(2 * np.pi * 60 * TIME)
    time, low, high = traces.envelope(TIME, values)
    assert (np.interp(TIME, time, low) <= values).all()
    assert (np.interp(TIME, time, high) >= values).all()


def test_a_curve_has_every_sample_or_limits_the_zoom(monkeypatch):
    signal = xr.DataArray(np.sin(377 * TIME), {"time": TIME})
    np.testing.assert_array_equal(traces.trace(signal)["value"], signal)
    assert hv.render(style.framed([traces.trace(signal)])).x_range.min_interval is None
    monkeypatch.setattr(traces, "MOST_SAMPLES", 8000)
    for figure in (traces.trace(signal), [traces.trace(signal), traces.trace(signal[:9])]):
        pixel = hv.render(style.framed(figure)).x_range.min_interval / style.WIDTH
        assert pixel == pytest.approx(16 / 2000)


def test_a_tripped_machine_and_an_empty_span_can_be_drawn():
    signal = xr.DataArray(np.where(TIME < 1, 1.0, np.nan), {"time": TIME})
    assert traces.trace(signal).range("value") == (1, 1)
    assert len(traces.trace(signal, span=(20, 21))) == 0


def test_micro_windows_are_the_resolved_stretches():
    resolved = xr.DataArray(np.array([1, 1, 0, 0, 1, 0, 1, 1], bool), {"time": np.arange(8.0)})
    assert traces.micro_windows(resolved).tolist() == [[0, 1], [4, 4], [6, 7]]
