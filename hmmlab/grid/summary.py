"""A grid in a few lines, for a notebook and for `hmmlab check`."""

from __future__ import annotations

from collections import Counter
from html import escape
from itertools import compress

from hmmlab.devices import InfiniteBus, Machine
from hmmlab.errors import InputError
from hmmlab.grid.data import GridData
from hmmlab.grid.powerflow.solution import branch_powers, solve_power_flow

_SHORT_NOTE = 300  # characters
_AT_LIMIT = 1e-7  # pu
_LEFT = 'style="text-align:left;vertical-align:top"'


def heading(grid: GridData) -> str:
    return f"{grid.name}: {grid.frequency:g} Hz, base {grid.base_mva:g} MVA"


def contents(grid: GridData) -> dict[str, str]:
    """What is in service."""
    stars = {bus.number for bus in grid.buses if bus.star}
    three_winding = len(stars & {branch.to_bus for branch in grid.branches})
    transformers = sum(branch.transformer for branch in grid.branches)
    levels = sorted({bus.kv for bus in grid.buses if bus.kv})
    span = " to ".join(f"{kv:g}" for kv in sorted({*levels[:1], *levels[-1:]}))
    kinds = Counter(_kind(generator.source) for generator in grid.generators)
    models = Counter(type(m).__name__ for g in grid.generators for m in g.models.values())
    others = Counter(type(component.model).__name__ for component in grid.components)
    return {
        "buses": f"{len(grid.buses) - len(stars)}" + f" ({span} kV)" * bool(span),
        "lines": f"{len(grid.branches) - transformers}",
        "transformers": f"{transformers - 2 * three_winding}",
        "load buses": f"{len(grid.loads)}",
        "generators": f"{len(grid.generators)}"
        + f" ({', '.join(f'{kind}: {n}' for kind, n in kinds.most_common())})" * bool(kinds),
        "models": ", ".join(f"{n} {model}" for model, n in models.most_common()) or "none",
    } | ({"components": ", ".join(f"{n} {kind}" for kind, n in others.items())} if others else {})


def balance(grid: GridData) -> list[str]:
    """The power flow's totals and extremes."""
    flow, base, at = solve_power_flow(grid), grid.base_mva, grid.bus_positions
    live = (bus.number for bus in compress(grid.buses, flow.live) if not bus.star)
    voltage = {number: abs(flow.voltage[at[number]]) for number in live}
    loads = sum(load.demand(voltage[load.bus]) for load in grid.loads if load.bus in voltage)
    demand = (loads + flow.component_parts.sum()).real * base
    supply, losses = flow.generation.real.sum() * base, branch_powers(grid, flow).real.sum() * base
    shunts = supply - demand - losses
    low, high = min(voltage, key=voltage.__getitem__), max(voltage, key=voltage.__getitem__)
    limited = sum(
        min(abs(q - g.q_min), abs(q - g.q_max)) < _AT_LIMIT
        for g, q in zip(grid.generators, flow.generation.imag, strict=True)
    )
    return [
        f"generation {supply:z.1f} MW, load {demand:z.1f} MW, losses {losses:z.1f} MW"
        + (f", bus shunts {shunts:.1f} MW" if abs(shunts) >= 0.05 else ""),
        f"voltages from {voltage[low]:.4f} pu (bus {low}) to {voltage[high]:.4f} pu (bus {high})",
        f"generators at a reactive limit: {limited}",
    ]


def as_html(grid: GridData) -> str:
    """The summary that a notebook shows."""
    rows = {name: [text] for name, text in contents(grid).items()}
    if grid.open_branches:
        rows["open branches"] = [str(len(grid.open_branches))]
    if grid.bandwidth:
        rows["bandwidth"] = [f"{grid.bandwidth:g} Hz"]
    try:
        rows["power flow"] = balance(grid)
    except InputError as error:
        rows["power flow"] = [str(error)]
    body = "".join(
        f"<tr><th {_LEFT}>{name}</th><td {_LEFT}>{'<br>'.join(map(_text, lines))}</td></tr>"
        for name, lines in rows.items()
    )
    items = "".join(f"<li>{_text(shortened(note))}</li>" for note in grid.notes)
    notes = f"<details><summary>Notes ({len(grid.notes)})</summary><ul>{items}</ul></details>"
    return f"<div><b>{_text(heading(grid))}</b><table>{body}</table>{notes if items else ''}</div>"


def shortened(note: str) -> str:
    """A note with only the first of a long list of items."""
    return note if len(note) <= _SHORT_NOTE else f"{note[:_SHORT_NOTE].rsplit(', ', 1)[0]}, …"


def _text(words: str) -> str:
    """Jupyter would typeset what stands between two dollar signs in one element."""
    return escape(words).replace("$", "<span>$</span>")


def _kind(source: object) -> str:
    if isinstance(source, InfiniteBus):
        return "infinite buses"
    return "machines" if isinstance(source, Machine) else "inverters"
