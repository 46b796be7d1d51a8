import signal
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of public cases and traces beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the public cases and traces are not beside the checkout, in ../shared")
    return folder


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_interrupts():
    """A background job starts with the signal ignored, and some tests send it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
