"""The runs in an explorer: their names, their signals, and their detail in full EMT."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from hmmlab.errors import InputError
from hmmlab.grid.events import Event
from hmmlab.plots.explorer.samples import ENDS, Samples, has_ends, record_for, source_of, with_ends
from hmmlab.plots.traces import Span
from hmmlab.results.derived import DERIVED
from hmmlab.results.selection import VARIABLES, selected
from hmmlab.results.signals import one_run
from hmmlab.results.units import bus_at
from hmmlab.simulation.event_table import events_of
from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.serialization import study_of
from hmmlab.simulation.zoom import zoom
from hmmlab.sweeps.folder import open_sweep

LONGEST_DETAIL = 0.5  # s
_DETAIL_SAMPLE = 2e-5  # s: eight samples a period of the built-in grids' fastest ringing
_DETAIL_POINTS = 500  # the fewest in view
_DETAIL_MARGIN = 0.2  # of the span, on each side, so that a small pan needs no new run
_USUAL_FREQUENCY = 60.0

Picked = Mapping[str, Sequence[Any]]  # labels by variable


class Run:
    """A result, or a sweep's case, which is read only once it is shown."""

    def __init__(self, name: str, source: xr.Dataset) -> None:
        self.name, self._source = name, source
        self._detail: tuple[Samples, Picked] | None = None
        self._recordable: dict[str, Any] = {}

    @cached_property
    def stored(self) -> Samples:
        return Samples(one_run(self._source))

    @cached_property
    def study(self) -> Scenario | str:
        """The study, or why it cannot be rebuilt here."""
        try:
            return study_of(self.stored.result)
        except InputError as error:
            return str(error)

    @cached_property
    def events(self) -> list[Event]:
        """What happened, with the events that relays set off in place of the relays."""
        events = [] if isinstance(self.study, str) else events_of(self.stored.result)
        return sorted(events, key=lambda event: event.at)

    @cached_property
    def frequency(self) -> float:
        return self.stored.bases.frequency or _USUAL_FREQUENCY

    def release(self) -> None:
        """Let go of what has been read."""
        vars(self).pop("stored", None)
        self._detail = None

    def recordable(self, name: str) -> list[Any]:
        """The labels that `detail` can give, recorded or not."""
        if isinstance(self.study, str) or (source := source_of(name)) not in VARIABLES:
            return []
        if source not in self._recordable:
            self._recordable |= selected(source, self.study.grid, self.study.events)
        every = self._recordable[source] or ()
        every = with_ends(every) if has_ends(name) else every
        return list(dict.fromkeys([*self.stored.labels(name), *every]))

    def spelt_out(self, name: str, label: Any) -> Any:
        """A branch that is given without an end stands for its end at the first bus named."""
        if isinstance(self.study, str) or (source := source_of(name)) not in VARIABLES:
            return label
        given, _, end = str(label).rpartition(" ")
        if not has_ends(name) or end not in ENDS:
            given, end = label, "from"
        place = selected({source: given}, self.study.grid, self.study.events)[source][0]
        if not has_ends(name):
            return place
        turned = str(given).partition("-")[0].strip() != str(bus_at(place, "from"))
        return f"{place} {ENDS[ENDS.index(end) ^ turned]}"

    def detail(self, span: Span, picked: Picked) -> Samples | None:
        """The picked signals in full EMT, or None if the run has none of them in that span."""
        first, last = float(self.stored.time[0]), float(self.stored.time[-1])
        start, stop = max(span[0], first), min(span[1], last)
        record: dict[str, list[Any]] = {}
        for name, labels in picked.items():
            if known := [*filter(set(self.recordable(name)).__contains__, labels)]:
                for source, own in record_for(name, known).items():
                    record[source] = [*record.get(source, ()), *own]
        if stop <= start or not record:
            return None
        if DERIVED.keys() & picked.keys():  # they look back by a cycle
            start = max(start - 1 / self.frequency, first)
        finest = (span[1] - span[0]) / _DETAIL_POINTS
        if self._detail is None or not _serves(*self._detail, (start, stop), finest, record):
            margin = _DETAIL_MARGIN * (stop - start)
            start, stop = max(start - margin, first), min(stop + margin, last)
            sample = min(_DETAIL_SAMPLE, finest / 2)
            rerun = zoom(self.stored.result, start, stop, sample, record, progress=False)
            self._detail = Samples(rerun), record
        return self._detail[0]


def _serves(held: Samples, recorded: Picked, span: Span, finest: float, record: Picked) -> bool:
    time = held.time
    covers = time[0] <= span[0] + 1e-9 and span[1] - 1e-9 <= time[-1]
    holds = all(set(labels) <= set(recorded.get(name, ())) for name, labels in record.items())
    return bool(covers and holds and time[1] - time[0] <= finest)


def runs_of(given: Sequence[tuple[str, Any]]) -> tuple[dict[str, Run], list[str]]:
    """The runs by name, and those to show first: all, but one case of each sweep."""
    found: list[tuple[Run, bool]] = []
    for name, item in given:
        if isinstance(item, str | os.PathLike):
            path = Path(item).expanduser()
            name, item = name or ("" if path.is_dir() else path.stem), _opened(path)
        if isinstance(item, xr.Dataset) and "case" in item.dims:
            found += [(run, index == 0) for index, run in enumerate(_cases(name, item))]
        else:
            result = one_run(item)
            found.append((Run(name or _name(item, result), result), True))
    seen: Counter[str] = Counter()
    for run, _ in found:
        seen[run.name] += 1
        run.name += f" ({seen[run.name]})" if seen[run.name] > 1 else ""
    return {run.name: run for run, _ in found}, [run.name for run, shown in found if shown]


def _opened(path: Path) -> xr.Dataset:
    if path.is_dir():
        return open_sweep(path)
    if not path.is_file():
        raise InputError(f"there is no result file {path}")
    try:
        return xr.open_dataset(path, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a stored result: {error}") from None


def _cases(name: str, sweep: xr.Dataset) -> list[Run]:
    labels = sweep["case"].values.tolist()
    statuses = sweep["status"].values.tolist() if "status" in sweep else ["ok"] * len(labels)
    cases = [
        Run(f"{name} {label}{'' if status == 'ok' else f' ({status})'}".strip(), sweep.isel(case=i))
        for i, (label, status) in enumerate(zip(labels, statuses, strict=True))
        if status not in ("failed", "missing")
    ]
    if not cases:
        raise InputError("no case of the sweep has a result")
    return cases


def _name(given: Any, result: xr.Dataset) -> str:
    if "case" in given.coords:
        return str(given["case"].item())
    words = (str(result.attrs.get(key, "")) for key in ("name", "method"))
    return " ".join(words).strip() or "run"
