"""Split MATLAB source into statements, without its comments."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from hmmlab.readers.records import Place

# After a name or a closing bracket, a quote is a transposition and begins no string.
STRING = re.compile(r"""(?<![\w\])}.])'(?:[^']|''){0,500}'|"[^"]{0,500}\"""")
_MARK = re.compile(STRING.pattern + r"|[%#].*|\.\.\..*|[\[\](){};,]")
_NEEDS_A_LOOK = re.compile(r"""['"%#\[\](){}]|\.\.\.""")


@dataclass(frozen=True)
class Statement:
    """Its lines with their numbers. Only brackets hold more than one: "..." joins lines."""

    place: Place
    lines: list[tuple[int, str]]

    @property
    def text(self) -> str:
        return "\n".join(text for _, text in self.lines).strip()


def statements(file: str, text: str) -> Iterator[Statement]:
    lines: list[tuple[int, list[str]]] = []
    depth, continued = 0, False
    for number, line in _outside_block_comments(text):
        if not continued:
            lines.append((number, []))
        start, stop, continued = 0, len(line), False
        for mark in _MARK.finditer(line) if not depth or _NEEDS_A_LOOK.search(line) else ():
            sign = mark[0][0]
            depth += (sign in "[({") - (sign in "])}")
            if depth < 0:
                raise Place(file, number).error(f"this {sign} closes no bracket")
            if sign in "%#.":
                stop, continued = mark.start(), sign == "."
            elif sign in ";," and not depth:
                lines[-1][1].append(line[start : mark.start()])
                yield from _finished(file, lines)
                lines, start = [(number, [])], mark.end()
        lines[-1][1].append(line[start:stop])
        if not depth and not continued:
            yield from _finished(file, lines)
            lines = []
    if lines:
        raise Place(file, lines[0][0]).error("the file is truncated: this statement never ends")


def _finished(file: str, lines: list[tuple[int, list[str]]]) -> Iterator[Statement]:
    joined = [(number, " ".join(parts)) for number, parts in lines]
    if joined[0][1].strip():
        yield Statement(Place(file, joined[0][0]), joined)


def _outside_block_comments(text: str) -> Iterator[tuple[int, str]]:
    nesting = 0
    for number, line in enumerate(io.StringIO(text), start=1):
        line = line.strip()
        nesting += line == "%{"
        if line and not nesting:
            yield number, line
        nesting -= nesting > 0 and line == "%}"
