"""The measurements behind the paper's two theorems, and the ledger's verdicts on them."""

from __future__ import annotations

import numpy as np
import xarray as xr

from hmmlab.simulation import provenance
from hmmlab.workbook.paper import theorem1, theorem2
from hmmlab.workbook.paper.measured import THEOREMS_FILE, search
from hmmlab.workbook.paper.verdicts import Finding, Verdict

ROUGH_KERNELS = [name for name, k in theorem1.SMOOTHNESS.items() if np.isfinite(k)]
# These kernels are smooth but at their ends, so their transforms fall faster than Cᵏ promises.
EXTRA_SMOOTHNESS = 2
_POWER_TOLERANCE = 0.05
_DEFECTS = 1e-4, 1.0  # pu/s: a hundredfold about the paper's tolerance, and clear of rounding
_HIGH_ORDERS = slice(10, None)  # the paper claims it for r ≫ S
_FAST_RATIOS, _SLOW_RATIOS = slice(30, 300), slice(3000, None)  # η/ε where each error leads


def measure_theorems(full: bool) -> xr.Dataset:
    """All that the theorems' report shows. `full` takes more orders and longer runs."""
    if full:
        sweep = theorem2.order_sweep(["S1", "S4"], [4, 6, 8, 10, 15, 20, 25, 30, 40, 50, 60], 5, 3)
    else:
        sweep = theorem2.order_sweep(["S1", "S4"], [6, 10, 20, 30, 40, 60], 1.0, 3)
    parts = [
        theorem1.force_errors(np.geomspace(10, 3e4, 240)),
        theorem1.scaling(np.geomspace(10, 3e4, 40)),
        theorem2.defects([10, 20, 30], np.geomspace(2e-5, 6e-4, 60)),
        sweep,
    ]
    recorded = {"full": int(full), "versions": provenance.versions()}
    return xr.merge(parts).assign_attrs(sweep.attrs | recorded, hardware=provenance.hardware())


def load_or_run(folder: str) -> xr.Dataset:
    """What `hmmlab reproduce` stored, or else a new measurement whose `advice` says why."""
    found, advice = search(folder, THEOREMS_FILE)
    results = xr.load_dataset(found / THEOREMS_FILE) if found else measure_theorems(full=False)
    return results.assign_attrs(advice=advice)


def theorem_claims(results: xr.Dataset) -> list[Finding]:
    by_heading = {
        "the-explicit-defect": [_explicit_defect(results)],
        "step-and-cost-against-the-order": [_higher_order(results)],
        "the-force-error": [_fast_force_error(results), _slow_force_error(results)],
        "speedup-and-complexity": [*(_scaling(results, x) for x in "Hε"), _smooth_limit(results)],
    }
    return [f._replace(page=f"theorems#{at}") for at, found in by_heading.items() for f in found]


def defect_ratios(results: xr.Dataset, equations: str) -> tuple[float, float]:
    """The least and the largest direct defect over the explicit one, about the tolerance."""
    found = results.defect.sel(equations=equations)
    explicit, direct = found.sel(found="explicit").values, found.sel(found="direct").values
    ratios = (direct / explicit)[(explicit >= _DEFECTS[0]) & (explicit <= _DEFECTS[1])]
    return (float(ratios.min()), float(ratios.max())) if ratios.size else (np.nan, np.nan)


def _verdict(holds: bool | np.bool_ | xr.DataArray) -> Verdict:
    return Verdict.REPRODUCED if holds else Verdict.NOT_REPRODUCED


def _listed(values: xr.DataArray | list[float], form: str = ".2f") -> str:
    return ", ".join(f"{value + 0:{form}}".replace("-", "−") for value in np.ravel(values))


def _power(values: xr.DataArray) -> float:
    """The power of η/ε that fits best."""
    return float(np.polyfit(np.log(values.ratio), np.log(values), 1)[0])


def _explicit_defect(results: xr.Dataset) -> Finding:
    gap = np.abs(np.subtract(defect_ratios(results, "network"), 1)).max()
    least, largest = defect_ratios(results, "all states")
    return Finding(
        "Theorem 2: the last Taylor coefficients give the network's defect",
        "exactly",
        f"to {gap:.0e}, relative",
        _verdict(gap <= 1e-2),
        "up to 1e-02, for defects from 10⁻⁴ to 1 pu/s",
        f"On S1's ringing, at L = {_listed(results.series_order, 'd')}. For all states of the "
        f"nonlinear model it is an estimate: the true one is {least:.2f} to {largest:.2f} of it.",
    )


