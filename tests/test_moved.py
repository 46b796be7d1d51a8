"""All that earlier releases' notebooks and manuals import is still there."""

import tomllib
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from hmmlab.moved import MOVED

RELEASED = tomllib.loads(Path(__file__).with_name("released_names.toml").read_text("utf-8"))


@pytest.mark.parametrize("module", RELEASED)
def test_a_released_name_can_be_imported(module):
    for name in RELEASED[module].split():
        imported, *attributes = name.split(".")
        exec(f"from {module} import {imported} as found", scope := {})
        assert reduce(getattr, attributes, scope["found"]) is not None


@pytest.mark.parametrize("earlier", MOVED)
def test_an_earlier_path_gives_the_same_module(earlier):
    assert import_module(f"hmmlab.{earlier}") is import_module(f"hmmlab.{MOVED[earlier]}")


def test_a_moved_package_brings_its_modules():
    assert import_module("hmmlab.paper.plan") is import_module("hmmlab.workbook.paper.plan")
    with pytest.raises(ModuleNotFoundError):
        import_module("hmmlab.paper.absent")
