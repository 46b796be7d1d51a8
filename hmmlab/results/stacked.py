"""Stored results of different grids, lengths and labels, seen as one lazy dataset along `case`."""

from __future__ import annotations

import json
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from hmmlab.errors import InputError

_HEADER = "sweep_header"
_PADDING = {"b": False, "O": ""}  # by the kind of data; NaN for numbers


def with_header(result: xr.Dataset, summary: Mapping[str, Any]) -> xr.Dataset:
    """The result with its layout and a summary in one attribute, which reads in a millisecond."""
    layout = {
        name: {
            "dims": v.dims,
            "kind": v.dtype.kind,
            "attrs": v.attrs,
            "coord": name in result.coords,
        }
        for name, v in result.variables.items()
    }
    header = {"summary": summary, "layout": layout, "sizes": dict(result.sizes)}
    return result.assign_attrs({_HEADER: json.dumps(header)})


def sealed(content: bytes) -> bytes:
    """A file's content with its checksum appended. HDF5 has none for data, and ignores the tail."""
    return content + zlib.crc32(content).to_bytes(4, "little")


def is_intact(path: Path) -> bool:
    """Whether a file is still as it was `sealed`."""
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**18):
            checksum = zlib.crc32(block, checksum)
    return checksum == zlib.crc32(sealed(b""))  # the same for any content with its own CRC


class StoredCase:
    """An open file of a result `with_header`."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        header = json.loads(file.attrs[_HEADER])
        self.summary, self.layout, self.sizes = header["summary"], header["layout"], header["sizes"]

    @classmethod
    @contextmanager
    def opened(cls, path: Path) -> Iterator[StoredCase]:
        with h5py.File(path, "r", locking=False) as file:
            yield cls(file)

    def values(self, name: str) -> np.ndarray:
        stored = self._file[name]
        return (stored.asstr() if h5py.check_string_dtype(stored.dtype) else stored)[()]

    def labels(self, dim: str) -> np.ndarray:
        return self.values(dim) if dim in self.layout else np.arange(self.sizes[dim])

    def attributes(self) -> dict[str, Any]:
        own = (name for name in self._file.attrs if name != _HEADER and name[0] != "_")
        return {name: np.asarray(self._file.attrs[name]).item() for name in own}


@dataclass
class _Axis:
    """The union of the cases' labels on one dimension."""

    labels: np.ndarray = field(default_factory=lambda: np.empty(0))

    def find(self, labels: np.ndarray) -> np.ndarray:
        """The labels' positions, or -1. Times that differ by rounding alone are the same."""
        if np.array_equal(labels, self.labels):
            return np.arange(len(labels))
        known = {label: position for position, label in enumerate(_keys(self.labels))}
        return np.array([known.get(label, -1) for label in _keys(labels)], dtype=int)

    def add(self, labels: np.ndarray) -> None:
        if not self.labels.size:
            self.labels = labels
        elif (new := labels[self.find(labels) < 0]).size:
            joined = np.concatenate([self.labels, new])
            self.labels = joined if joined.dtype == object else np.sort(joined)


def _keys(labels: np.ndarray) -> list[Any]:
    return (labels.round(12) if labels.dtype.kind == "f" else labels).tolist()


class Stack:
    """Collects the layouts of stored cases. It keeps each label once, and no waveform."""

    def __init__(self) -> None:
        self._layout: dict[str, dict[str, Any]] = {}
        self._axes: dict[str, _Axis] = {}
        self._common: dict[str, dict[Any, Any]] = {}  # such as kv by bus, while all cases agree

    def add(self, case: StoredCase) -> None:
        for dim in case.sizes:
            self._axes.setdefault(dim, _Axis()).add(case.labels(dim))
        for name, entry in case.layout.items():
            if name not in self._layout and entry["coord"] and len(entry["dims"]) == 1:
                self._common[name] = {}
            self._layout.setdefault(name, entry)
            if name in self._common and name not in self._axes:
                pairs = zip(_keys(case.labels(entry["dims"][0])), case.values(name), strict=True)
                if any(self._common[name].setdefault(key, own) != own for key, own in pairs):
                    del self._common[name]

    def dataset(self, paths: Sequence[Path | None]) -> xr.Dataset:
        """The added cases in the order of `paths`, padded with NaN. None is a case with no file."""
        read = partial(_provenance, self._axes)
        attrs = {"units": "1", "long_name": "the run's attributes and labels, as JSON"}
        variables = {"provenance": _Lazy(paths, read, (), np.dtype(object)).variable((), attrs)}
        for name, entry in self._layout.items():
            dims, dtype = entry["dims"], _padded_type(entry["kind"])
            if name in self._axes:
                variables[name] = xr.Variable(dims, self._axes[name].labels, entry["attrs"])
            elif name in self._common:
                values = [self._common[name][key] for key in _keys(self._axes[dims[0]].labels)]
                variables[name] = xr.Variable(dims, values, entry["attrs"])
            else:
                axes = {dim: self._axes[dim] for dim in dims}
                shape = tuple(len(axis.labels) for axis in axes.values())
                lazy = _Lazy(paths, partial(_padded, name, axes, dtype), shape, dtype)
                variables[name] = lazy.variable(dims, entry["attrs"])
        return xr.Dataset(variables).set_coords([n for n, e in self._layout.items() if e["coord"]])


