"""The import paths of earlier releases lead to today's modules."""

from importlib import import_module

import pytest

from hmmlab.moved import MOVED


@pytest.mark.parametrize("earlier", MOVED)
def test_an_earlier_path_gives_the_same_module(earlier):
    assert import_module(f"hmmlab.{earlier}") is import_module(f"hmmlab.{MOVED[earlier]}")


def test_a_moved_package_brings_its_modules():
    from hmmlab.paper import plan
    from hmmlab.paper.scope import scope

    assert plan is import_module("hmmlab.workbook.paper.plan")
    assert scope is import_module("hmmlab.workbook.paper.scope").scope
    with pytest.raises(ModuleNotFoundError):
        import_module("hmmlab.paper.absent")
