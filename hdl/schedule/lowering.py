"""A graph and its law as operations. They give the model's integers, however they are timed."""

import math
import sys
from collections import Counter, defaultdict

from amaranth import Cat, Mux, Value, signed, unsigned

from iirforge.hdl.schedule import feedback
from iirforge.hdl.schedule.datapath import Datapath, Factors, Part, by_constant, with_bit
from iirforge.hdl.schedule.devices import cuts_products, delays_of, hard_products
from iirforge.hdl.schedule.feedback import Slack
from iirforge.hdl.schedule.law_operations import LawOperations, held
from iirforge.hdl.schedule.law_units import first_stage
from iirforge.hdl.schedule.limbs import MOST_DIGITS, signed_digits, tiles
from iirforge.hdl.schedule.multiples import Multiples, Weighted
from iirforge.hdl.schedule.operations import First, Given, Operand, Operation, Recall
from iirforge.hdl.schedule.scales import scale_gains, scale_names, scale_of
from iirforge.model.sfg.graph import UNIT, Sum, Term
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.coefficients import Coefficient, Scale
from iirforge.quant.fixed.formats import FixedFormat

_MULTIPLIER_LUTS = 128
"""A product that takes no more logic is not worth a multiplier to itself, of which a part has one
for every 400 to 700 LUT4. Its adders take longer, so this is only for one that has time."""
_WORTH_SHARING = 4
"""A multiplier of adders is smaller than this many constants' own adders."""
_Tiers = dict[Slack, list[Part]]
"""The parts of a sum, by the time that they can spare."""


def multiplications(arithmetic: Arithmetic, ports: tuple[int, int]) -> int:
    """Count the jobs for a multiplier that the graph has in each sample."""
    return sum(
        (uses if factor.field else 1) * tile.multiplies(None if factor.field else factor.bases[0])
        for (source, name), uses in _products(arithmetic).items()
        if not _is_short(factor := arithmetic.law.coefficients[name])
        for tile in tiles(arithmetic.format(source).bits, factor.bits, ports)
    )


def is_fixed(arithmetic: Arithmetic) -> bool:
    return not arithmetic.register.fields


def _products(arithmetic: Arithmetic) -> Counter[tuple[str, str]]:
    """Count the terms that have each source and coefficient."""
    return Counter((term.source, term.coefficient or "") for term in arithmetic.graph.products)


def _is_short(coefficient: Coefficient) -> bool:
    return not coefficient.field and len(signed_digits(coefficient.bases[0])) <= MOST_DIGITS


