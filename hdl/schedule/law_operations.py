"""The tuning law as operations, so that every sample may come with a new word."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

from amaranth import Shape, Value, signed, unsigned

from iirforge.hdl.schedule import law_stages
from iirforge.hdl.schedule.datapath import Datapath, Part, by_constant, with_bit
from iirforge.hdl.schedule.limbs import Limb
from iirforge.hdl.schedule.operations import Given, Held, Lookup, Operand
from iirforge.hdl.schedule.scales import scale_names, scale_of
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient, Derived, Scale
from iirforge.quant.fixed.formats import signed_bits


def held(
    path: Datapath, law: Law, first_use: Mapping[str, int], earliest: int
) -> dict[str, Operand]:
    """Return what stands for `LawOperations.values` where a `Retuning` computes the law."""
    values = _constants(law)
    for name, stage in first_use.items():
        if name not in values:
            shape = signed(law.coefficients[name].bits)
            values[name] = path.add(Held(name, name, stage, shape, earliest=earliest))
    for scale, index in scale_names(law).items():
        if uses := [stage for name, stage in first_use.items() if scale_of(law, name) == scale]:
            shape = Shape.cast(range(len(scale.shifts)))
            values[index] = path.add(Held(index, index, min(uses), shape, earliest=earliest))
    return values


def _constants(law: Law) -> dict[str, Operand]:
    fixed = {name: c for name, c in law.coefficients.items() if not c.field}
    return {name: Operand.constant(c.bases[0], signed(c.bits)) for name, c in fixed.items()}


class LawOperations:
    """Lowers the law to `values`: the fields, the mantissas in `first_use`, and each scale's index.

    Its products are additions in logic, unless the multipliers have clocks to spare.
    """

    def __init__(
        self, path: Datapath, arithmetic: Arithmetic, first_use: Mapping[str, int]
    ) -> None:
        self._path, law = path, arithmetic.law
        self.values = {
            f.name: path.add(Given(f.name, f.name, 0, unsigned(f.bits), field=True))
            for f in arithmetic.register.fields
        }
        self.values |= _constants(law)
        needed, nodes = law_stages.latest(law, first_use), law.nodes
        tables: dict[tuple[int, str, int], dict[str, Coefficient]] = defaultdict(dict)
        for name, stage in needed.items():
            c = nodes[name]
            if isinstance(c, Coefficient) and c.field and not law_stages.is_alias(law, c):
                tables[stage, c.field, c.segment_bits][name] = c
        for name in [name for name in nodes if name in needed] if law.derived else needed:
            node, stage = nodes[name], needed[name]
            path.enter(name, stage - 1)
            if isinstance(node, Derived):
                self.values[name] = path.named(name, self._combined(node), unsigned(node.bits))
            elif law_stages.is_alias(law, node):
                self.values[name] = path.named(name, self.values[node.reads[0]], signed(node.bits))
            elif node.field and (group := tables.pop((stage, node.field, node.segment_bits), None)):
                self._interpolate(group, stage, self.values[node.field], node.segment_bits)
        for scale, name in scale_names(law).items():
            if scale.field in self.values:
                self._scale(scale, name, needed.get(scale.field, 0))

    def _scale(self, scale: Scale, name: str, stage: int) -> None:
        def index(code: Value) -> Value:
            return Value.cast(sum(code >= threshold for threshold in scale.thresholds))

        self._path.enter(name, stage)
        code, levels = self.values[scale.field], len(scale.thresholds).bit_length()
        found = self._path.logic("index", index, code, levels=levels, carries=len(code))
        self.values[name] = self._path.named(name, found, Shape.cast(range(len(scale.shifts))))

    def _times(self, name: str, value: Operand, factor: Operand) -> list[Part]:
        if self._path.borrow(value, factor):
            return self._path.products({name: (1, value, factor, 0)})
        return self._path.by_few_bits(value, factor)

    def _combined(self, node: Derived) -> Operand:
        parts: list[Part] = [(1, Operand.constant(node.offset), 0)] if node.offset else []
        for part in node.parts:
            value = self.values[part.source]
            if part.factor:
                wide, narrow = sorted((value, self.values[part.factor]), key=len, reverse=True)
                name = f"{part.source}_times_{part.factor}"
                value = self._path.total(self._times(name, wide, narrow))
            parts += by_constant(value, part.weight)
        return _floor(self._path.total(parts), node.drop)

    def _interpolate(
        self, group: dict[str, Coefficient], stage: int, code: Operand, bits: int
    ) -> None:
        """Interpolate coefficients that share one table, whose rows are `2**bits` codes apart."""
        path, offset = self._path, code.wired(lambda value: value[:bits])
        if tabled := {name: c for name, c in group.items() if len(c.bases) > 1}:
            segment = code.wired(lambda value: value[bits:])
            row = self._table(tabled, segment, stage - law_stages.TABLE_STAGES)
        for name, c in group.items():
            path.enter(name, stage - 1)
            base = row[f"{name}_base"] if name in tabled else Operand.constant(c.bases[0])
            if name in tabled and (c.curves or len(set(c.slopes)) > 1):
                slope = row[f"{name}_{c.powers[0].name}"]
                for power in c.powers[1:]:
                    own = f"{name}_{power.name}"
                    bend = path.total(self._times(f"{name}_bend", slope, offset))
                    slope = path.total([(1, row[own], 0), (1, _floor(bend, bits), 0)])
                    slope = path.named(path.unique(own), slope, signed(power.bits))
                rise = self._times(f"{name}_rise", slope, offset)
            else:
                rise = by_constant(offset, c.slopes[0])
            parts = [(1, base, c.slope_shift), *rise]
            parts = with_bit(parts, c.slope_shift - 1) if c.slope_shift else parts
            mantissa = _floor(path.total(parts), c.slope_shift)
            self.values[name] = path.named(name, mantissa, signed(c.bits))

    def _table(
        self, group: dict[str, Coefficient], segment: Operand, stage: int
    ) -> dict[str, Operand]:
        entries: dict[str, tuple[int, ...]] = {}
        for name, c in group.items():
            entries[f"{name}_base"] = c.bases
            entries |= {f"{name}_{power.name}": power.column for power in reversed(c.powers)}
        columns = {name: (signed_bits(min(c), max(c)), c) for name, c in entries.items()}
        first, shape = next(iter(group)), unsigned(sum(bits for bits, _ in columns.values()))
        name = self._path.unique(f"{first}_table")
        row = self._path.add(Lookup(name, first, stage, shape, (segment,), columns))
        found, start = {}, 0
        for column, (bits, _) in columns.items():
            found[column], start = row.limb(Limb(start, start + bits, True)), start + bits
        return found


def _floor(value: Operand, drop: int) -> Operand:
    return value.wired(partial(Value.shift_right, amount=drop))
