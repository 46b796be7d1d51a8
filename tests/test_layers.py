"""Imports point one way, in the order of the architecture page's table."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imported(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_no_package_imports_a_later_one():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    layers = re.findall(r"^\| `(\w+)/` \|", page, re.M)
    assert set(layers) == {file.parent.name for file in ROOT.glob("hmmlab/*/__init__.py")}
    for position, layer in enumerate(layers):
        for file in (ROOT / "hmmlab" / layer).rglob("*.py"):
            used = {name[1] for name in imported(file) if name[0] == "hmmlab" and name[1:]}
            assert used.isdisjoint(layers[position + 1 :]), file
