"""Code for the Taylor coefficients of a program's signals, one order at a time.

The k-th coefficient of a product is a[0] b[k] + a[k] b[0] plus an inner sum over earlier orders.
The inner sums of all products are formed first, together, so that they share their loads and
fill the vector pipeline; what remains is straight-line code.

The middle of an inner sum is a product of the two series' tails. Once the ringing at a block's
devices has died, that is far below the defect, and it is left out. That holds while the squares of
all terms so far, each times the kernel's argument `t` at its order, sum to less than 1.
"""

from __future__ import annotations

from collections import Counter
from functools import partial

from hmmlab.compile.lanes import DOUBLE, GUARDS, HISTORY, INTEGER, Code
from hmmlab.compile.pointwise import Block, field
from hmmlab.compile.program import Program
from hmmlab.tracing.graph import SWITCHES, Signal, needed

HEAD = 2  # terms after the first that are no part of a tail
_LAST_WHOLE = 7  # up to this order, the products of smooth signals are formed in full
_SPARE_REGISTERS = 6  # for the terms, beside the sums

# A remembered series: a signal's index, and whether coefficient j is stored times j.
Series = tuple[int, bool]
Product = tuple[Series, Series]


def _steady(node: Signal) -> bool:
    return node.constant or node.op in SWITCHES


def _twin(node: Signal) -> Signal:
    return node.args[0].cos() if node.op == "sin" else node.args[0].sin()


def _product(node: Signal) -> Product | None:
    """The two series whose inner sum the recurrence of `node` needs."""
    if _steady(node) or not node.args:
        return None
    own, a, b = node.index, node.args[0].index, node.args[-1].index
    match node.op:
        case "mul" if not any(map(_steady, node.args)):
            return (a, False), (b, False)
        case "div" if not _steady(node.args[1]):
            return (b, False), (own, False)
        case "sqrt":
            return (own, False), (own, False)
        case "sin" | "cos":
            return (a, True), (_twin(node).index, False)
        case "exp":
            return (a, True), (own, False)
        case "log":
            return (own, True), (a, False)
    return None


class Recurrence:
    """Which series a program must remember, and the two kernels that extend them."""

    def __init__(self, program: Program, registers: int) -> None:
        self.program = program
        nodes = needed([*program.rates, *program.current, *program.guards], into_constants=False)
        nodes += [_twin(node) for node in nodes if node.op in ("sin", "cos") and not node.constant]
        products = list(dict.fromkeys(filter(None, map(_product, nodes))))
        remembered = dict.fromkeys(series for product in products for series in product)
        self.slots = {series: slot for slot, series in enumerate(remembered)}
        self.squares = [product for product in products if product[0] == product[1]]
        self.batches = _batches(
            [product for product in products if product[0] != product[1]],
            registers - _SPARE_REGISTERS,
        )

    def history(self, block: Block) -> Code:
        lanes = block.lanes
        before = lanes.ir.add(
            lanes.extent(HISTORY), lanes.times(block.index, len(self.slots) * lanes.width)
        )
        return lanes.at(lanes.history, lanes.ir.mul(before, lanes.depth))

    def tails(self, block: Block) -> Code:
        """Where the tails' sum of squares is kept: in the last row, which no order fills."""
        lanes = block.lanes
        last = lanes.times(lanes.ir.sub(lanes.depth, INTEGER(1)), len(self.slots) * lanes.width)
        return lanes.at(self.history(block), last)

    def first_order(self, block: Block) -> None:
        """The field, the guards, and coefficient 0 of each remembered series."""
        field(block)
        block.write(self.program.guards, block.value, block.lanes.row, GUARDS)
        history = self.history(block)
        for (index, weighted), slot in self.slots.items():
            if not weighted:
                block.lanes.store(block.value(self.program.graph.nodes[index]), history, slot)
        if self.slots:
            block.lanes.store(block.lanes.number(0), self.tails(block), 0)

    def next_order(self, block: Block) -> None:
        """Coefficient k ≥ 1 of the rates, currents, guards and remembered series."""
        order, program = _Order(self, block), self.program
        block.write_rates(order.term)
        block.write(program.guards, order.term, block.lanes.row, GUARDS)
        for index, _ in self.slots:
            order.term(program.graph.nodes[index])
        order.note_tails()


