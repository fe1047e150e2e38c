"""Sums and products as operations: adder trees, tiles for the multipliers, gated additions."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from amaranth import Cat, Const, Mux, Shape, Value, signed

from iirforge.hdl.schedule.adder_trees import AdderTree, Summand, narrow_trees
from iirforge.hdl.schedule.gangs import ANY_WIDTH, GangedSum, steps_of
from iirforge.hdl.schedule.limbs import Limb, Tile, fewest_digits, select, tiles
from iirforge.hdl.schedule.operations import Logic, Operand, Operation, Product
from iirforge.quant.fixed.formats import signed_bits

Part = tuple[int, Operand, int]
"""A sign, a value and a left shift."""
Factors = tuple[int, Operand, Operand, int]
"""A sign, two values to multiply and a left shift."""


class Datapath:
    """Collects `operations`, each after those that it reads; only a `Recall` looks ahead.

    The `reserved` names are those of the graph and the law. No step on the way gets one of them.
    The multipliers have `spare` clocks for products that logic could form, and may `accumulate`.
    They are in gangs if the wider of their `ports` has `ANY_WIDTH`. Trees of adders are as shallow
    as can be, unless they are to be `narrow`.
    """

    def __init__(
        self,
        ports: tuple[int, int],
        reserved: Iterable[str],
        spare: int,
        accumulate: bool,
        *,
        narrow: bool = False,
    ) -> None:
        self._narrow = narrow
        self._ports, self._spare, self._accumulate = ports, spare, accumulate
        self.operations: list[Operation] = []
        self._uses = Counter(reserved)
        self._unnamed: Logic | None = None
        self._node, self._stage = "", 0

    def enter(self, node: str, stage: int) -> None:
        """Say what the next operations serve."""
        self._node, self._stage, self._unnamed = node, stage, None

    def unique(self, name: str) -> str:
        self._uses[name] += 1
        return name if self._uses[name] == 1 else self.unique(f"{name}_{self._uses[name]}")

    def add(self, operation: Operation) -> Operand:
        self.operations.append(operation)
        return operation.result

    def logic(
        self,
        role: str,
        compute: Callable[..., Value],
        *operands: Operand,
        levels: float = 0,
        carries: int = 0,
    ) -> Operand:
        shape = compute(*(Const(0, operand.shape) for operand in operands)).shape()
        name = self.unique(f"{self._node}_{role}")
        made = Logic(name, self._node, self._stage, shape, operands, compute, levels, carries)
        self._unnamed = made
        return self.add(made)

    def named(self, name: str, value: Operand, shape: Shape) -> Operand:
        """Name `value`, cut or extended to `shape`. Nothing else may read an unnamed result."""
        last, self._unnamed = self._unnamed, None
        if last is None or value.source is not last:
            return self.add(Logic(name, self._node, self._stage, shape, (value,)))
        inner, last.name, last.shape = last.compute, name, shape
        last.compute = lambda *values: value.view(inner(*values))
        return last.result

    def again(self, value: Operand) -> Operand:
        """Let the present node read a result that was made for another, perhaps a later one."""
        if isinstance(made := value.source, Logic | Product) and made.stage > self._stage:
            made.stage = self._stage
            for operand in made.operands:
                self.again(operand)
        return value

    def by_few_bits(self, a: Operand, b: Operand) -> list[Part]:
        """`a * b` as one gated addition for each bit of `b`."""

        def gated(bit: int, value: Value, factor: Value) -> Value:
            return Mux(factor[bit], value, 0)

        negative = len(b) - 1 if b.shape.signed else None
        return [
            (-1 if i == negative else 1, self.logic("part", partial(gated, i), a, b, levels=1), i)
            for i in range(len(b))
        ]

    def _tiles(self, a: Operand, b: Operand) -> list[Tile]:
        return tiles(_signed_bits(a), _signed_bits(b), self._ports)

    def jobs(self, a: Operand, b: Operand) -> int:
        """Count the pieces of `a * b` that need a multiplier."""
        return sum(tile.multiplies(b.known) for tile in self._tiles(a, b))

    def borrow(self, a: Operand, b: Operand) -> bool:
        """Whether `a * b` may have spare clocks of the multipliers, which are then spent."""
        if granted := 0 < (jobs := self.jobs(a, b)) <= self._spare:
            self._spare -= jobs
        return granted

    def products(self, terms: Mapping[str, Factors], luts: int = 0) -> list[Part]:
        """Lower a sum of products to parts. The keys of `terms` name the products.

        Multipliers form all pieces but shifts, thin ones, and those that take no more than `luts`.
        """
        parts: list[Part] = []
        steps: list[Factors] = []
        lowest = min((shift for *_, shift in terms.values()), default=0)
        if terms and self._ports[0] == ANY_WIDTH:
            return [(1, self._ganged(list(terms.values()), lowest), lowest)]
        for name, term in terms.items():
            sign, a, b, shift = self._aligned(term, lowest) if self._accumulate else term
            for tile in (pieces := self._tiles(a, b)):
                i, j = _within(tile.operand, a), _within(tile.factor, b)
                x, y, weight = a.limb(i), b.limb(j), shift + i.start + j.start
                if (constant := b.known) is not None and tile.shifts(constant):
                    found = by_constant(x, j.of_integer(constant))
                    parts += [(sign * s, value, weight + n) for s, value, n in found]
                    continue
                if tile.thin or 2 * len(x) * len(y) <= luts:
                    found = self.by_few_bits(x, y) if len(y) <= len(x) else self.by_few_bits(y, x)
                    parts += [(sign * s, value, weight + n) for s, value, n in found]
                    continue
                x, y = (x, y) if _signed_bits(y) <= self._ports[1] else (y, x)
                if self._accumulate:
                    steps.append((sign, x, y, weight))
                else:
                    own = name + f"_{j.start}_{i.start}" * (len(pieces) > 1)
                    parts.append((sign, self._job(own, [(1, x, y, 0)])[1], weight))
        return [*parts, self._job(f"{self._node}_products", steps)] if steps else parts

    def _ganged(self, terms: list[Factors], lowest: int) -> Operand:
        pairs = [
            pair for _, a, b, n in terms for pair in steps_of(a, b, n - lowest, self._ports[1])
        ]
        bound = sum(1 << len(a) + len(b) - 2 + n - lowest for _, a, b, n in terms)
        name, shape = self.unique(f"{self._node}_products"), signed(bound.bit_length() + 1)
        operands, steps = tuple(each for pair in pairs for each in pair), ((1, 0),) * len(pairs)
        return self.add(GangedSum(name, self._node, self._stage, shape, operands, steps))

    def _aligned(self, term: Factors, lowest: int) -> Factors:
        """Move a term's shift into a factor with room, which saves the accumulator a shifter."""
        sign, a, b, shift = term
        x, y = a.shifted(shift - lowest), b.shifted(shift - lowest)

        def kinds(a: Operand, b: Operand) -> list[tuple[bool, bool]]:
            return [(tile.thin, tile.shifts(b.known)) for tile in self._tiles(a, b)]

        for pair in ((a, y), (x, b)):
            if kinds(*pair) == kinds(a, b):
                return sign, *pair, lowest
        return term

    def _job(self, name: str, steps: list[Factors]) -> Part:
        steps = sorted(steps, key=lambda step: step[3])
        lowest, operands = steps[0][3], tuple(each for step in steps for each in step[1:3])
        shape = (Const(0, operands[0].shape) * Const(0, operands[1].shape)).shape()
        if self._accumulate:
            bound = sum(1 << _signed_bits(a) + _signed_bits(b) - 2 + n for _, a, b, n in steps)
            shape = signed((bound >> lowest).bit_length() + 1)
        pattern = tuple((sign, shift - lowest) for sign, _, _, shift in steps)
        job = Product(self.unique(name), self._node, self._stage, shape, operands, pattern)
        return 1, self.add(job), lowest

    def scaled(self, parts: list[Part], index: Operand, gains: Sequence[int], cut: int) -> Operand:
        """Add the parts, shift left by the gain at `index`, and drop the lowest `cut` bits.

        The sums that one accumulator forms share its multiplexer.
        """
        (_, value, shift), *others = parts
        if self._accumulate and not others and isinstance(job := value.source, Product):
            job.operands, job.gains = (*job.operands, index), tuple(gains)
            job.shape = signed(job.shape.width + max(gains))
            return job.result.wired(partial(Value.shift_left, amount=shift - cut))

        def shifted(index: Value, total: Value) -> Value:
            return select(index, {i: total.shift_left(n - cut) for i, n in enumerate(gains)})

        levels = select_levels(len(gains)) + 0.3
        return self.logic("scaled", shifted, index, self.total(parts), levels=levels)

    def total(self, parts: Sequence[Part], top: int | None = None) -> Operand:
        """Add up the parts. Bits from `top` upward, if that is given, may be wrong."""
        if not parts:
            return Operand.constant(0, 1)
        sign, value, shift = self._with_constant(parts) or self.tree(parts, top, positive=True)
        if sign < 0:
            value = self.logic("sum", lambda v: -v, value, levels=0.8, carries=len(value))
        return value.wired(lambda v: v.shift_left(shift))

    def _with_constant(self, parts: Sequence[Part]) -> Part | None:
        """Add a value and a constant, if that takes no adder."""
        if len(parts) != 2:
            return None
        (s, fixed, i), (t, value, j) = parts
        if fixed.source or not value.source or min(s, t) < 0 or i < j:
            return None
        constant, job = Const.cast(fixed.view(Const(0))).value << i - j, value.source
        if isinstance(job, GangedSum) and value.shape == job.shape:
            # Its accumulator starts from the constant.
            job.offset += constant
            job.shape = signed((abs(constant) + (1 << len(value) - 1)).bit_length() + 1)
            return 1, job.result, j
        if constant == -(1 << len(value) - 1) and not value.shape.signed:
            return 1, self.logic("signed", lambda v: Cat(v[:-1], ~v[-1]).as_signed(), value), j
        return None

    def tree(
        self, parts: Sequence[Part], top: int | None = None, *, positive: bool = False
    ) -> Part:
        """Add the parts in a tree, in which no adder spans low bits known to be zero.

        The result is `positive`, if that is asked and any part is.
        """
        if len(parts) == 1:
            return parts[0]
        if self._narrow:
            parts = sorted(parts, key=lambda part: (part[2], len(part[1])))
            trees = narrow_trees(tuple(map(_summand, parts)), top)
            best = min(trees.values(), key=lambda tree: tree.cost)
            return self._grown(trees.get(1, best) if positive else best, parts, top)
        parts, half = sorted(parts, key=lambda part: part[2]), len(parts) // 2
        (s, a, i), (t, b, j) = self.tree(parts[:half]), self.tree(parts[half:])
        low = min(i, j)

        def added(x: Value, y: Value) -> Value:
            x, y = x.shift_left(i - low), y.shift_left(j - low)
            return x + y if s == t else x - y if s > 0 else y - x

        carries = max(len(a) + i, len(b) + j) + 1 - (max(i, j) if s == t else low)
        # A carry chain only adds, so what is subtracted passes inverters first.
        found = self.logic("sum", added, a, b, levels=0.8 * (s != t), carries=max(carries, 1))
        return s if s == t else 1, found, low

    def _grown(self, tree: AdderTree, parts: Sequence[Part], top: int | None) -> Part:
        if not tree.halves:
            return parts[tree.place]
        (s, a, i), (t, b, j) = (self._grown(half, parts, top) for half in tree.halves)
        sign, bits = tree.total.sign, signed_bits(tree.total.least, tree.total.most)
        bits = bits if top is None else max(min(bits, top - i), 1)

        def added(x: Value, y: Value) -> Value:
            y = y.shift_left(j - i)
            whole = x + y if s == t else x - y if s == sign else y - x
            fits = len(whole) < bits or (len(whole) == bits and whole.shape().signed)
            return whole if fits else whole[:bits].as_signed()

        return sign, self.logic("sum", added, a, b, levels=0.8 * (s != t), carries=tree.carries), i


