import numpy as np
import pytest
import xarray as xr

from hmmlab import InputError
from hmmlab.workbook.paper import printed
from hmmlab.workbook.paper.measures import state_errors


def run(time, *columns, resolved=True):
    return xr.Dataset(
        {
            "states": (("time", "state"), np.column_stack(columns)),
            "resolved": ("time", np.broadcast_to(resolved, time.shape)),
        },
        coords={"time": time, "state": [f"x{i}" for i in range(len(columns))]},
    )


def max_error(result, reference):
    return state_errors(result, reference).normalised


def test_integral_error_is_the_time_average_over_the_micro_intervals_on_uneven_samples():
    time = np.linspace(0, 2, 4001) ** 2
    reference = run(time, 0 * time, 0 * time)
    result = run(time, time / 2, -time, resolved=time <= 1)
    assert state_errors(result, reference).integral == pytest.approx(0.5, rel=2e-3)
    assert state_errors(result, reference).over_time.isnull().equals(result.time > 1)


def test_max_error_scales_only_states_that_peak_above_one():
    time = np.linspace(0, 1, 600)
    reference = run(time, -10 * time, 1e-9 * time)
    assert max_error(run(time, -12 * time, 0.1 * time), reference) == pytest.approx(0.2)
    assert max_error(run(time, -12 * time, 0.3 * time), reference) == pytest.approx(0.3)


def test_a_tripped_device_does_not_hide_the_error_of_the_others():
    time = np.linspace(0, 1, 11)
    tripped = np.where(time < 0.5, 1.0, np.nan)
    assert max_error(run(time, tripped, time), run(time, tripped, 0 * time)) == 1


def test_runs_at_different_times_are_refused():
    time = np.linspace(0, 1, 11)
    with pytest.raises(InputError, match="same time axis"):
        state_errors(run(time, time), run(2 * time, time))


@pytest.mark.parametrize("case", ["S4", "S5"])
def test_table_2_was_copied_right_since_its_rows_imply_one_baseline_time(case):
    implied = [row.time * row.speedup for row in printed.TABLE_2 if row.case == case]
    assert implied == pytest.approx([implied[0]] * 3, rel=1e-4)
