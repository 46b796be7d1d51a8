"""The progress bar of a long run, and of the compilation before a first one."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from tqdm import tqdm

from hmmlab.compile import cache

_QUIET_FOR = 1.5  # s of wall time
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {n:.2f}/{total:.2f} s [{elapsed}<{remaining}{postfix}]"
_COMPILING = "compiling the devices, in a first run only: piece {n} [{elapsed}]"


@contextmanager
def progress_bar(
    title: str, start: float, end: float, shown: bool | None
) -> Iterator[Callable[[float], None]]:
    """Yields a function of the run's time. With `shown=None`: in a terminal or a notebook."""
    if not _is_shown(shown):
        yield lambda time: None
        return
    delay = 0.0 if shown else _QUIET_FOR
    with tqdm(desc=title, initial=start, total=end, delay=delay, bar_format=_FORMAT) as bar:

        def compiling() -> None:
            bar.delay = 0.0
            bar.set_postfix_str("compiling the solver, in a first run only")

        def show(time: float) -> None:
            bar.set_postfix_str("", refresh=False)
            bar.update(max(min(time, end) - bar.n, 0.0))

        with _watching(compiling):
            yield show


@contextmanager
def compilation_count(shown: bool | None) -> Iterator[None]:
    """Counts the pieces of code that are compiled while a system is built, if there are any."""
    bars: list[tqdm] = []
    with ExitStack() as stack:

        def count() -> None:
            if not bars:
                bars.append(stack.enter_context(tqdm(bar_format=_COMPILING, mininterval=0)))
            bars[0].update()

        if _is_shown(shown):
            stack.enter_context(_watching(count))
        yield


def _is_shown(shown: bool | None) -> bool:
    if shown is None:
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return shown


@contextmanager
def _watching(on_miss: Callable[[], None]) -> Iterator[None]:
    token = cache.on_miss.set(on_miss)
    try:
        yield
    finally:
        cache.on_miss.reset(token)
