"""An estimate of the pipeline that a `Staging` describes, made without building it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from iirforge.hdl.schedule.devices import FEW_CHANNELS, hard_multipliers
from iirforge.hdl.schedule.gangs import GangedSum
from iirforge.hdl.schedule.limbs import Limb, Tile, split
from iirforge.hdl.schedule.operations import (
    Given,
    Held,
    Logic,
    Lookup,
    Operand,
    Operation,
    Product,
    Recall,
)
from iirforge.hdl.schedule.retuning_cost import retuning_cost
from iirforge.hdl.schedule.staging import Staging
from iirforge.hdl.schedule.storage_cost import flags_cost, rows_cost, table_cost
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.prices import Estimate, Prices

_LIVE = 0.86
"""Synthesis keeps this share of the adders' bits. No result needs the others. Narrow trees have
only the bits that are needed."""
_FLAG_BITS = 2
"""A result with no more bits than this is a flag, which gathers all the bits of its operands."""


def pipeline_cost(arithmetic: Arithmetic, hardware: HardwareSettings, plan: Staging) -> Estimate:
    """Estimate the engine with its handshake, and the units that compute a waiting word's law."""
    return sum(pipeline_parts(arithmetic, hardware, plan).values(), Estimate())


def pipeline_parts(
    arithmetic: Arithmetic, hardware: HardwareSettings, plan: Staging
) -> dict[str, Estimate]:
    costs, parts = _PipelineCosts(hardware, plan), defaultdict[str, Estimate](Estimate)
    for name, price in costs.items():
        parts[name] += price
    if plan.retuning:
        parts["retuning"] = retuning_cost(arithmetic, hardware, plan.retuning)
    return parts


def tiled_cost(prices: Prices, tiles: Sequence[Tile]) -> Estimate:
    """Price a product that has a multiplier for each of its `tiles`, and adders that join them."""
    sizes = [
        [limb.stop - limb.start + (not limb.top) for limb in (tile.operand, tile.factor)]
        for tile in tiles
    ]
    joins = sum((prices.adder(a + b) for a, b in sizes[1:]), Estimate())
    return sum((prices.product(a, b) for a, b in sizes), joins)


def _signed_bits(operand: Operand) -> int:
    return len(operand) + (not operand.shape.signed)


