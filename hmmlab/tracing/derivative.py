"""Partial derivatives of a traced graph, as more signals of that graph."""

from __future__ import annotations

from hmmlab.tracing.graph import SWITCHES, Signal, needed


def partials(outputs: list[Signal], variables: list[Signal]) -> list[tuple[int, int, Signal]]:
    """The entries (output, variable, derivative) that are not always zero."""
    # For each signal, its derivatives by the variables that it depends on.
    slopes = {x.index: {column: x.graph.lift(1.0)} for column, x in enumerate(variables)}
    zero = variables[0].graph.lift(0.0)
    for node in needed(outputs, into_constants=False):
        if node.args and node.op not in SWITCHES:
            known = [slopes.get(arg.index, {}) for arg in node.args]
            slopes[node.index] = {
                column: _chain(node, zero, *[own.get(column, zero) for own in known])
                for column in sorted(set().union(*known))
            }
    entries = [
        (row, column, slope)
        for row, output in enumerate(outputs)
        for column, slope in slopes.get(output.index, {}).items()
        if slope is not zero
    ]
    return sorted(entries, key=lambda entry: entry[1])


def _chain(node: Signal, zero: Signal, *slopes: Signal) -> Signal:
    a, b = node.args[0], node.args[-1]
    da, db = slopes[0], slopes[-1]
    match node.op:
        case "add":
            return db if da is zero else da if db is zero else da + db
        case "sub":
            return da if db is zero else da - db
        case "mul":
            return a * db if da is zero else da * b if db is zero else da * b + a * db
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