def _padded_type(kind: str) -> np.dtype:
    return np.dtype({"b": bool, "O": object, "U": object}.get(kind, float))


def _blank(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    return np.full(shape, _PADDING.get(dtype.kind, np.nan), dtype)


def _padded(name: str, axes: Mapping[str, _Axis], dtype: np.dtype, case: StoredCase) -> np.ndarray:
    padded = _blank([len(axis.labels) for axis in axes.values()], dtype)
    if name in case.layout:
        places = np.ix_(*(axis.find(case.labels(dim)) for dim, axis in axes.items()))
        padded[places] = case.values(name)
    return padded


def _provenance(axes: Mapping[str, _Axis], case: StoredCase) -> np.ndarray:
    """What `case_of` needs to undo the padding."""
    own = {dim: case.labels(dim) for dim in case.sizes if dim in case.layout}
    labels = {d: v.tolist() for d, v in own.items() if not np.array_equal(v, axes[d].labels)}
    sizes = {dim: size for dim, size in case.sizes.items() if dim not in own}
    names = {name: entry["attrs"] for name, entry in case.layout.items()}
    record = {"attrs": case.attributes(), "names": names, "labels": labels, "sizes": sizes}
    return np.array(json.dumps(record), dtype=object)


class _Lazy(BackendArray):
    """An array of (case, …) that reads only the files of the cases asked for."""

    def __init__(
        self,
        paths: Sequence[Path | None],
        read: Callable[[StoredCase], np.ndarray],
        shape: tuple[int, ...],
        dtype: np.dtype,
    ) -> None:
        self.paths, self.read = paths, read
        self.shape, self.dtype = (len(paths), *shape), dtype

    def variable(self, dims: Sequence[str], attrs: dict[str, str]) -> xr.Variable:
        return xr.Variable(("case", *dims), indexing.LazilyIndexedArray(self), attrs)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._get)

    def _get(self, key: tuple[Any, ...]) -> np.ndarray:
        cases, *rest = picks = [np.arange(n)[k] for n, k in zip(self.shape, key, strict=True)]
        values = _blank([pick.size for pick in picks], self.dtype)
        for row, position in enumerate(np.atleast_1d(cases)):
            if (path := self.paths[position]) is not None:
                with StoredCase.opened(path) as case:
                    values[row] = self.read(case)[np.ix_(*map(np.atleast_1d, rest))]
        return values.reshape([pick.size for pick in picks if np.ndim(pick)])


def case_of(picked: xr.Dataset) -> xr.Dataset:
    """One case of a sweep, such as `sweep.isel(case=3)`, as `simulate` would have returned it.

    Any other result is returned as it is.
    """
    if "provenance" not in picked.variables:
        return picked
    if picked.sizes.get("case", 1) != 1:
        raise InputError("this is a whole sweep: pick one case, such as sweep.isel(case=0)")
    picked = picked.isel(case=0, missing_dims="ignore")
    if not (text := picked.provenance.values.item()):
        raise InputError(f"case {picked.case.item()} has no result: {picked.message.item()}")
    record = json.loads(text)
    result = picked.drop_vars(set(picked.variables) - set(record["names"]))
    for dim, labels in record["labels"].items():
        if dim in result.dims:
            places = _Axis(result[dim].values).find(np.array(labels))
            result = result.isel({dim: places[places >= 0]})
    unlabelled = {dim: slice(size) for dim, size in record["sizes"].items()}
    result = result.isel(unlabelled, missing_dims="ignore").compute()
    result.attrs = record["attrs"]
    for name, variable in result.variables.items():
        variable.attrs = record["names"][name]
    return result