class Lowering:
    """Lowers a graph to `operations` for its `outputs`, and `clips`, each nonzero on saturation.

    The multipliers have `spare` clocks beyond the `multiplications`, and may each have an adder
    that `accumulates` products. The law is left out if a word `waits` for it. With `adders`, no
    constant takes a multiplier. A fixed filter with no clock to meet has `narrow` trees of adders.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        hardware: HardwareSettings,
        spare: int = 0,
        *,
        accumulates: bool = False,
        waits: bool = False,
        adders: bool = False,
    ) -> None:
        self._arithmetic, graph, law = arithmetic, arithmetic.graph, arithmetic.law
        self._hard = hard_products(hardware)
        self._cuts = self._hard < math.inf and cuts_products(hardware)
        if self._cuts:
            spare, accumulates = 0, False
        self.hardware, self.accumulates = hardware, accumulates
        self._adders = adders
        self._shares = hardware.interval >= _WORTH_SHARING and not self._cuts
        self._stages, self._several = feedback.stages(arithmetic), hardware.channels > 1
        self._slacks = feedback.slacks(graph) if hardware.clock else {}
        unhurried = bool(hardware.clock) and not hardware.max_latency
        self._luts = _MULTIPLIER_LUTS * (unhurried and hardware.interval == 1)
        fields = (field.name for field in arithmetic.register.fields)
        self.narrow = is_fixed(arithmetic) and not hardware.clock
        self._path = path = Datapath(
            hardware.multiplier,
            [*self._stages, *law.nodes, *fields],
            spare,
            accumulates,
            narrow=self.narrow,
        )
        self._delays = {delay.name: delay.source for delay in graph.delays}
        self._recalls: list[tuple[Recall, str]] = []
        self._values = {
            name: path.add(Given(name, name, 0, signed(arithmetic.format(name).bits)))
            for name in graph.inputs
        }
        self._first = path.add(First("first", "", 0, unsigned(1))) if graph.starts else None
        first_use: dict[str, int] = {}
        for node in sorted(graph.sums, key=lambda node: self._stages[node.name]):
            for name in filter(None, (term.coefficient for term in node.terms)):
                first_use.setdefault(name, self._stages[node.name])
        if waits:
            self._law = held(path, law, first_use, first_stage(hardware))
        else:
            self._law = LawOperations(path, arithmetic, first_use).values
        self._multiples = Multiples(path, self._values, map(self._expected, graph.sums))
        self._repeated: dict[tuple[str, str], Part] = {}
        # An accumulator forms each product again, since a step is cheaper than an adder.
        uses = {} if accumulates else _products(arithmetic)
        self._uses = Counter({k: n for k, n in uses.items() if not law.coefficients[k[1]].field})
        self.clips: list[Operation] = []
        for node in graph.sums:
            self._sum(node)
        for recall, source in self._recalls:
            recall.source = self._operation(self._values[source])
        self.operations = path.operations
        self.outputs = [self._operation(self._values[name]) for name in graph.outputs]

    @staticmethod
    def _operation(value: Operand) -> Operation:
        assert value.source is not None
        return value.source

    def _read(self, name: str) -> Operand:
        """Read a node. One channel recalls along a row of delays; several have a RAM for each."""
        if name not in self._values:
            graph = self._arithmetic.graph
            source, age = graph.origin(name), graph.age(name)
            if self._several:
                source, age = self._delays[name], 1
            if source in self._delays:
                self._read(source)
            shape = signed(self._arithmetic.format(name).bits)
            recall = Recall(name, name, self._stages[name], shape, age=age)
            self._recalls.append((recall, source))
            self._values[name] = self._path.add(recall)
        return self._values[name]

    def _sum(self, node: Sum) -> None:
        path, result = self._path, self._arithmetic.format(node.name)
        path.enter(node.name, self._stages[node.name])
        value = self._started(node) if node.terms[-1].once else self._rounded(node)
        if self._clamps_beside(node):
            value = self._limited(value, result, self._foreseen(node))
        elif result.saturates:
            addition = self._arithmetic.addition(node)
            bits = max(result.bits, (addition.bound >> addition.drop).bit_length()) + 1
            wide = path.named(path.unique(f"{node.name}_wide"), value, signed(bits))
            value = self._limited(wide, result) if result.limits else self._saturated(wide, result)
        self._values[node.name] = path.named(node.name, value, signed(result.bits))

    def _started(self, node: Sum) -> Operand:
        """Choose between a delay and its start, since only one of the two is ever other than 0."""
        addition = self._arithmetic.addition(node)
        (delay, _), (start, shift) = addition.terms
        aligned = self._read(start.source).wired(lambda v: v.shift_left(shift - addition.drop))
        assert self._first
        operands = self._first, aligned, self._read(delay.source)
        return self._path.logic("started", Mux, *operands, levels=1)

    def _saturated(self, wide: Operand, result: FixedFormat) -> Operand:
        def limited(clips: Value, wide: Value) -> Value:
            limit = Mux(wide[-1], result.lowest, result.highest)
            return Mux(clips, limit, wide[: result.bits].as_signed())

        above = wide.wired(lambda value: value[result.bits - 1 :])
        levels = math.ceil(math.log(len(above), 4))
        clips = self._path.logic("clips", lambda top: top.any() & ~top.all(), above, levels=levels)
        self.clips.append(self._operation(clips))
        return self._path.logic("limited", limited, clips, wide, levels=1.3)

    def _clamps_beside(self, node: Sum) -> bool:
        """Whether `node` is an integrator whose clock has no time to add and then compare."""
        hardware, result = self.hardware, self._arithmetic.format(node.name)
        if not (result.limits and hardware.clock and hardware.clocks_per_sample == 1):
            return False
        slacks = sorted(self._slacks[node.name, term.source] for term in node.terms)
        multiplies = any(term.coefficient for term in node.terms)
        if multiplies or self._arithmetic.addition(node).drop:
            return False
        delays = delays_of(hardware)
        in_turn = 2 * (delays.adder + delays.carry * (result.bits + 1)) + 2.3 * delays.lut
        hurried = delays.register + in_turn > 1e9 / hardware.clock
        return hurried and slacks == [Slack.ONE_SAMPLE, Slack.NO_LOOP]

    def _foreseen(self, node: Sum) -> Operand:
        """Compare an integrator's next value with its limits, without waiting for that value.

        Each limit is taken from the step outside the loop. Adding the state then gives a sign.
        """
        path, (low, high) = self._path, self._arithmetic.format(node.name).ends
        terms = self._arithmetic.addition(node).terms
        state, step = (
            self._terms([each], Slack.ONE_SAMPLE)
            for each in sorted(terms, key=lambda each: self._slacks[node.name, each[0].source])
        )
        under, over = (
            path.total([*state, path.tree([*step, (1, Operand.constant(-end), 0)])])
            for end in (low, high + 1)
        )
        signs = (each.wired(lambda value: value[-1]) for each in (under, over))
        return path.logic("clips", lambda under, over: Cat(under, ~over), *signs)

    def _limited(self, wide: Operand, result: FixedFormat, clips: Operand | None = None) -> Operand:
        low, high = result.ends

        def limited(clips: Value, wide: Value) -> Value:
            return Mux(clips.any(), Mux(clips[0], low, high), wide[: result.bits].as_signed())

        if clips is None:
            clips = self._path.logic(
                "clips", lambda v: Cat(v < low, v > high), wide, levels=1, carries=len(wide)
            )
        self.clips.append(self._operation(clips))
        return self._path.logic("limited", limited, clips, wide, levels=1.3)

    def _rounded(self, node: Sum) -> Operand:
        addition, law, path = self._arithmetic.addition(node), self._arithmetic.law, self._path
        groups: dict[tuple[Scale | None, Slack], list[tuple[Term, int]]] = defaultdict(list)
        for term, shift in addition.terms:
            slack = self._slacks.get((node.name, term.source), Slack.NO_LOOP)
            groups[scale_of(law, term.coefficient), slack].append((term, shift))
        scales = {scale for scale, _ in groups if scale}
        assert len(scales) <= 1, f"the scaled terms of {node.name} do not share one scale"
        plain: _Tiers = defaultdict(list)
        scaled: _Tiers = {}
        for (shifted, slack), terms in groups.items():
            if parts := self._terms(terms, slack):
                (scaled if shifted else plain)[slack] = parts
        drop = addition.drop
        if addition.offset:
            _add_half(plain, drop - 1, whole=not scaled)
        if scaled:
            (scale,) = scales
            # Bits below every other part cannot carry, so they go before the multiplexer.
            cut = min([drop, *(shift for parts in plain.values() for _, _, shift in parts)])
            index = self._law[scale_names(law)[scale]]
            chosen = path.scaled(self._tightest(scaled), index, scale_gains(scale), cut)
            for parts in plain.values():
                parts[:] = [(sign, value, shift - cut) for sign, value, shift in parts]
            plain[min(scaled)].append((1, chosen, 0))
            drop -= cut
        result = self._arithmetic.format(node.name)
        top = None if result.saturates else result.bits + drop
        return path.total(self._tightest(plain), top).wired(lambda value: value.shift_right(drop))

    def _tightest(self, tiers: _Tiers) -> list[Part]:
        """Return the tightest loop's parts, and the sum of the others, which pass more adders."""
        parts: list[Part] = []
        for slack in sorted(tiers, reverse=True):
            parts = [*tiers[slack], self._path.tree(parts)] if parts else tiers[slack]
        return parts

    def _terms(self, terms: list[tuple[Term, int]], slack: Slack) -> list[Part]:
        """Multiply each operand by the mantissa of its term's coefficient, and shift it."""
        parts: list[Part] = []
        weighted: list[Weighted] = []
        products: dict[str, Factors] = {}
        luts = self._luts * (slack is Slack.NO_LOOP)
        for term, shift in terms:
            if term.source == UNIT:
                parts.append((term.sign, self._law[term.coefficient or ""], shift))
                continue
            operand, name = self._read(term.source), term.coefficient or ""
            if (term.source, name) not in self._repeated and not self._multiplies(
                operand, name, luts
            ):
                weighted.append(self._weighted(term, shift))
                continue
            own = f"{name}_times_{term.source}"
            own += f"_{len(products)}" * (own in products)
            if self._uses[term.source, name] > 1:
                parts += self._once(term, shift, luts)
            elif self._takes_dsp(operand, name) or not self._cuts:
                products[own] = term.sign, operand, self._law[name], shift
            else:
                factors = term.sign, operand, self._law[name], shift
                parts += self._path.products({own: factors}, sys.maxsize)
        if self._unhurried(slack):
            added = self._multiples.parts(weighted)
        else:
            added = [p for name, n in weighted for p in by_constant(self._values[name], n)]
        return added + parts + self._path.products(products, luts)

    def _unhurried(self, slack: Slack) -> bool:
        """Tell whether terms may share adders, which takes longer than their signed digits would.

        With a clock to meet, only a fixed filter's may, and only outside its loops.
        """
        return not self.hardware.clock or (is_fixed(self._arithmetic) and slack is Slack.NO_LOOP)

    def _weighted(self, term: Term, shift: int) -> Weighted:
        name, law = term.coefficient, self._arithmetic.law
        constant = law.coefficients[name].bases[0] if name else 1
        return Weighted(term.source, term.sign * constant << shift)

    def _expected(self, node: Sum) -> list[Weighted]:
        """List the terms of `node` that are likely to become adders that may be shared."""
        coefficients = self._arithmetic.law.coefficients
        all_constants = self._adders or not (self._hard or self._shares)
        return [
            self._weighted(term, shift)
            for term, shift in self._arithmetic.addition(node).terms
            if (own := coefficients.get(term.coefficient or "")) and not own.field
            if all_constants or _is_short(own)
            if self._unhurried(self._slacks.get((node.name, term.source), Slack.NO_LOOP))
        ]

    def _once(self, term: Term, shift: int, luts: int) -> list[Part]:
        """Form a product by a constant that several sums need on one multiplier."""
        path, source, name = self._path, term.source, term.coefficient or ""
        if (source, name) not in self._repeated:
            operand, title = self._values[source], f"{name}_times_{source}"
            self._takes_dsp(operand, name)
            sign, value, low = path.tree(
                path.products({title: (1, operand, self._law[name], 0)}, luts)
            )
            self._repeated[source, name] = (
                sign,
                path.named(path.unique(title), value, value.shape),
                low,
            )
        sign, value, low = self._repeated[source, name]
        return [(term.sign * sign, path.again(value), shift + low)]

    def _takes_dsp(self, operand: Operand, name: str) -> bool:
        """Tell whether the DSP blocks still have time for a product, which is then spent."""
        if granted := (jobs := self._path.jobs(operand, self._law[name])) <= self._hard:
            self._hard -= jobs
        return granted

    def _multiplies(self, operand: Operand, name: str, luts: int) -> bool:
        """Decide on a multiplier. A short constant borrows spare clocks if it saves two adders."""
        coefficient = self._arithmetic.law.coefficients.get(name)
        if not coefficient or (self._adders and not coefficient.field):
            return False
        if not _is_short(coefficient):
            adders = len(signed_digits(coefficient.bases[0])) - 1
            offered = self._shares or self._path.jobs(operand, self._law[name]) <= self._hard
            return bool(coefficient.field) or (offered and adders * len(operand) > luts)
        worth = self.accumulates and len(signed_digits(coefficient.bases[0])) > 2
        return worth and self._path.borrow(operand, self._law[name])


def _add_half(tiers: _Tiers, position: int, *, whole: bool) -> None:
    """Add `2**position`: where it takes no adder, or else outside every loop.

    The tiers may be the `whole` sum, whose result starts above `position`.
    """
    for slack, parts in tiers.items():
        ways = [with_bit(parts, position)]
        # Two bits of half the weight, below two parts, are a carry into an adder.
        for some in [parts, _floored(parts, position)] if whole and len(tiers) == 1 else [parts]:
            ways.append(with_bit(with_bit(some, position - 1), position - 1))
        if len(joined := min(ways, key=len)) == len(parts):
            tiers[slack] = joined
            return
    tiers[Slack.NO_LOOP] = with_bit(tiers[Slack.NO_LOOP], position)


def _floored(parts: list[Part], position: int) -> list[Part]:
    """Drop the bits below `position` if only one part has any, since they cannot carry."""
    (sign, value, shift), *others = sorted(parts, key=lambda part: part[2])
    if sign < 0 or shift >= position or any(other < position for _, _, other in others):
        return parts
    return [(1, value.wired(lambda v: v.shift_right(position - shift)), position), *others]
