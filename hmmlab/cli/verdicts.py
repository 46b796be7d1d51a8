"""The lines that `hmmlab check` opens with: what a user got from the files."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hmmlab.errors import InputError
from hmmlab.grid.powerflow.solution import solve_power_flow

if TYPE_CHECKING:
    import xarray as xr

    from hmmlab.grid.model import Grid
    from hmmlab.readers.load import Inventory

_SWINGS = 0.1, 3.0  # Hz
_DRIFT = 0.01  # Hz
_MOST_NAMED, _LEAST_PART = 3, 0.2  # generators, and their part beside the largest


def verdicts(grid: Grid, inventory: Inventory, quick: bool) -> Iterator[tuple[str, str]]:
    """Each line's subject and text, as soon as it is known."""
    yield "Generators", _generators(inventory)
    try:
        solve_power_flow(grid)
    except InputError:
        yield "Power flow", "no solution, so no run can start"
        return
    if quick:
        return
    for subject, judge in (("Stability", _stability), ("Circuit", _fidelity), ("Lines", _lines)):
        try:
            yield subject, judge(grid)
        except InputError as error:
            yield subject, f"not known. {error}"


def _generators(inventory: Inventory) -> str:
    parts = [
        f"{inventory.as_written} as written",
        *[f"{inventory.changed} changed as noted below"] * bool(inventory.changed),
        f"{inventory.assumed} assumed",
        f"{inventory.left_out} left out",
    ]
    idle = f" ({inventory.out_of_service} more out of service)" * bool(inventory.out_of_service)
    return ", ".join(parts) + idle


def _stability(grid: Grid) -> str:
    from hmmlab.analysis.modes import modes

    with warnings.catch_warnings(action="ignore"):  # their texts are in the attributes
        found = modes(grid)
    caveats = (found.attrs[name] for name in ("assumed", "xr_floor"))
    return " ".join([_least_damped(found), *filter(None, caveats)])


def _least_damped(found: xr.Dataset) -> str:
    from hmmlab.solvers.auto.tuning import LEAST_GROWTH

    growing = int((found.growth_rate > LEAST_GROWTH).sum())
    if growing:
        mode = found.isel(mode=int(found.growth_rate.values.argmax()))
        hertz, rate = float(mode.frequency), float(mode.growth_rate)
        what = f"A mode of {hertz:.3g} Hz" if hertz > _DRIFT else "A mode that does not oscillate"
        more = f" In all {growing} modes grow; hl.modes lists them." * (growing > 1)
        return f"UNSTABLE. {what} grows at {rate:.3g}/s{_involved(mode)}.{more}"
    text = (
        "stable." if found.attrs["complete"] else "stable, as far as a search of the modes finds."
    )
    swings = found.isel(mode=(found.frequency > _SWINGS[0]) & (found.frequency < _SWINGS[1]))
    if swings.sizes["mode"]:
        mode = swings.isel(mode=int(swings.damping.values.argmin()))
        text += (
            f" The least damped swing has {100 * float(mode.damping):z.1f} % at "
            f"{float(mode.frequency):.2f} Hz{_involved(mode)}."
        )
    return text


def _fidelity(grid: Grid) -> str:
    from hmmlab.analysis import fidelity

    own, more = "its data's", "with_bandwidth gives a closer circuit"
    if grid.bandwidth:
        own, more = "the file's", f"bandwidth {grid.bandwidth:g} Hz; with_bandwidth raises it"
    return f"{_within(own, fidelity.good_to(grid))} ({more})."


def _lines(grid: Grid) -> str:
    from hmmlab.analysis import fidelity

    if math.isinf(hertz := fidelity.lumped_lines_good_to(grid)):
        return "no lumped line is long enough to matter below the bandwidth."
    within = _within("real lines'", hertz)
    return f"lumped as one pi each, {within} (with_distributed_lines goes further)."


def _within(whose: str, hertz: float) -> str:
    from hmmlab.analysis import fidelity

    digit = 10 ** (math.floor(math.log10(hertz)) - 1)  # the search knows no more than two
    return (
        f"within {100 * fidelity.TOLERANCE:g} % of {whose} impedance up to "
        f"{hertz // digit * digit:g} Hz, at {100 * fidelity.SHARE_OF_BUSES:g} % of the buses"
    )


def _involved(mode: xr.Dataset) -> str:
    parts = mode.device_participation.to_series()
    named = parts[parts > _LEAST_PART * parts.max()].nlargest(_MOST_NAMED).index.tolist()
    return f", mostly in generator{'s' * (len(named) > 1)} {', '.join(named)}" if named else ""
