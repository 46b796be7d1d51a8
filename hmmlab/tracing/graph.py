"""The expression graph that ordinary arithmetic on `Signal`s builds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from hmmlab.errors import InputError

NUMERIC: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "positive": lambda a: np.greater(a, 0.0).astype(float),
    "held": lambda room, push: (np.less_equal(room, 0.0) & np.greater(push, 0.0)) * 1.0,
    "select": np.where,
}
# Flags: 1 or 0, and fixed between two switchings.
SWITCHES = ("positive", "held")
_INDEX, _CONSTANT = attrgetter("index"), attrgetter("constant")


class Signal:
    """A traced value. Arithmetic on it records the operation instead of computing it."""

    __slots__ = ("args", "constant", "graph", "index", "key", "op")

    def __init__(self, graph: Graph, op: str, args: tuple[Signal, ...], key: Any) -> None:
        self.graph = graph
        self.op = op
        self.args = args
        self.key = key
        self.index = len(graph.nodes)
        self.constant: bool = op not in ("state", "input") and all(map(_CONSTANT, args))

    @property
    def rate(self) -> Signal:
        """The time derivative of a state. A model's equations assign it."""
        if self.index not in self.graph.rates:
            raise InputError(f"the rate of {self.key} is read before it is set")
        return self.graph.rates[self.index]

    @rate.setter
    def rate(self, value: Any) -> None:
        if self.op != "state":
            raise InputError("only a State has a rate")
        self.graph.rates[self.index] = self.graph.lift(value)

    def is_number(self, value: float) -> bool:
        return self.op == "number" and self.key == value

    def __add__(self, other: Any) -> Signal:
        return self.graph.apply("add", self, other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Signal:
        return self.graph.apply("sub", self, other)

    def __rsub__(self, other: Any) -> Signal:
        return self.graph.apply("sub", other, self)

    def __mul__(self, other: Any) -> Signal:
        return self.graph.apply("mul", self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Signal:
        return self.graph.apply("div", self, other)

    def __rtruediv__(self, other: Any) -> Signal:
        return self.graph.apply("div", other, self)

    def __neg__(self) -> Signal:
        return self * -1.0

    def __pos__(self) -> Signal:
        return self

    def __abs__(self) -> Signal:
        return self.graph.apply("select", self > 0, self, -self)

    def __pow__(self, exponent: Any) -> Signal:
        if isinstance(exponent, Signal) or (2 * exponent) % 1:
            return (self.log() * exponent).exp()
        if exponent < 0:
            return 1 / self**-exponent
        if exponent < 1:
            return self.sqrt() if exponent else self.graph.lift(1.0)
        return self * self ** (exponent - 1)

    def __gt__(self, other: Any) -> Signal:
        return self.graph.apply("positive", self - other)

    def __lt__(self, other: Any) -> Signal:
        return self.graph.apply("positive", other - self)

    def __ge__(self, other: Any) -> Signal:
        return 1 - (self < other)

    def __le__(self, other: Any) -> Signal:
        return 1 - (self > other)

    def __eq__(self, other: Any) -> Signal:  # type: ignore[override]
        return (self >= other) * (self <= other)

    def __ne__(self, other: Any) -> Signal:  # type: ignore[override]
        return 1 - (self == other)

    def __hash__(self) -> int:
        return self.index

    def __bool__(self) -> bool:
        return self.graph.decide(self)

    def __float__(self) -> float:
        raise InputError(
            "a device's equations cannot use the math module or float(): "
            "take sqrt, sin, cos, exp and log from hmmlab.devices or numpy"
        )

    # numpy's functions of the same names call these.
    def sqrt(self) -> Signal:
        return self.graph.apply("sqrt", self)

    def sin(self) -> Signal:
        return self.graph.apply("sin", self)

    def cos(self) -> Signal:
        return self.graph.apply("cos", self)

    def exp(self) -> Signal:
        return self.graph.apply("exp", self)

    def log(self) -> Signal:
        return self.graph.apply("log", self)

    def tanh(self) -> Signal:
        return 1 - 2 / ((2 * self).exp() + 1)


class Graph:
    """Signals in the order they were made, each distinct expression once.

    An `if` on parameters is answered from `example` and noted in `decisions`: the graph then
    serves every device whose parameters answer alike.
    """

    def __init__(self, example: Mapping[str, float]) -> None:
        self.example = example
        self.nodes: list[Signal] = []
        self.rates: dict[int, Signal] = {}
        self.bounds: dict[int, tuple[Signal, Signal]] = {}
        self.decisions: list[tuple[Signal, bool]] = []
        self._known: dict[tuple[Any, ...], Signal] = {}

    def leaf(self, op: str, key: Any) -> Signal:
        """A "number", "parameter", "state" or "input"."""
        return self._node(op, (), key)

    def lift(self, value: Any) -> Signal:
        if isinstance(value, Signal):
            return value
        try:
            return self.leaf("number", float(value))
        except (TypeError, ValueError):
            raise InputError(f"a device's equations need a real number, not {value!r}") from None

    def apply(self, op: str, *operands: Any) -> Signal:
        a, b = (args := operands)[0], operands[-1]
        if not (type(a) is type(b) is Signal and len(args) < 3):
            args = tuple(map(self.lift, operands))
            a, b = args[0], args[-1]
        if a.op == b.op == "number" and all(arg.op == "number" for arg in args):
            return self.lift(NUMERIC[op](*(arg.key for arg in args)))
        if op in ("add", "mul") and (b.constant, a.index) > (a.constant, b.index):
            args = b, a  # a constant first, and else the earlier
        simpler = self._simplified(op, *args) if len(args) > 1 else None
        return self._node(op, args, None) if simpler is None else simpler

    def decide(self, condition: Signal) -> bool:
        if not condition.constant:
            raise InputError(
                "`if`, `min` and `max` cannot depend on a state or a measurement: "
                "use where, clip, minimum or maximum from hmmlab.devices"
            )
        answer = bool(evaluate([condition], self.example)[0])
        self.decisions.append((condition, answer))
        return answer

    def copied(self, outputs: list[Signal]) -> list[int]:
        """Take in another graph's signals. Returns their indices here."""
        own: dict[int, Signal] = {}
        for node in needed(outputs):
            args = tuple([own[arg.index] for arg in node.args])
            own[node.index] = self._node(node.op, args, node.key)
        return [own[node.index].index for node in outputs]

    def _simplified(self, op: str, a: Signal, b: Signal, *rest: Signal) -> Signal | None:
        if b.op == "number":
            if b.key == 0 and op in ("add", "sub", "mul"):
                return b if op == "mul" else a
            if b.key == 1 and op == "mul":
                return a
        if a.op == "number":
            if a.key == 0 and op in ("add", "mul", "div"):
                return b if op == "add" else a
            if a.key == 1 and op == "mul":
                return b
        if op == "mul" and a.constant and not b.constant and b.op == "mul" and b.args[0].constant:
            return (a * b.args[0]) * b.args[1]
        if op == "div" and b.constant and not a.constant:
            return a * (1 / b)
        if op == "select" and (b is rest[0] or a.op == "number"):
            return rest[0] if a.is_number(0) else b
        return None

    def _node(self, op: str, args: tuple[Signal, ...], key: Any) -> Signal:
        identity = (
            (op, args[0].index, args[1].index) if len(args) == 2 else (op, key, *map(_INDEX, args))
        )
        if (node := self._known.get(identity)) is None:
            node = self._known[identity] = Signal(self, op, args, key)
            self.nodes.append(node)
        return node


def needed(outputs: Iterable[Signal], *, into_constants: bool = True) -> list[Signal]:
    """Every signal that `outputs` depend on, operands first."""
    found: dict[int, Signal] = {}
    pending = list(outputs)
    while pending:
        node = pending.pop()
        if node.index not in found:
            found[node.index] = node
            if into_constants or not node.constant:
                pending.extend(node.args)
    return [found[index] for index in sorted(found)]


def evaluate(outputs: list[Signal], leaves: Mapping[str, Any]) -> list[Any]:
    """Compute `outputs` with numpy, from a number or an array for each named leaf."""
    values: dict[int, Any] = {}
    compute(needed(outputs), leaves, values)
    return [values[node.index] for node in outputs]


def compute(nodes: Iterable[Signal], leaves: Mapping[str, Any], values: Any) -> None:
    """Set `values` at the index of each of these signals, whose operands come first."""
    with np.errstate(all="ignore"):
        for node in nodes:
            if len(args := node.args) == 2:
                value = NUMERIC[node.op](values[args[0].index], values[args[1].index])
            elif args:
                value = NUMERIC[node.op](*[values[arg.index] for arg in args])
            else:
                value = node.key if node.op == "number" else leaves[node.key]
            values[node.index] = value