def _higher_order(results: xr.Dataset) -> Finding:
    steps = results.mean_step.sel(order=_HIGH_ORDERS)
    each = [f"{row.case.item()}: {_listed(1e6 * row, '.0f')} µs" for row in steps]
    cheapest = _listed(results.cost.idxmin("order").astype(int), "d")
    return Finding(
        "Far above the macro-solver's order, a higher order L takes longer micro-steps",
        "longer",
        "; ".join(each),
        _verdict((steps.diff("order") > 0).all()),
        f"a longer step at each of L = {_listed(steps.order, 'd')}",
        f"The runs of {' and '.join(results.case.values)} are quickest at L = {cheapest}.",
    )


def _fast_force_error(results: xr.Dataset) -> Finding:
    errors = results.force_error.sel(against="centre", ratio=_FAST_RATIOS)
    powers = [_power(errors.sel(kernel=name)) for name in ROUGH_KERNELS]
    bounds = [-theorem1.SMOOTHNESS[name] for name in ROUGH_KERNELS]
    return Finding(
        "The fast part of the force error falls with a power −k of η/ε, for a Cᵏ kernel",
        _listed(bounds, ".0f"),
        _listed(powers, ".1f"),
        _verdict(np.less_equal(powers, bounds).all()),
        "the paper's power or below, for each kernel",
        f"Kernels: {', '.join(ROUGH_KERNELS)}.",
    )


def _slow_force_error(results: xr.Dataset) -> Finding:
    errors = results.force_error.sel(kernel="bump", ratio=_SLOW_RATIOS)
    end, centre = (_power(errors.sel(against=place)) for place in ("end", "centre"))
    return Finding(
        "The slow part of the force error goes with a power p of η; the bump has p = 1",
        "1",
        f"{end:.2f}",
        _verdict(end >= 1 - _POWER_TOLERANCE),
        f"{1 - _POWER_TOLERANCE} or more",
        f"At the window's end, where the method uses the force. At its centre it is {centre:.2f}.",
    )


def _fits(measured: xr.DataArray, stated: xr.DataArray) -> bool:
    return bool((abs(measured - stated) <= _POWER_TOLERANCE).all())


def _scaling(results: xr.Dataset, variable: str) -> Finding:
    measured, stated, smoother = (
        powers.sel(power_of=variable, kernel=ROUGH_KERNELS)
        for powers in (
            theorem1.measured_exponents(results),
            theorem1.predicted_exponents(),
            theorem1.predicted_exponents(EXTRA_SMOOTHNESS),
        )
    )

    def both(powers: xr.DataArray) -> str:
        return "; ".join(_listed(powers.sel(quantity=name)) for name in ("speedup", "complexity"))

    note = f"First the speedup's, then the complexity's, for kernels {', '.join(ROUGH_KERNELS)}."
    if _fits(measured, smoother):
        note += (
            f" The theorem gives the measured powers with k + {EXTRA_SMOOTHNESS} in place of k. "
            "These kernels do better than their smoothness promises, so it errs on the safe side."
        )
    return Finding(
        f"Theorem 1: the power of {variable} in the speedup and the complexity",
        both(stated),
        both(measured),
        _verdict(_fits(measured, stated)),
        f"within {_POWER_TOLERANCE} of the paper's, for every power",
        note,
    )


def _smooth_limit(results: xr.Dataset) -> Finding:
    measured, stated = (
        powers.sel(kernel="bump", quantity="speedup")
        for powers in (theorem1.measured_exponents(results), theorem1.predicted_exponents())
    )
    return Finding(
        "With a smooth kernel the speedup goes as H/ε: the powers of H and ε",
        _listed(stated, ".0f"),
        _listed(measured),
        _verdict(_fits(measured, stated)),
        f"within {_POWER_TOLERANCE} of the paper's, for both",
        "The bump lets through about exp(−√(Dη/2ε)) of a ripple, so its window must still grow "
        "with the square of a logarithm, which the limit k → ∞ leaves out.",
    )
