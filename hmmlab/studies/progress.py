"""The progress bar of a long run."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_QUIET_FOR = 1.5  # s of wall time
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {n:.2f}/{total:.2f} s [{elapsed}<{remaining}]"


@contextmanager
def progress_bar(
    title: str, start: float, end: float, shown: bool | None
) -> Iterator[Callable[[float], None]]:
    """Yields a function of the run's time. With `shown=None`: in a terminal or a notebook."""
    if shown is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        delay = _QUIET_FOR
    else:
        delay = 0.0
    if not shown:
        yield lambda time: None
        return
    with tqdm(desc=title, initial=start, total=end, delay=delay, bar_format=_FORMAT) as bar:
        yield lambda time: bar.update(min(time, end) - bar.n)