def _reads(plan: Staging) -> dict[Operation, list[int]]:
    """List the stages in which each result is read."""
    reads = defaultdict[Operation, list[int]](list)
    for output in plan.lowering.outputs:
        reads[output].append(plan.end)
    for each, stage in plan.stages.items():
        for place, operand in enumerate(each.operands):
            if operand.source:
                reads[operand.source].append(stage + place // 2 * isinstance(each, Product))
        if isinstance(each, Recall):
            reads[each.source].append(plan.written(each))
    return reads


def _is_wiring(operation: Operation) -> bool:
    return isinstance(operation, Logic) and not (operation.levels or operation.carries)


def _gated_by_constant(operation: Operation | None) -> bool:
    """Tell whether this is a row of a product by a constant, which is either wiring or zero."""
    rows = isinstance(operation, Logic) and operation.levels == 1 and not operation.carries
    return bool(operation and rows and not all(each.source for each in operation.operands))


class _PipelineCosts:
    def __init__(self, hardware: HardwareSettings, plan: Staging) -> None:
        self._hardware, self._plan, self._prices = hardware, plan, Prices(hardware)
        self._reads, self._wiring = _reads(plan), defaultdict[object, list[Operation]](list)
        # An iCE40's DSP block takes in about half of the adders that follow a product of its own.
        alone = (jobs[0] for jobs in plan.jobs if len(jobs) == 1 == len(jobs[0].steps))
        adds = hardware.device == "ice40" and hardware.max_multipliers != 0
        self._adding = set(alone if adds else ())
        for each in filter(_is_wiring, plan.stages):
            self._wiring[each.operands[0].source].append(each)

    def items(self) -> Iterator[tuple[str, Estimate]]:
        plan, hardware = self._plan, self._hardware
        for each in plan.stages:
            match each:
                case Logic(carries=0):
                    yield "gates", self._gates(each)
                case Logic():
                    yield "adders", self._chain(each)
                case Lookup():
                    columns = [column for _, column in each.columns.values()]
                    yield "tables", table_cost(self._prices, columns)
                case Recall():
                    yield "states", self._state(each)
        hard = hard_multipliers(hardware)
        for index, jobs in enumerate(plan.jobs):
            yield from self._multiplier(jobs, in_logic=index >= hard)
        yield "coefficients", self._held()
        yield "registers", self._prices.register(self._carried_bits())
        yield "handshake", self._handshake()

    def _gates(self, logic: Logic) -> Estimate:
        prices, bits = self._prices, logic.shape.width
        varying = [len(operand) for operand in logic.operands if operand.source]
        if not logic.levels or not varying or _gated_by_constant(logic):
            return Estimate()
        if bits <= _FLAG_BITS:
            return prices.gates(1, sum(varying)) + prices.gates(2)
        if logic.levels <= 1.3:
            return prices.gates(min(bits, max(varying)))
        # The ways of a multiplexer follow from its depth: see `select_levels`.
        ways = round(4 ** (logic.levels - 0.8))
        return prices.multiplexer(ways, min(bits, max(varying) + ways))

    def _chain(self, logic: Logic) -> Estimate:
        """Price an adder, or the comparisons that give a result far narrower than their operand."""
        prices, varying = self._prices, [len(each) for each in logic.operands if each.source]
        if not varying:
            return Estimate()
        if logic.levels >= 1:
            count = max(2, 0.75 * 2**logic.levels) if logic.shape.width > 1 else 1
            return count * (prices.adder(logic.carries) + prices.gates(2))
        inverts = logic.levels > 0 and len(varying) == len(logic.operands)
        inverters = prices.adder(min(varying), subtracts=True).lut - prices.adder(min(varying)).lut
        likely = 0.5 if any(_gated_by_constant(each.source) for each in logic.operands) else 1
        if any(each.source in self._adding for each in logic.operands):
            likely /= 2
        live = 1 if self._plan.lowering.narrow else _LIVE
        return live * likely * (prices.adder(logic.carries) + Estimate(inverters * inverts))

    def _multiplier(self, jobs: list[Product], *, in_logic: bool) -> Iterator[tuple[str, Estimate]]:
        prices, resources = self._prices, self._plan.resources
        sides = [
            [(job, each) for job in jobs for each in job.operands[side : 2 * len(job.steps) : 2]]
            for side in (0, 1)
        ]
        a, b = (max(_signed_bits(each) for _, each in side) for side in sides)
        if resources.gang:
            tiles = [Tile(limb, Limb(0, b, True)) for limb in split(a, resources.port)]
            yield "products", tiled_cost(prices, tiles) + prices.register(2 * (a + b))
        else:
            yield "products", prices.product_in_logic(a, b) if in_logic else prices.product(a, b)
        held = (a + b) * (resources.operand_registers + resources.product_registers * in_logic)
        yield "registers", prices.register(held * (in_logic or self._hardware.device == "ecp5"))
        for side, bits in zip(sides, (a, b), strict=True):
            yield "operands", self._choice(side, bits)
        if resources.gang:
            bits = max(job.shape.width for job in jobs)
            starts = len({job.offset for job in jobs if isinstance(job, GangedSum)})
            yield "accumulators", prices.adder(bits) + Estimate(2 * starts + len(jobs), bits)
        elif self._plan.lowering.accumulates:
            yield "accumulators", self._accumulator(jobs, a + b)

    def _choice(self, side: list[tuple[Product, Operand]], bits: int) -> Estimate:
        """Price the gates that bring each operand to a multiplier in its clock."""
        plan, prices = self._plan, self._prices
        inputs = {
            (each.source, len(each), (plan.stages[job] - plan.ready[each.source]) // plan.interval)
            for job, each in side
            if each.source
        }
        constants = sum(not each.source for _, each in side)
        if len(inputs) + constants < 2:
            return Estimate()
        # Each input brings its bit and its gate. A constant brings only a gate, to half the bits.
        wires = 2 * len(inputs) + math.ceil(constants / 2)
        selects = len(inputs) + constants
        return prices.gathering(bits, wires) + prices.register(selects) + prices.gates(selects / 2)

    def _accumulator(self, jobs: list[Product], product_bits: int) -> Estimate:
        prices = self._prices
        bits = product_bits + max(len(job.steps) for job in jobs).bit_length()
        below = max(job.steps[-1][1] for job in jobs)
        moves = len({b - a for job in jobs for (_, a), (_, b) in pairwise(job.steps)} - {0})
        subtracts = any(sign < 0 for job in jobs for sign, _ in job.steps)
        cost = prices.adder(bits) + prices.gates(bits * subtracts) + prices.register(bits + below)
        cost += prices.gathering(bits, 2 * moves + 2) + prices.gathering(below, 2 * moves)
        for gains in {job.gains for job in jobs if job.gains}:
            cost += prices.multiplexer(len(gains), bits)
        return cost + prices.gates(sum(len(job.steps) for job in jobs))

    def _first_use(self, recall: Recall) -> float:
        """Return the first stage in which logic works on a state, or in which it is stored."""
        stage, uses = self._plan.stages[recall], list(self._reads[recall])
        for each in self._wiring[recall]:
            if self._plan.stages[each] == stage:
                uses.remove(stage)
                uses += self._reads[each]
        return min(uses, default=math.inf)

    def _state(self, recall: Recall) -> Estimate:
        plan, prices, bits = self._plan, self._prices, recall.shape.width
        channels = self._hardware.channels
        registered = self._first_use(recall) > plan.stages[recall]
        if channels > 1:
            zeroing = prices.gates(1 + bits * (not registered and channels > 2))
            return rows_cost(prices, channels, bits, registered=registered) + zeroing
        if plan.written(recall) - plan.stages[recall] >= plan.interval:
            pointers = 2 * (address := (recall.age - 1).bit_length()) + recall.age
            ring = rows_cost(prices, 1 << address, bits, registered=registered)
            ring += prices.gates(bits + pointers)
            return ring + prices.register(pointers)
        taps = (r.age for r in plan.stages if isinstance(r, Recall) and r.source is recall.source)
        links = recall.age - max((age for age in taps if age < recall.age), default=0)
        return prices.register(links * bits) + prices.gates(2)

    def _held(self) -> Estimate:
        """Price the copies of a waiting word's coefficients that the stages read."""
        plan, prices, hardware = self._plan, self._prices, self._hardware
        if not plan.retuning:
            return Estimate()
        widths = defaultdict[int, int](int)
        for each, stage in plan.stages.items():
            if isinstance(each, Held):
                widths[min(stage, plan.retuning.last_stage)] += each.shape.width
        bits, marks = sum(widths.values()), prices.gates(len(widths) + 4)
        if not hardware.per_channel_tuning:
            return prices.tuning(bits) + marks
        rows = (rows_cost(prices, hardware.channels, width) for width in widths.values())
        return sum(rows, flags_cost(prices, hardware.channels)) + prices.gates(bits) + marks

    def _carried_bits(self) -> int:
        """Count the bits of the registers that carry each result to its last reader."""
        plan, bits = self._plan, 0
        for each in plan.stages:
            stage = max(self._reads[each], default=0)
            since = plan.ready[each]
            if isinstance(each, Recall) and self._hardware.channels == 1:
                since = plan.written(each)
            beats = math.ceil(max(0, stage - since) / plan.interval)
            beats += isinstance(each, Given) and not plan.unbuffered
            bits += beats * each.shape.width
        return bits

    def _handshake(self) -> Estimate:
        plan, prices, hardware = self._plan, self._prices, self._hardware
        beside = hardware.channel_bits + hardware.tlast + hardware.tuser_bits
        sample = sum(output.shape.width for output in plan.lowering.outputs) + beside
        beats, clips = math.ceil(plan.end / plan.interval), len(plan.lowering.clips)
        cost = prices.register(sample + (beats + 1) * (beside + 2) + plan.interval + clips)
        cost += prices.gates(7 + 0.6 * min(plan.interval, plan.end) + beats / 2 + clips)
        if hardware.handshake == "registered":
            cost += prices.multiplexer(2, sample) + prices.register(sample)
        if hardware.channels > FEW_CHANNELS:
            cost += prices.gates(beside)
        waits = plan.resources.turns - 1
        return cost + waits * (prices.gates(hardware.channel_bits + 2) + prices.register(1))
