"""Figures of `hl.impedance`, `hl.admittance`, `hl.grid_impedance` and `hl.nyquist`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from hmmlab.plots import style

_TIPS = [("frequency", "@frequency{0.00} Hz"), ("value", "@x{0.000} + j @y{0.000}")]


def impedance(scans: xr.Dataset | Mapping[str, xr.Dataset], **options: Any) -> hv.Layout:
    """The magnitude and angle of `hl.impedance`. Several scans are given by their labels."""
    if isinstance(scans, xr.Dataset):
        scans = {f"bus {scans.attrs.get('bus', '')}": scans}
    values = {label: scan.resistance + 1j * scan.reactance for label, scan in scans.items()}
    return _bode(values, "impedance", options)


def dq(matrix: xr.Dataset, **options: Any) -> hv.Layout:
    """The four entries of `hl.admittance` or `hl.grid_impedance`. "dq" is row d, column q."""
    if "conductance" in matrix:
        name, values = "admittance", matrix.conductance + 1j * matrix.susceptance
    else:
        name, values = "impedance", matrix.resistance + 1j * matrix.reactance
    entries = {"dq"[i] + "dq"[j]: values[:, i, j] for i in range(2) for j in range(2)}
    return _bode(entries, name, options)


def _bode(values: Mapping[str, xr.DataArray], name: str, options: dict[str, Any]) -> hv.Layout:
    magnitudes: list[hv.Curve] = []
    angles: list[hv.Curve] = []
    for index, (label, value) in enumerate(values.items()):
        value = value.isel(frequency=value.frequency > 0).sortby("frequency")
        across = hv.Dimension("frequency", label=style.axis_label(value.frequency))
        look = {"color": style.series_color(index), "line_width": 1.8}
        for curves, part, up in (
            (magnitudes, abs(value.values), hv.Dimension("magnitude", label=f"{name} (pu)")),
            (angles, np.angle(value.values, deg=True), hv.Dimension("angle", unit="degrees")),
        ):
            curves.append(hv.Curve((value.frequency, part), across, up, label=label).opts(**look))
    frame = {"logx": True, "height": 340} | options
    turn = {"ylim": (-190, 190), "yticks": [-180, -90, 0, 90, 180]}
    figures = [style.framed(magnitudes, logy=True, **frame), style.framed(angles, **turn | frame)]
    return style.panels(figures)


def nyquist(found: xr.Dataset, reach: float = 2.5, **options: Any) -> hv.Overlay:
    """The loci of `hl.nyquist` within `reach` of -1. Negative frequencies are dashed."""
    layers: list[Any] = []
    for index in range(2):
        x, y = found.real_part.values[:, index], found.imaginary_part.values[:, index]
        look = {"color": style.series_color(index), "apply_ranges": False}
        locus = hv.Curve(
            (x, y, found.frequency), "x", ["y", "frequency"], label=f"locus {index + 1}"
        )
        layers.append(hv.Curve((x, -y)).opts(line_width=1, line_dash="dashed", alpha=0.5, **look))
        layers.append(locus.opts(line_width=2, hover_tooltips=_TIPS, **look))
    margin, at = float(found.margin), float(found.margin_frequency)
    circle = hv.Ellipse(-1, 0, 2 * abs(margin)).opts(color=style.MUTED, line_dash="dotted")
    critical = hv.Scatter([(-1, 0)], label="−1").opts(color=style.ALERT, marker="cross", size=14)
    frame = {
        "title": f"{'Stable' if found.stable else 'Unstable'}: margin {margin:.2g} at {at:.3g} Hz",
        "xlim": (-1 - reach, -1 + reach),
        "ylim": (-reach, reach),
        "xlabel": "real part",
        "ylabel": "imaginary part",
        "width": style.HALF_WIDTH,
        "height": style.HALF_WIDTH + 40,
    }
    return style.framed([*layers, circle, critical], **frame | options)
