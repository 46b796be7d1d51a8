"""Partial derivatives of a traced graph, as more signals of that graph."""

from __future__ import annotations

from hmmlab.tracing.graph import SWITCHES, Signal, needed


def partials(outputs: list[Signal], variables: list[Signal]) -> list[tuple[int, int, Signal]]:
    """The entries (output, variable, derivative) that are not always zero."""
    nodes = [node for node in needed(outputs, into_constants=False) if node.args]
    entries = []
    for column, variable in enumerate(variables):
        zero = variable.graph.lift(0.0)
        slopes = {variable.index: variable.graph.lift(1.0)}
        for node in nodes:
            if node.op not in SWITCHES and any(arg.index in slopes for arg in node.args):
                slopes[node.index] = _chain(node, *(slopes.get(a.index, zero) for a in node.args))
        entries += [
            (row, column, slopes[output.index])
            for row, output in enumerate(outputs)
            if not slopes.get(output.index, zero).is_number(0)
        ]
    return entries


def _chain(node: Signal, *slopes: Signal) -> Signal:
    a, b = node.args[0], node.args[-1]
    da, db = slopes[0], slopes[-1]
    match node.op:
        case "add":
            return da + db
        case "sub":
            return da - db
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) / b
        case "sqrt":
            return da * (0.5 / node)
        case "sin":
            return da * a.cos()
        case "cos":
            return -da * a.sin()
        case "exp":
            return da * node
        case "log":
            return da / a
        case _:
            return node.graph.apply("select", a, *slopes[1:])
