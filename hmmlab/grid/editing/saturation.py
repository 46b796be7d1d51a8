"""Give a transformer a core that saturates."""

from __future__ import annotations

from dataclasses import replace

from hmmlab import checks
from hmmlab.devices.components.core import SaturableCore
from hmmlab.errors import InputError
from hmmlab.grid.data import AnyGrid
from hmmlab.grid.editing.common import general, noted
from hmmlab.grid.editing.lines import with_each_branch
from hmmlab.grid.equipment import Branch


def with_saturation(
    grid: AnyGrid,
    branch: str,
    knee: float = 1.2,
    x_air: float = 0.3,
    magnetizing: float = 0.005,
    residual: tuple[float, float, float] = (0.0, 0.0, 0.0),
    mva: float | None = None,
) -> AnyGrid:
    """Give a transformer a core in each phase, midway in its leakage impedance.

    Its current is `magnetizing` times its flux up to `knee`, and grows by 1/`x_air` beyond.
    `residual` is each phase's flux while it is dead. All are in pu of `mva`, or of the grid's base.
    """
    legs, name = grid.branches_named(branch), grid.branch_name(branch)
    if not legs[0].transformer:
        raise InputError(f"branch {name} is a line, and has no core")
    if not (able := [leg for leg in legs if leg.x > 0]):
        raise InputError(f"transformer {name} has x = {legs[0].x:g}, and a core needs x > 0")
    old = min(able, key=lambda leg: leg.from_winding == "delta")
    knee = checks.number("knee", knee, above=0, at_most=100)
    x_air = checks.number("x_air", x_air, at_least=1e-4, at_most=1e6)
    magnetizing = checks.number("magnetizing", magnetizing, at_least=0)
    if magnetizing * x_air >= 1:
        raise InputError(
            f"magnetizing = {magnetizing:g} is in pu, and must be below 1/x_air = {1 / x_air:.3g}, "
            "the slope beyond the knee"
        )
    if isinstance(residual, str) or not hasattr(residual, "__len__") or len(residual) != 3:
        raise InputError(f"residual must be three fluxes, one for each phase, not {residual!r}")
    fluxes = [checks.number("residual", flux) for flux in residual]
    if max(map(abs, fluxes)) >= knee:
        raise InputError(f"residual must lie within the knee, ±{knee:g} pu, not {tuple(fluxes)}")
    rating = 1.0 if mva is None else checks.number("mva", mva, above=0) / grid.base_mva
    core = SaturableCore(knee, x_air / rating, magnetizing * rating, *fluxes)

    def changed(leg: Branch) -> Branch:
        if not any(leg is own for own in legs):
            return leg
        first, second = (complex(y.real, max(y.imag, 0)) for y in (leg.from_shunt, leg.to_shunt))
        return replace(leg, core=core if leg is old else None, from_shunt=first, to_shunt=second)

    if any(min(leg.from_shunt.imag, leg.to_shunt.imag) < 0 for leg in legs):
        grid = noted(grid, f"The core of transformer {name} replaces its magnetizing susceptance")
    return with_each_branch(general(grid), changed)
