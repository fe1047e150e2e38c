"""The tuning law as pipeline stages, so that every sample may come with a new word."""

from collections import defaultdict

from amaranth import Const, Value, signed
from amaranth.lib import data, memory

from iirforge.hdl.rtl.registers import PipelineRegisters
from iirforge.hdl.schedule import law_stages
from iirforge.hdl.schedule.limbs import Part, by_constant, by_few_bits, total, with_bit
from iirforge.hdl.schedule.retuning import SCALE
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient, Derived
from iirforge.quant.fixed.formats import signed_bits


def add_law(pipe: PipelineRegisters, arithmetic: Arithmetic, stages: dict[str, int]) -> None:
    """Put each tuned mantissa in the pipeline in time for its first use, and the scale's index."""
    law, first_use = arithmetic.law, dict[str, int]()
    for user in sorted(arithmetic.graph.sums, key=lambda node: stages[node.name]):
        for term in user.terms:
            if term.coefficient:
                first_use.setdefault(term.coefficient, stages[user.name])
    needed, nodes = law_stages.latest(law, first_use), law.nodes
    tables: dict[tuple[int, str, int], dict[str, Coefficient]] = defaultdict(dict)
    for name, stage in needed.items():
        c = nodes[name]
        if isinstance(c, Coefficient) and c.field and not law_stages.is_alias(law, c):
            tables[stage, c.field, c.segment_bits][name] = c
    for name in [name for name in nodes if name in needed] if law.derived else needed:
        node, stage = nodes[name], needed[name]
        if isinstance(node, Derived):
            code = _combined(pipe, law, node, stage - 1)
            pipe.put(name, stage - 1, pipe.wire(name, code, node.bits))
        elif law_stages.is_alias(law, node):
            code = pipe.get(node.reads[0], stage - 1)
            pipe.put(name, stage - 1, pipe.wire(name, code, signed(node.bits)))
        elif node.field and (group := tables.pop((stage, node.field, node.segment_bits), None)):
            _interpolate(pipe, group, stage, node.field, node.segment_bits)
    if law.scale:
        code = pipe.get(law.scale.field, 0)
        index = Value.cast(sum(code >= threshold for threshold in law.scale.thresholds))
        pipe.put(SCALE, 0, pipe.wire(SCALE, index, range(len(law.scale.shifts))))


def _combined(pipe: PipelineRegisters, law: Law, node: Derived, stage: int) -> Value:
    def read(name: str) -> Value:
        c = law.coefficients.get(name)
        return Const(c.bases[0], signed(c.bits)) if c and not c.field else pipe.get(name, stage)

    parts: list[Part] = [(1, Const(node.offset), 0)] if node.offset else []
    for part in node.parts:
        value = read(part.source)
        if part.factor:
            value = total(by_few_bits(*sorted((value, read(part.factor)), key=len, reverse=True)))
        parts += by_constant(value, part.weight)
    return total(parts).shift_right(node.drop)


def _interpolate(
    pipe: PipelineRegisters, group: dict[str, Coefficient], stage: int, field: str, bits: int
) -> None:
    """Coefficients that share one table, whose rows are `2**bits` codes apart."""
    offset = pipe.get(field, stage - 1)[:bits]
    if tabled := {name: c for name, c in group.items() if len(c.bases) > 1}:
        row = _table(pipe, tabled, pipe.get(field, stage - law_stages.TABLE_STAGES)[bits:])
    for name, c in group.items():
        base = row[f"{name}_base"] if name in tabled else Const(c.bases[0])
        if name in tabled and (c.curves or len(set(c.slopes)) > 1):
            slope = row[f"{name}_slope"]
            if c.curves:
                bend = total(by_few_bits(row[f"{name}_curve"], offset)).shift_right(bits)
                slope = pipe.wire(f"{name}_slope", slope + bend, signed(c.slope_bits))
            rise = by_few_bits(slope, offset)
        else:
            rise = by_constant(offset, c.slopes[0])
        parts = [(1, base, c.slope_shift), *rise]
        parts = with_bit(parts, c.slope_shift - 1) if c.slope_shift else parts
        value = total(parts).shift_right(c.slope_shift)
        pipe.put(name, stage - 1, pipe.wire(name, value, signed(c.bits)))


def _table(pipe: PipelineRegisters, group: dict[str, Coefficient], segment: Value) -> data.View:
    columns: dict[str, tuple[int, ...]] = {}
    for name, coefficient in group.items():
        columns |= {f"{name}_base": coefficient.bases, f"{name}_slope": coefficient.slopes}
        columns |= {f"{name}_curve": coefficient.curves} if coefficient.curves else {}
    layout = data.StructLayout({n: signed(signed_bits(min(c), max(c))) for n, c in columns.items()})
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    rom = memory.Memory(shape=layout, depth=len(rows), init=rows)
    pipe.m.submodules[f"{next(iter(group))}_table"] = rom
    row = rom.read_port()
    pipe.m.d.comb += [row.addr.eq(segment), row.en.eq(pipe.advance)]
    return row.data
