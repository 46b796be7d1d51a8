"""Split a PSS/E RAW file into its sections and records."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, takewhile

from hmmlab.readers.psse import raw_layout as layout
from hmmlab.readers.records import Place, Record, as_number, columns, shown, split_fields

_GNE_COUNTS = columns("NREAL NINTG NCHAR STAT")
_DIGITS = frozenset("123456789")
_POINTS_A_LINE = 6  # of an impedance correction table, from version 34

_END_OF_SECTION = re.compile(r"\s*0(?![^\s,/])")
_LONE_ZERO = re.compile(r"\s*0[\s,]*(/(?P<comment>.*))?$")
_MORE_FIELDS = re.compile(r"""\s*0\s*[,'"\d+-]""")
_NAMED = re.compile(r"""[^/'"]*['"]""")
_CLOSING_WORDS = re.compile(r"^END\s*$|\bEND OF\b|\bBEGIN\b", re.IGNORECASE)
_END_OF_DATA = re.compile(r"\s*Q\s*(/|$)", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(@!|/|$)")
_SETTING = re.compile(r"\s*[A-Za-z]{2}")
_GAP, _NUMBER = r"(?:\s*,\s*|\s+)", r"[-+]?[\d.]{1,20}(?:[eE][-+]?\d+)?"
_BUS_RECORD = re.compile(
    rf"""\s*[1-9]\d{{0,8}}(?:{_GAP}['"]  # a number and a quoted name
    |\s*,[^,]{{0,40}},\s*{_NUMBER}\s*,\s*[1-4]\s*(,|$)  # or a bare one, the kV and the type
    |{_GAP}[1-4](?:{_GAP}{_NUMBER}){{7}})  # or the type first, as in version 23""",
    re.VERBOSE,
)
_GNE_RECORD = re.compile(
    rf"""\s*('[^']*'|"[^"]*"|[^\s,'"]+){_GAP}(['"]?[A-Za-z][^,]{{0,40}}?){_GAP}\d"""
)

Entry = list[Record]  # the lines of one piece of equipment


class RawFile:
    """A RAW file split into its `header` and its `sections`."""

    def __init__(self, file: str, text: str) -> None:
        self._lines = text.removesuffix("\n").split("\n") if text else []
        self._place = Place(file, 0)
        self._line: str | None = ""
        self._announced = ""  # the section that the last one's closing comment names
        self.version = layout.VERSIONS[0]
        self.titles, self.has_settings = 0, False
        self.header = self._read_header()
        self.sections: dict[str, list[Entry]] = defaultdict(list)
        for kind in layout.nodal_sections(self.version):
            self._read(kind)
        self._find_branch_layout()
        needed, others = layout.further_sections(self.version)
        for kind in needed:
            self._read(kind)
        for kind in others:
            if self._line is not None:
                self._read(kind)
        # Versions before 33 need no Q, and seldom have equipment after their switched shunts.
        self.may_be_cut = self._line is None and (
            self.version >= 33 or "switched shunt" not in self.sections
        )

    def _read(self, kind: str) -> None:
        shunts_follow = "SHUNT" in self._announced or (self._line or "").lstrip()[:1] in _DIGITS
        if kind == "VSC DC line" and shunts_follow and not self._stated and self.version == 30:
            self.version = 28
            return
        if not self._announced or layout.OPTIONAL.get(kind, "") in self._announced:
            self.sections[kind] = list(self._section(kind))

    def _read_header(self) -> Record:
        self._advance()
        line = self._line or ""
        fields = split_fields(line, self._place)[0]
        named = fields[1:] and fields[1][:1].isalpha() and len(fields[1]) > len("NaN")
        if not fields or fields[0] not in ("", "0", "1") or named or _BUS_RECORD.match(line):
            found = f"begins with {shown(line.strip())}" if line else "is empty"
            raise self._place.error(
                f"not a PSS/E RAW or MATPOWER case: the file {found}, where a RAW file begins "
                "with a header like '0, 100.0, 33' and two title lines (a DYR file is given as dyr)"
            )
        header = Record("header", self._place, layout.columns_of("header", self.version), fields)
        if header.integer("IC", 0):
            raise header.error("IC = 1 marks changes to another case; save the whole case")
        titles = self._lines[self._place.line : self._place.line + 2]
        self.titles = len(list(takewhile(lambda title: not _BUS_RECORD.match(title), titles)))
        self._place = Place(self._place.file, self._place.line + self.titles)
        self._advance()
        in_comment = re.search(r"PSS.{0,5}E[- ](\d\d)", line, re.IGNORECASE)
        self._stated = header.integer("REV", 0) or (int(in_comment[1]) if in_comment else 0)
        self.version = self._stated or self._version_by_first_bus()
        if self.version not in layout.VERSIONS:
            known = f"{layout.VERSIONS[0]} to {layout.VERSIONS[-1]}"
            raise header.error(f"RAW version {self.version} is not supported, only {known}")
        if self.version >= 34:
            while _SETTING.match(self._line or ""):
                self.has_settings = True
                self._advance()
            if _END_OF_SECTION.match(self._line or ""):
                self._advance()
        return header

    def _version_by_first_bus(self) -> int:
        if self._fields_before_a_quote() == layout.columns_of("bus", 23)["NAME"]:
            return 23
        return 30 if len(split_fields(self._line or "", self._place)[0]) in (10, 11) else 33

    def _fields_before_a_quote(self) -> int | None:
        before, *quoted = re.split("['\"]", self._line or "", maxsplit=1)
        fields, in_comment = split_fields(before, self._place)
        return len(fields) if quoted and not in_comment else None

    def _find_branch_layout(self) -> None:
        """Whether a branch record holds a ratio, where the header leaves that open.

        Writers of versions 27 and 28 differ on it. The ratio then stands where GI would, and GJ
        where the status would, and neither conductance is ever near 1 pu.
        """
        if self._stated not in (27, 28) and (self._stated or self.version != 30):
            return
        rest = (b for b in islice(self._lines, self._place.line - 1, None) if not _COMMENT.match(b))
        rows = [
            [*map(as_number, split_fields(line, self._place)[0]), *[math.nan] * 16]
            for line in takewhile(lambda line: not _END_OF_SECTION.match(line), rest)
        ]
        following = split_fields(next(rest, "0"), self._place)[0]
        codes = following[4:7]  # CW, CZ and CM of a transformer; RMA, RMI and VMA of an adjustment
        transformer_follows = following[1:] and all(code in ("", "1", "2", "3") for code in codes)
        old, new = (layout.columns_of("branch", version) for version in (27, 28))
        if any(row[new["STAT"]] == 1 for row in rows):
            self.version = max(self.version, 28)
        elif any(0.5 < row[old["RATIO"]] < 1.5 for row in rows) or (
            not transformer_follows
            and all(row[old["STAT"]] in (0, 1) for row in rows)
            and any(row[old["STAT"]] for row in rows)
        ):
            self.version = 27

    def _advance(self, blank_counts: bool = False) -> None:
        """Move to the next line that is no comment; to None at the end of the file."""
        number, self._line = self._place.line, None
        while number < len(self._lines):
            line, number = self._lines[number], number + 1
            if not _COMMENT.match(line) or (blank_counts and not line.strip()):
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
        known = layout.columns_of(kind, self._version_of(kind, len(fields)))
        record = Record(kind, self._place, known, fields)
        self._advance(blank_follows)
        return record

    def _version_of(self, kind: str, length: int) -> int:
        """The file's, unless the present record shows that it is written as in another."""
        if kind == "switched shunt" and self.version <= 30:  # BINIT follows a quoted name
            return {5: 29, 6: 30}.get(self._fields_before_a_quote() or 0, self.version)
        if kind == "switching device" and length > 16:  # twelve ratings, not a set's name
            return 35
        if kind == "branch" and self.version >= 36 and length > 25 and length % 2 == 0:
            return 35  # the pairs of owners leave no room for BP
        return self.version

    def _section(self, kind: str) -> Iterator[Entry]:
        while not _END_OF_DATA.match(self._line or ""):
            if _END_OF_SECTION.match(self._line or "") and not self._is_numbered_zero(kind):
                self._announced = (self._line or "").upper().partition("BEGIN")[2]
                self._advance()
                return
            entry = [self._take(kind)]
            entry += self._further_lines(entry[0])
            yield entry

    def _is_numbered_zero(self, kind: str) -> bool:
        """Whether a line that begins with 0 goes on as a record, and so ends no section."""
        line = self._line or ""
        if kind not in layout.NUMBERED or not _MORE_FIELDS.match(line):
            return False
        rest = split_fields(line, self._place)[0][1:]
        if _CLOSING_WORDS.search(" ".join(rest)):
            return False
        return any(field and as_number(field) != 0 for field in rest) or bool(_NAMED.match(line))

    def _further_lines(self, first: Record) -> Iterator[Record]:
        kind = first.kind
        yield from map(self._take, layout.FOLLOWING.get(kind, ()))
        if kind == "transformer":
            windings = 3 if first.integer("K", 0) else 2
            yield self._take("transformer impedance", blank_follows=True)
            for winding in range(1, windings + 1):
                yield self._take("transformer winding", blank_follows=winding < windings)
        elif kind == "multi-terminal DC line":
            for part, count in layout.COUNTED.items():
                yield from (self._take(part) for _ in range(first.integer(count)))
        elif kind == "impedance correction" and self.version >= 34:
            last = first
            while len(last.fields) >= 3 * _POINTS_A_LINE and any(map(as_number, last.fields[-3:])):
                yield (last := self._take(kind))
        elif kind == "GNE device":
            yield self._gne_status(first)
        elif kind == "substation":
            for part in ("node", "switch", "terminal"):
                for entry in self._section(f"substation {part}"):
                    yield from entry

    def _gne_status(self, first: Record) -> Record:
        """Its counts and status. Writers wrap the model's data as they like, zeros first too."""
        fields = [str(field) for field in first.fields[3 + max(first.integer("NTERM", 1), 0) :]]
        fields += [""] * (3 - len(fields))
        counts = Record(first.kind, first.place, _GNE_COUNTS, fields)
        owed = sum(counts.integer(name, 0) for name in ("NREAL", "NINTG", "NCHAR"))
        owed -= len(fields[6:])
        while self._line and not (_END_OF_DATA.match(self._line) or _GNE_RECORD.match(self._line)):
            status_follows = len(fields) == 3
            if zero := _LONE_ZERO.match(self._line):
                closing = re.search("END|BEGIN", (zero["comment"] or "").upper())
                if closing or not (status_follows or owed > 0):
                    break
            more = list(map(str, self._take(first.kind).fields))
            owed -= len(more[3:] if status_follows else more)
            fields += more
        return counts