def _batches(products: list[Product], most: int) -> list[list[Product]]:
    """Group products so that each loop reads few series."""
    batches: list[list[Product]] = []
    left = list(products)
    while left:
        hub = Counter(series for product in left for series in product).most_common(1)[0][0]
        sharing = [product for product in left if hub in product][:most]
        left = [product for product in left if product not in sharing]
        turned = [product if product[0] == hub else product[::-1] for product in sharing]
        if batches and len(batches[-1]) + len(turned) <= most:
            batches[-1] += turned
        else:
            batches.append(turned)
    return batches


class _Order:
    """The coefficients of order k in one block."""

    def __init__(self, recurrence: Recurrence, block: Block) -> None:
        self.block, self.lanes, self.slots = block, block.lanes, recurrence.slots
        lanes = self.lanes
        self.history = recurrence.history(block)
        self.zero, self.tails = lanes.number(0), recurrence.tails(block)
        self.sums: dict[Product, Code] = {}
        self.pruned = self._may_prune()
        head_end = self._at_most(lanes.k, HEAD + 1)
        resume = lanes.ir.select(self.pruned, lanes.ir.sub(lanes.k, INTEGER(HEAD)), head_end)
        for batch in recurrence.batches:
            add_terms = partial(self._add_terms, batch)
            sums = lanes.loop(INTEGER(1), head_end, [self.zero] * len(batch), add_terms)
            sums = lanes.loop(resume, lanes.k, sums, add_terms)
            for product, total in zip(batch, sums, strict=True):
                self.sums[product] = self.sums[product[::-1]] = total
        self._sum_squares(recurrence.squares)
        k = lanes.ir.sitofp(lanes.k, DOUBLE)
        self.k, self.per_k = lanes.spread(k), lanes.spread(lanes.div(DOUBLE(1), k))
        self.terms: dict[int, Code] = {}
        self.squares = self.zero, self.zero  # of the remembered terms so far, in two sums

    def at(self, order: Code) -> Code:
        lanes = self.lanes
        return lanes.at(self.history, lanes.times(order, len(self.slots) * lanes.width))

    def _at_most(self, count: Code, most: int) -> Code:
        builder = self.lanes.ir
        return builder.select(builder.icmp_signed("<", count, INTEGER(most)), count, INTEGER(most))

    def note_tails(self) -> None:
        lanes = self.lanes
        if self.slots:
            added = lanes.mul(lanes.add(*self.squares), lanes.spread(lanes.t))
            lanes.store(lanes.add(added, lanes.load(self.tails, 0)), self.tails, 0)

    def _may_prune(self) -> Code:
        lanes = self.lanes
        has_middle = lanes.ir.icmp_signed(">", lanes.k, INTEGER(_LAST_WHOLE))
        size = lanes.load(self.tails, 0) if self.slots else self.zero
        return lanes.ir.and_(
            has_middle, lanes.everywhere(lanes.compare(size, "<", lanes.number(1)))
        )

    def _add_terms(self, batch: list[Product], j: Code, sums: list[Code]) -> list[Code]:
        lanes = self.lanes
        rising, falling = self.at(j), self.at(lanes.ir.sub(lanes.k, j))
        return [
            lanes.add(
                total,
                lanes.mul(lanes.load(rising, self.slots[a]), lanes.load(falling, self.slots[b])),
            )
            for total, (a, b) in zip(sums, batch, strict=True)
        ]

    def _sum_squares(self, squares: list[Product]) -> None:
        """A square's inner sum is twice its first half, plus the middle term for an even k."""
        if not squares:
            return
        lanes, one = self.lanes, INTEGER(1)
        middle = lanes.ir.ashr(lanes.ir.add(lanes.k, one), one)
        stop = lanes.ir.select(self.pruned, INTEGER(HEAD + 1), middle)
        halves = lanes.loop(
            one, stop, [self.zero] * len(squares), partial(self._add_terms, squares)
        )
        even = lanes.ir.icmp_signed("==", lanes.ir.and_(lanes.k, one), INTEGER(0))
        even = lanes.ir.and_(even, lanes.ir.not_(self.pruned))
        for square, half in zip(squares, halves, strict=True):
            centre = lanes.ir.select(
                even, lanes.load(self.at(stop), self.slots[square[0]]), self.zero
            )
            self.sums[square] = lanes.add(lanes.add(half, half), lanes.mul(centre, centre))

    def _remember(self, index: int) -> None:
        """At once, so that the term need not wait in a register."""
        lanes, term = self.lanes, self.terms[index]
        for weighted in (False, True):
            if (slot := self.slots.get((index, weighted))) is not None:
                value = lanes.mul(term, self.k) if weighted else term
                lanes.store(value, self.at(lanes.k), slot)
                self.squares = self.squares[1], lanes.add(self.squares[0], lanes.mul(value, value))

    def first(self, node: Signal) -> Code:
        if _steady(node):
            return self.block.stored(node)
        return self.lanes.load(self.history, self.slots[node.index, False])

    def term(self, node: Signal) -> Code:
        if _steady(node):
            return self.zero
        if node.index not in self.terms:
            self.terms[node.index] = self._nonlinear(node) if _product(node) else self._linear(node)
            self._remember(node.index)
        return self.terms[node.index]

    def _linear(self, node: Signal) -> Code:
        lanes = self.lanes
        if node is self.block.program.time:
            # Time is t + τ s, and `scale` is τ / (k + 1).
            linear = lanes.ir.icmp_signed("==", lanes.k, INTEGER(1))
            return lanes.spread(
                lanes.ir.select(linear, lanes.add(lanes.scale, lanes.scale), DOUBLE(0))
            )
        if not node.args:
            return self.block.stored(node)
        a, b = node.args[0], node.args[-1]
        match node.op:
            case "select":
                return lanes.choose(self.block.value(a), self.term(node.args[1]), self.term(b))
            case "mul":
                steady, moving = (a, b) if _steady(a) else (b, a)
                return lanes.mul(self.block.value(steady), self.term(moving))
            case "div":
                return lanes.div(self.term(a), self.block.value(b))
            case _ if _steady(b):
                return self.term(a)
            case "add" if _steady(a):
                return self.term(b)
            case "sub" if _steady(a):
                return lanes.ir.fneg(self.term(b))
        return getattr(lanes, node.op)(self.term(a), self.term(b))

    def _over(self, value: Code, known: Code) -> Code:
        """The slow division need not wait for `value`."""
        return self.lanes.mul(value, self.lanes.div(self.lanes.number(1), known))

    def _nonlinear(self, node: Signal) -> Code:
        lanes, a, b = self.lanes, node.args[0], node.args[-1]
        product = _product(node)
        assert product is not None
        inner = self.sums[product]
        match node.op:
            case "mul":
                inner = lanes.add(inner, lanes.mul(self.first(a), self.term(b)))
                return lanes.add(inner, lanes.mul(self.term(a), self.first(b)))
            case "div":
                known = lanes.add(inner, lanes.mul(self.first(node), self.term(b)))
                return self._over(lanes.sub(self.term(a), known), self.first(b))
            case "sqrt":
                root = self.first(node)
                return self._over(lanes.sub(self.term(a), inner), lanes.add(root, root))
            case "log":
                return self._over(
                    lanes.sub(self.term(a), lanes.mul(inner, self.per_k)), self.first(a)
                )
        slope = self.first(node if node.op == "exp" else _twin(node))
        term = lanes.add(lanes.mul(inner, self.per_k), lanes.mul(self.term(a), slope))
        return lanes.ir.fneg(term) if node.op == "cos" else term
