"""An estimate of the units that compute a waiting word's law for a pipeline."""

from collections.abc import Sequence

from iirforge.hdl.schedule.law_units import Retuning, UnitStep
from iirforge.hdl.schedule.storage_cost import table_cost
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.formats import signed_bits
from iirforge.quant.prices import Estimate, Prices

_BANK_ROWS, _LUT_STEPS = 1024, 32
"""A unit's table is cut into banks of this many rows. A longer program is in block RAM."""
_FLAG_FIELDS = 3
"""Beside those that choose among several things, an instruction has about this many bits."""


def retuning_cost(arithmetic: Arithmetic, hardware: HardwareSettings, plan: Retuning) -> Estimate:
    prices, counter = Prices(hardware), (plan.length + 1).bit_length()
    word = arithmetic.register.bits + hardware.channel_bits * hardware.per_channel_tuning
    cost = prices.register(word + counter + 6 + sum(each.width for each in plan.shapes.values()))
    cost += prices.gathering(1, 2 * word) + prices.adder(counter) + prices.gates(12)
    for scale in arithmetic.law.scales:
        reached = prices.comparator(plan.shapes[scale.field].width) + Estimate(2, 1)
        cost += len(scale.thresholds) * reached
    return sum((_unit(prices, plan, steps, counter) for steps in plan.units), cost)


def _unit(prices: Prices, plan: Retuning, steps: Sequence[UnitStep], counter: int) -> Estimate:
    codes, values = (
        [plan.shapes[name].width for name in set(names) if name]
        for names in ((step.code for step in steps), (step.value for step in steps))
    )
    results = {(step.result, step.drop) for step in steps if step.result}
    bits = max(drop + plan.shapes[name].width for name, drop in results)
    gates = len({step.bit for step in steps})
    cost = prices.adder(bits + 1) + prices.gates(bits) + prices.register(bits + len(results))
    cost += prices.gates(len(results), len(results).bit_length()) + prices.multiplexer(gates, 1)
    for widths in filter(None, (codes, values)):
        cost += prices.multiplexer(len(widths), sum(widths) // len(widths))
        cost += prices.register(max(widths))

    # Columns are many rows long and many steps share each, so they are told apart by identity.
    columns = set({id(step.column): step.column for step in steps if step.column}.values())
    stored = sorted(
        {column if len(set(column)) > 1 else column[:1] for column in columns},
        key=lambda column: -signed_bits(min(column), max(column)),
    )
    table = [entry for column in stored for entry in column]
    address, entry = len(table).bit_length(), signed_bits(min([0, *table]), max([0, *table]))
    shifts = len({step.row_shift for step in steps if step.column})
    if banks := [table[start : start + _BANK_ROWS] for start in range(0, len(table), _BANK_ROWS)]:
        cost += sum((table_cost(prices, [bank]) for bank in banks), prices.adder(address))
        cost += prices.multiplexer(shifts, address - 2) + prices.multiplexer(len(banks), entry)
        cost += prices.register(2 * address + (len(banks) + 1) * entry)
    operand = max([entry, *values]) + 1
    cost += prices.gates(operand * (1 + bool(table and values))) + prices.register(operand)

    choices = (len(codes), gates, shifts, len(values), len(results) + 1)
    fields = _FLAG_FIELDS + address + sum(max(n - 1, 0).bit_length() for n in choices)
    program = prices.program(len(steps), 1 << counter, fields, in_block=len(steps) > _LUT_STEPS)
    return cost + program + prices.register(4 * fields)
