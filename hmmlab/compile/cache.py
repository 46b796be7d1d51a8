"""Compiled code on disk. A missing, damaged or read-only cache only costs a compilation."""

from __future__ import annotations

import contextlib
import gc
import hashlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from types import FrameType

import platformdirs

from hmmlab.files import replacing

_DIGEST_BYTES = 32

# Called whenever code is not in the cache, just before it is compiled.
on_miss: ContextVar[Callable[[], object]] = ContextVar("on_miss", default=lambda: None)


class Stopwatch:
    """Seconds spent compiling or loading code, which timings leave out."""

    seconds = 0.0
    _depth = 0

    @classmethod
    @contextlib.contextmanager
    def running(cls) -> Iterator[None]:
        started = time.perf_counter()
        cls._depth += 1
        try:
            yield
        finally:
            cls._depth -= 1
            if not cls._depth:
                cls.seconds += time.perf_counter() - started


class _Interrupt(threading.local):
    held = False
    pending: Callable[[], object] | None = None


_INTERRUPT = _Interrupt()


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Runs the stopwatch, stops the garbage collector, and holds Ctrl-C back until
    `pass_on_interrupt` or the end.

    LLVM calls back into Python, where an exception would be printed and lost.
    """
    usual = signal.getsignal(signal.SIGINT)
    outermost = threading.current_thread() is threading.main_thread() and not _INTERRUPT.held
    with Stopwatch.running(), contextlib.ExitStack() as stack:
        if gc.isenabled():  # it would search millions of objects, again and again
            gc.disable()
            stack.callback(gc.enable)
            if not gc.get_freeze_count():  # these two make them all old, with no search
                stack.callback(gc.unfreeze)
                stack.callback(gc.freeze)
        if outermost and callable(usual):

            def hold(number: int, frame: FrameType | None) -> None:
                _INTERRUPT.pending = partial(usual, number, frame)

            stack.callback(pass_on_interrupt)
            stack.callback(signal.signal, signal.SIGINT, usual)
            stack.callback(setattr, _INTERRUPT, "held", False)
            _INTERRUPT.held = True
            signal.signal(signal.SIGINT, hold)
        yield


def pass_on_interrupt() -> None:
    pending, _INTERRUPT.pending = _INTERRUPT.pending, None
    if pending:
        pending()


def folder() -> Path:
    return Path(os.environ.get("HMMLAB_CACHE") or platformdirs.user_cache_dir("hmmlab"))


@cache
def source_digest(*paths: Path) -> str:
    """A hash of these Python files, so that a changed source never meets stale code."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _path(key: str) -> Path:
    return folder() / hashlib.sha256(key.encode()).hexdigest()[:40]


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def fetch(key: str) -> bytes | None:
    try:
        stored = _path(key).read_bytes()
    except OSError:
        stored = b""
    seal, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    if seal == _seal(key, content):
        return content
    on_miss.get()()
    return None


def keep(key: str, content: bytes) -> None:
    with contextlib.suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True)
        with replacing(_path(key)) as scratch:
            scratch.write_bytes(_seal(key, content) + content)
