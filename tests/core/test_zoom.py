"""Starting again within a stored result."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hmmlab as hl
from hmmlab.results.compare import errors
from hmmlab.simulation.serialization import study_of

EVENTS = [hl.Fault(7, 0.1, 0.08, phases="bc"), hl.BranchTrip("8-9:2", 0.9, 0.3)]
LATER = [hl.GeneratorTrip(4, 2.0), hl.CurrentInjection(9, 0.1, 1.0, 2.3, modulated=True)]
BOUNDS = 1e-3, 1e-3, 2e-5


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "run.nc"
    hl.simulate(hl.Scenario(hl.load("kundur_ibr"), EVENTS, 2.0)).to_netcdf(path)
    with xr.open_dataset(path) as result:
        yield result


@pytest.mark.parametrize(
    ("start", "stop"), [(0, 0.02), (0.1, 0.2), (0.183, 0.19), (1.0, 1.3), (1.95, 2)]
)
def test_a_zoom_is_the_unbroken_run(stored, start, stop):
    zoomed = hl.zoom(stored, start, stop, sample=5e-5)
    assert zoomed.time.values[[0, -1]] == pytest.approx([start, stop])
    assert zoomed.resolved.all()
    whole = hl.simulate(study_of(stored), "taylor", sample=zoomed.time.values)
    assert errors(zoomed, whole).within(*BOUNDS)


def test_a_resumed_run_is_the_unbroken_run(stored):
    resumed = hl.resume(stored, LATER, 3.0)
    whole = hl.simulate(hl.Scenario(hl.load("kundur_ibr"), EVENTS + LATER, 3.0), "taylor")
    assert (resumed.time.values == whole.time.values).all()
    assert set(resumed.variables) == set(whole.variables)
    assert errors(resumed, whole).within(*BOUNDS)
    assert resumed.resolved.dtype == bool
    assert errors(hl.zoom(resumed, 0.5, 2.5, sample=1e-3), whole).within(*BOUNDS)


@pytest.mark.parametrize("end", [0.1, 0.15, 0.18, 0.185])
@pytest.mark.parametrize("method", ["taylor", "auto"])
def test_a_run_can_be_resumed_within_a_fault(end, method):
    grid, events = hl.load("kundur_ibr"), [hl.Fault(7, 0.1, 0.08)]
    resumed = hl.resume(hl.simulate(hl.Scenario(grid, events, end), method), [], 0.3)
    whole = hl.simulate(hl.Scenario(grid, events, 0.3), "taylor")
    assert errors(resumed, whole).within(1e-4, 1e-4, 1e-7)
    assert resumed.pole_time.values == pytest.approx(whole.pole_time.values, abs=1e-8)


def test_an_imported_grid_is_stored_whole():
    grid = hl.load(hl.example("valley.raw"), dyr=hl.example("valley.dyr"))
    study = hl.Scenario(grid, [hl.Fault(6, 0.0, 0.01, 0.1, "a")], 0.01, "valley")
    assert study_of(hl.simulate(study)) == study


@pytest.mark.parametrize("name", ["format-1", "format-1-imported", "format-2"])
def test_a_stored_result_opens_zooms_and_resumes(name):
    result = xr.load_dataset(Path(__file__).parents[1] / "fixtures" / f"{name}.nc")
    assert result.format_version == int(name.split("-")[1])
    # Between switchings; in format 1 a line left and came back without its charge.
    for start, stop in ((0.0, 0.1), (0.45, 0.65), (1.45, 1.5)):
        assert errors(hl.zoom(result, start, stop, sample=0.05), result).within(1e-3, 2e-3, 2e-5)
    assert (
        abs(
            hl.zoom(result, 0, 0.01).bus_voltage
            - hl.simulate(
                replace(study_of(result), events=[], duration=0.01), sample=1e-4
            ).bus_voltage
        ).max()
        < 1e-6
    )
    resumed = hl.resume(result, [hl.LoadOutage(9, 1.6, 0.1, breaker=True)], 2.0)
    assert resumed.bus_voltage[:30].equals(result.bus_voltage[:30])
    whole = hl.simulate(study_of(resumed), "taylor", sample=resumed.time.values[30:])
    assert errors(resumed, whole).within(1e-2, 1e-2, 1e-4)


@pytest.mark.parametrize("name", ["format-2-events", "format-2-builtin"])
def test_every_event_of_format_2_replays_from_within(name):
    result = xr.load_dataset(Path(__file__).parents[1] / "fixtures" / f"{name}.nc")
    for first in range(0, result.sizes["time"] - 15, 15):
        times = result.time.values[first : first + 15]
        zoomed = hl.zoom(result, times[0], times[-1], sample=times)
        assert abs(zoomed.bus_voltage - result.bus_voltage).max() < 2e-4
    resumed = hl.resume(result, [], 1.5)
    assert resumed.bus_voltage[:100].equals(result.bus_voltage[:100])
    whole = hl.simulate(study_of(resumed), "taylor", sample=resumed.time.values[-20:])
    assert abs(resumed.bus_voltage - whole.bus_voltage).max() < 5e-3
    assert len(hl.event_table(result)) > len(result.pole) + len(study_of(result).events)


def with_model(result, name):
    study = json.loads(result.study)
    study["grid"]["generators"]["source"][0]["model"] = name
    return result.assign_attrs(study=json.dumps(study))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: hl.zoom(r, 1.0, 2.5), "stop must be at most 2"),
        (lambda r: hl.zoom(r, 1.0, 0.5), "stop must be above 1"),
        (lambda r: hl.zoom(r, np.nan, 0.5), "start must be a finite"),
        (lambda r: hl.zoom(r[["speed"]], 0, 1), "lost its snapshots"),
        (lambda r: hl.zoom(r.speed, 0, 1), "Dataset from hl.simulate"),
        (lambda r: hl.zoom(r.assign_attrs(format_version=99), 0, 1), "format 99"),
        (lambda r: hl.zoom(r.assign_attrs(study="{"), 0, 1), "damaged"),
        (lambda r: hl.zoom(with_model(r, "os.system"), 0, 1), "os.system, which is not defined"),
        (lambda r: hl.resume(r, [], 1.0), "must be after 2 s"),
        (lambda r: hl.resume(r, [hl.Fault(8, 1.0, 0.1)], 3.0), "before the end of the result"),
        (lambda r: hl.resume(r, [hl.Fault(8, 4.0, 0.1)], 3.0), "after the end of the run"),
    ],
)
def test_mistakes_are_named(stored, call, message):
    with pytest.raises(hl.InputError, match=message):
        call(stored)
