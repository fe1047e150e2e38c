"""The back half of the machine: from an operand and a factor to the limbs of a saturated result."""

from amaranth import Cat, Const, Mux, Signal, Value, signed

from iirforge.hdl.rtl.comparisons import at_least
from iirforge.hdl.rtl.products import product
from iirforge.hdl.rtl.registers import PipelineRegisters
from iirforge.hdl.schedule.assembler import Assembly
from iirforge.hdl.schedule.limbs import select
from iirforge.quant.design import HardwareSettings


def window(value: Value, start: int, bits: int) -> Value:
    """Take `bits` bits of `value` from `start` up, extended by its sign or by zeros."""
    sign = value[-1] if value.shape().signed else Const(0)
    return Cat(value, sign.replicate(max(0, start + bits - len(value))))[start : start + bits]


def multiply(pipe: PipelineRegisters, assembly: Assembly, hardware: HardwareSettings) -> None:
    """Put the `product` of `a` and `b`, with any addend. Each tile takes a multiplier."""
    depth, tiles = assembly.program.depth, assembly.tiles
    m = pipe.enter("multiply", f"Stage {depth.multiply}: multiply")
    a, b = (pipe.get(side, depth.multiply) for side in "ab")
    parts = list[tuple[int, Value]]()
    for number, tile in enumerate(tiles):
        name, start = f"tile{number}", tile.operand.start + tile.factor.start
        pipe.put(
            name, depth.multiply, product(m, tile.operand.of(a), tile.factor.of(b), hardware, name)
        )
        parts.append((start, pipe.get(name, depth.add - 1)))
    if assembly.addend_shift is not None:
        parts.append((assembly.addend_shift, pipe.get("c", depth.add - 1)))
        parts.sort(key=lambda part: part[0])
    while len(parts) > 1:
        joined = list[tuple[int, Value]]()
        for (low, lower), (high, upper) in zip(parts[::2], parts[1::2], strict=False):
            # The bits below the upper part need no adder.
            total = lower.shift_right(high - low) + upper
            total = Cat(window(lower, 0, high - low), total)
            total = total.as_signed() if lower.shape().signed or upper.shape().signed else total
            joined.append((low, pipe.wire(f"tiles{len(parts)}_{len(joined)}", total)))
        parts = joined + parts[2 * len(joined) :]
    bits = min(len(a) + len(b) + (assembly.addend_shift is not None), assembly.accumulator_bits)
    pipe.put("product", depth.add - 1, window(parts[0][1], 0, bits).as_signed())


def accumulate(pipe: PipelineRegisters, assembly: Assembly) -> Signal:
    """Add the accumulator, and return its last finished sum, held while its limbs are written."""
    stage, below, bits = assembly.program.depth.add, assembly.below, assembly.accumulator_bits
    m = pipe.enter("add", f"Stage {stage}: accumulate, and drop a digit before a higher column")
    accumulator = Signal(signed(below + bits), name="accumulator", reset_less=True)
    total = Signal(signed(assembly.total_bits), name="total", reset_less=True)
    pipe.noted(accumulator, "A sum that rounds to nearest starts from half a step.")
    added = pipe.wire(
        "added", accumulator[below:].as_signed() + pipe.get("product", stage), signed(bits)
    )
    whole = Cat(accumulator[:below], added).as_signed()
    dropped = whole.shift_right(assembly.program.size.digit)
    moved = pipe.wire("moved", Mux(pipe.get("drops", stage), dropped, whole), accumulator.shape())
    number = pipe.get("initial", stage - 2)
    pipe.put("begins", stage - 2, number != 0)
    m.d.sync += accumulator.eq(Mux(pipe.get("begins", stage - 1), 0, moved))
    for initial, i in assembly.initials.items():
        if 0 < (bit := initial.bit_length()) <= bits:
            pipe.put(f"half{bit}", stage - 2, number == i)
            with m.If(pipe.get(f"half{bit}", stage - 1)):
                m.d.sync += accumulator[below + bit - 1].eq(1)
    with m.If(pipe.get("ends", stage)):
        m.d.sync += total.eq(moved)
    return total


def written(pipe: PipelineRegisters, assembly: Assembly, total: Value) -> tuple[Value, Value]:
    """Pick a limb of the total and saturate it. Return that limb, and whether it clipped."""
    pick, write = assembly.program.depth.pick, assembly.program.depth.write
    pipe.enter("write", f"From stage {pick}: pick a limb of the sum, saturate and write")
    pieces, low = [], 0
    for high in sorted(set(assembly.window_bits.values())):
        wide = (start for start, bits in assembly.window_bits.items() if bits >= high)
        options = {
            assembly.windows[start]: window(total, start + low, high - low) for start in wide
        }
        pieces.append(select(pipe.get("window", pick), options))
        low = high
    pipe.put("limb", pick, Cat(pieces))
    limb, clipped = pipe.get("limb", write), Const(0)
    if assembly.limits:
        unders, overs = {}, {}
        for (least, beyond), i in assembly.limits.items():
            value = total[: assembly.limit_bits[least, beyond]].as_signed()
            unders[i], overs[i] = ~at_least(value, least), at_least(value, beyond)
        for name, tests in (("under", unders), ("over", overs)):
            passed = select(pipe.get("limit", pick), {0: Const(0)} | tests)
            pipe.put(name, pick, pipe.wire(name, passed))
        under, over = (pipe.get(name, write) for name in ("under", "over"))
        bounds = assembly.bounds or {(0, 0): 0}
        ends = {2 * i + side: Const(pair[side]) for pair, i in bounds.items() for side in (0, 1)}
        end = pipe.wire(
            "end_of_range", select(Cat(over, pipe.get("bound", write)), ends), len(limb)
        )
        limb, clipped = Mux(under | over, end, limb), (under | over) & ~pipe.get("quiet", write)
    return pipe.wire("result", limb, signed(assembly.result_bits)), clipped
