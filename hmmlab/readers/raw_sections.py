"""The layout of PSS/E RAW files: which sections and fields each version has."""

from __future__ import annotations

import io
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache

from hmmlab.readers.records import Place, Record, as_number, columns, shown, split_fields

VERSIONS = range(30, 36)

# The fields that are read, by kind of record and by the first version that has them so.
_FIELDS = {
    "header": {30: "IC SBASE REV 2. BASFRQ"},
    "bus": {30: "I NAME BASKV IDE GL BL 2. VM VA", 31: "I NAME BASKV IDE 3. VM VA"},
    "load": {
        30: "I ID STATUS 2. PL QL IP IQ YP YQ",
        34: "I ID STATUS 2. PL QL IP IQ YP YQ 3. DGENP DGENQ DGENF",
    },
    "fixed shunt": {31: "I ID STATUS GL BL"},
    "generator": {
        30: "I ID PG QG QT QB VS IREG MBASE ZR ZX RT XT GTAP STAT RMPCT 10. WMOD WPF",
        35: "I ID PG QG QT QB VS IREG . MBASE ZR ZX RT XT GTAP STAT RMPCT 11. WMOD WPF",
    },
    "branch": {30: "I J CKT R X B 3. GI BI GJ BJ STAT", 34: "I J CKT R X B 13. GI BI GJ BJ STAT"},
    "switching device": {34: "I J CKT X 12. STAT"},
    "transformer": {30: "I J K CKT CW CZ CM MAG1 MAG2 . NAME STAT 8. VECGRP ZCOD"},
    "transformer impedance": {30: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1"},
    "transformer winding": {
        30: "WINDV NOMV ANG 3. COD 6. TAB",
        34: "WINDV NOMV ANG 12. COD 6. TAB",
        35: "WINDV NOMV ANG 12. COD 7. TAB",
    },
    "switched shunt": {30: "I 6. BINIT", 32: "I 2. STAT 5. BINIT", 35: "I 3. STAT 6. BINIT"},
    "impedance correction": {30: "I"},
    "two-terminal DC line": {30: "NAME MDC"},
    "VSC DC line": {30: "NAME MDC"},
    "multi-terminal DC line": {30: "NAME NCONV NDCBS NDCLN MDC"},
    "FACTS device": {30: "NAME I J MODE"},
    "GNE device": {30: "NAME MODEL NTERM"},
    "induction machine": {30: "I ID STAT"},
}
_GNE_COUNTS = columns("NREAL NINTG NCHAR STAT")
_POINTS_A_LINE = 6  # of an impedance correction table, from version 34

_END_OF_SECTION = re.compile(r"\s*0(?![^\s,/])")
_END_OF_DATA = re.compile(r"\s*Q\s*(/|$)", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(@!|/)")
_SETTING = re.compile(r"\s*[A-Za-z]{2}")

Entry = list[Record]  # the lines of one piece of equipment


def _section_order(version: int) -> list[str]:
    """The sections that a file must have, unless it stops early with Q."""
    return [
        *("bus", "load"),
        *["fixed shunt"] * (version >= 31),
        *("generator", "branch"),
        *["switching device"] * (version >= 34),
        *("transformer", "area", "two-terminal DC line", "VSC DC line"),
        *["switched shunt"] * (version == 30),
        *("impedance correction", "multi-terminal DC line", "multi-section line", "zone"),
        *("inter-area transfer", "owner", "FACTS device"),
        *["switched shunt"] * (version >= 31),
    ]


@cache
def _columns(kind: str, version: int) -> dict[str, int]:
    layouts = [names for since, names in _FIELDS.get(kind, {}).items() if since <= version]
    return columns(layouts[-1] if layouts else "")


class RawFile:
    """A RAW file split into its `header` and its `sections`."""

    def __init__(self, file: str, text: str) -> None:
        self._lines = io.StringIO(text)
        self._place = Place(file, 0)
        self._line: str | None = ""
        self.version = VERSIONS[0]
        self.header = self._read_header()
        self.sections: dict[str, list[Entry]] = defaultdict(list)
        for kind in _section_order(self.version):
            self.sections[kind] = list(self._section(kind))
        for kind in ("GNE device", "induction machine", "substation"):
            if self._line is not None:
                self.sections[kind] = list(self._section(kind))
        # Older versions have no equipment after the sections that must be there.
        self.may_be_cut = self._line is None and self.version >= 33

    def _read_header(self) -> Record:
        self._advance()
        line = self._line or ""
        fields = split_fields(line, self._place)[0]
        named = fields[1:] and fields[1][:1].isalpha() and len(fields[1]) > len("NaN")
        if not fields or fields[0] not in ("", "0", "1") or named:
            found = f"begins with {shown(line.strip())}" if line else "is empty"
            raise self._place.error(
                f"not a PSS/E RAW or MATPOWER case: the file {found}, where a RAW file begins "
                "like '0, 100.0, 33' (a DYR file is given as dyr)"
            )
        header = Record("header", self._place, _columns("header", self.version), fields)
        if header.integer("IC", 0):
            raise header.error("IC = 1 marks changes to another case; save the whole case")
        titles = [self._lines.readline(), self._lines.readline()]
        self._place = Place(self._place.file, self._place.line + sum(map(bool, titles)))
        self._advance()
        self.version = header.integer("REV", 0) or self._unstated_version(line)
        if self.version not in VERSIONS:
            known = f"{VERSIONS[0]} to {VERSIONS[-1]}"
            raise header.error(f"RAW version {self.version} is not supported, only {known}")
        if self.version >= 34:
            while _SETTING.match(self._line or ""):
                self._advance()
            if _END_OF_SECTION.match(self._line or ""):
                self._advance()
        return header

    def _unstated_version(self, header: str) -> int:
        """The version in the header's comment, or else the one that the first bus record fits."""
        if named := re.search(r"PSS.{0,5}E[- ](\d\d)", header, re.IGNORECASE):
            return int(named[1])
        return 30 if len(split_fields(self._line or "", self._place)[0]) in (10, 11) else 33

    def _advance(self, blank_counts: bool = False) -> None:
        """Move to the next line that is no comment; to None at the end of the file."""
        number, self._line = self._place.line, None
        for line in self._lines:
            number += 1
            if (blank_counts or not line.isspace()) and not _COMMENT.match(line):
                self._line = line
                break
        self._place = Place(self._place.file, max(number, 1))

    def _take(self, kind: str, blank_follows: bool = False) -> Record:
        """The present line as a record. With `blank_follows` the next may omit every field."""
        if self._line is None or _END_OF_DATA.match(self._line):
            raise self._place.error(
                f"the file is truncated: it ends in the {kind} data (a whole file ends with Q)"
            )
        fields = split_fields(self._line, self._place)[0]
        record = Record(kind, self._place, _columns(kind, self.version), fields)
        self._advance(blank_follows)
        return record

    def _section(self, kind: str) -> Iterator[Entry]:
        while not _END_OF_DATA.match(self._line or ""):
            if _END_OF_SECTION.match(self._line or ""):
                self._advance()
                return
            entry = [self._take(kind)]
            entry += self._further_lines(entry[0])
            yield entry

    def _further_lines(self, first: Record) -> Iterator[Record]:
        kind = first.kind
        if kind == "transformer":
            windings = 3 if first.integer("K", 0) else 2
            yield self._take("transformer impedance", blank_follows=True)
            for winding in range(1, windings + 1):
                yield self._take("transformer winding", blank_follows=winding < windings)
        elif kind in ("two-terminal DC line", "VSC DC line"):
            yield from self._take_lines(kind, 2)
        elif kind == "multi-terminal DC line":
            count = sum(first.integer(name) for name in ("NCONV", "NDCBS", "NDCLN"))
            yield from self._take_lines(kind, count)
        elif kind == "impedance correction" and self.version >= 34:
            last = first
            while len(last.fields) >= 3 * _POINTS_A_LINE and any(map(as_number, last.fields[-3:])):
                yield (last := self._take(kind))
        elif kind == "GNE device":
            yield from self._gne_lines(first)
        elif kind == "substation":
            for part in ("node", "switch", "terminal"):
                for entry in self._section(f"substation {part}"):
                    yield from entry

    def _take_lines(self, kind: str, count: int) -> Iterator[Record]:
        return (self._take(kind) for _ in range(count))

    def _gne_lines(self, first: Record) -> Iterator[Record]:
        """The counts and status, which follow the terminals, and then the model's data."""
        fields = [str(field) for field in first.fields[3 + first.integer("NTERM", 1) :]]
        if len(fields) < len(_GNE_COUNTS):
            fields = [*fields, "", "", ""][:3] + list(map(str, self._take(first.kind).fields))
        counts = Record(first.kind, first.place, _GNE_COUNTS, fields)
        yield counts
        for name in ("NREAL", "NINTG", "NCHAR"):
            yield from self._take_lines(first.kind, math.ceil(counts.integer(name, 0) / 10))
