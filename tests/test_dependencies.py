"""All that the library imports is declared, with a lower bound."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def normal(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imported():
    for file in (ROOT / "hmmlab").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_every_imported_package_is_declared():
    extras = (PROJECT["optional-dependencies"][name] for name in ("fmi", "benchmark"))
    declared = {normal(line) for lines in (PROJECT["dependencies"], *extras) for line in lines}
    providers = packages_distributions()
    for module in set(imported()) - sys.stdlib_module_names - {"hmmlab"}:
        assert declared & set(map(normal, providers.get(module, [module]))), module


def test_every_dependency_has_a_lower_bound_and_numba_an_upper_one():
    assert [line for line in PROJECT["dependencies"] if ">=" not in line] == []
    assert any(normal(line) == "numba" and "<" in line for line in PROJECT["dependencies"])
