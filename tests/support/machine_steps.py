"""The machine's statements in Python's integers, for many words at once."""

import numpy as np

from iirforge.hdl.schedule.formulas import ONE, Entry, Store
from iirforge.hdl.schedule.law_formulas import code_name, index_name
from iirforge.hdl.schedule.statements import Cell


def factors_of(arithmetic, program, codes):
    """Run the law's statements, digit by digit, and return every limb that they write."""
    given = {code_name(name): code.astype(object) for name, code in codes.items()} | {ONE: 1}
    for scale in arithmetic.law.scales:
        if scale.field in codes:
            index = sum(codes[scale.field] >= threshold for threshold in scale.thresholds)
            given[index_name(arithmetic.law, scale)] = index.astype(object)
    cells, digit = {}, program.size.digit

    def operand(step):
        cell = step.operand
        limb = (
            (given[cell.name] << cell.pad) >> cell.limb.start
            if cell.store is Store.GIVEN
            else cells[cell]
        )
        limb = limb if step.high is None else limb % (1 << step.high)
        return limb >> step.low << step.low

    def factor(step):
        if isinstance(column := step.factor, Cell):
            return cells[column]
        row = cells[step.row].astype(int) if step.row else 0
        entry = np.array(column.values, object)[row + (column.entry is Entry.NEXT_KNOT)]
        size = 1 << column.residue_bits
        if column.entry is Entry.RESIDUE:
            return ((entry + size // 2) % size - size // 2) * size
        return entry // size * size

    slots = program.retuning.slots if program.retuning else program.slots
    for statement in (slot.statement for slot in sorted(slots, key=lambda slot: slot.start)):
        if statement.formula.name not in arithmetic.formats:
            first, steps = statement.steps[0].column, [s for s in statement.steps if s.operand]
            products = (operand(s) * factor(s) << digit * (s.column - first) for s in steps)
            total = sum(products, statement.initial) << 200 >> digit * (statement.last - first)
            for cell in statement.writes:
                limb, bits = total >> 200 + statement.window(cell), cell.limb.stop - cell.limb.start
                cells[cell] = limb if cell.limb.top else limb % (1 << bits)
                assert np.all(abs(cells[cell]) <= 1 << bits - cell.limb.top), cell
    return cells