def _summand(part: Part) -> Summand:
    sign, value, shift = part
    if value.known is not None:
        return Summand(sign, shift, value.known, value.known)
    least = -(1 << len(value) - 1) if value.shape.signed else 0
    return Summand(sign, shift, least, least + (1 << len(value)) - 1)


def select_levels(options: int) -> float:
    """The levels of LUTs in a multiplexer. A slice joins two LUTs with less than a level."""
    return 0 if options < 2 else 0.5 + 0.5 * math.log2(options)


def _signed_bits(value: Operand) -> int:
    return len(value) + (not value.shape.signed)


def _within(limb: Limb, whole: Operand) -> Limb:
    """Fit a limb to `whole`, which if unsigned lacks the sign bit that `tiles` counted."""
    return limb if whole.shape.signed else Limb(limb.start, min(limb.stop, len(whole)), False)


def by_constant(value: Operand, constant: int) -> list[Part]:
    """Multiply by `constant`, with a part for each of its signed digits."""
    return [(sign, value, shift) for sign, shift in fewest_digits(constant)]


def with_bit(parts: list[Part], position: int) -> list[Part]:
    """Add `2**position` to `parts`. It takes no adder if it fits below the bits of one of them."""
    for i, (sign, value, shift) in enumerate(parts):
        if sign > 0 and shift > position and value.shape.signed:
            low = Const(1, shift - position)
            joined = value.wired(partial(lambda bits, v: Cat(bits, v).as_signed(), low))
            return [*parts[:i], (1, joined, position), *parts[i + 1 :]]
    return [(1, Operand.constant(1), position), *parts]
