"""No two modules import each other, even inside a function or only for the type checker."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "hmmlab"


def import_graph(package):
    """For each module, those of the package that it imports. A stub counts as its module."""
    files = {}
    for file in [*package.rglob("*.py"), *package.rglob("*.pyi")]:
        parts = file.relative_to(package.parent).with_suffix("").parts
        files[file] = ".".join(parts).removesuffix(".__init__"), parts
    graph = {name: set() for name, _ in files.values()}
    for file, (name, parts) in files.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                source = ".".join(filter(None, [*parts[: -node.level], node.module]))
                inner = (f"{source}.{alias.name}" for alias in node.names)
                graph[name] |= {module if module in graph else source for module in inner}
    return {name: used & graph.keys() - {name} for name, used in graph.items()}


def circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


def test_no_modules_import_each_other():
    found = circle(import_graph(PACKAGE))
    assert not found, " imports ".join(found)


@pytest.mark.parametrize(
    "closing",
    [
        "import toy.a",
        "from . import a",
        "from .a import name",
        "def late():\n    from toy import a",
        "if TYPE_CHECKING:\n    from toy.a import name",
    ],
)
def test_a_circle_is_found_however_it_is_written(closing, tmp_path):
    (toy := tmp_path / "toy").mkdir()
    for name, text in {"a": "import toy.b", "b": "from toy.c import name", "c": closing}.items():
        (toy / f"{name}.py").write_text(text)
    assert set(circle(import_graph(toy))) == {"toy.a", "toy.b", "toy.c"}
