"""Estimates of tables, and of what a core keeps for each channel."""

from collections.abc import Sequence
from functools import reduce
from operator import and_, or_

from iirforge.hdl.schedule.devices import FEW_CHANNELS
from iirforge.quant.fixed.formats import signed_bits
from iirforge.quant.prices import Estimate, Prices

_FLAGS_IN_A_ROW = 16


def table_cost(prices: Prices, columns: Sequence[Sequence[int]]) -> Estimate:
    """Price a table of signed `columns`. Synthesis drops a bit that is the same in every row."""
    varying = (
        (reduce(or_, each) ^ reduce(and_, each)) % (1 << signed_bits(min(each), max(each)))
        for each in columns
    )
    return prices.rom(len(columns[0]), sum(bits.bit_count() for bits in varying))


def rows_cost(prices: Prices, depth: int, width: int, *, registered: bool = True) -> Estimate:
    """Price a RAM that shows a row as soon as it is written, for which a block RAM has a bypass.

    A short one is read within the clock, so it can be a block only if its row is then `registered`.
    """
    clocked, address = (
        prices.ram(depth, width, exact=depth <= FEW_CHANNELS),
        (depth - 1).bit_length(),
    )
    if depth <= FEW_CHANNELS and not (registered and clocked.bram):
        return prices.ram(depth, width, clocked=False)
    return clocked + prices.register(width + 1) + prices.gates(width + address)


def flags_cost(prices: Prices, count: int, *, one_address: bool = False) -> Estimate:
    """Price `count` flags, which are set and read one at a time and cleared all at once.

    Many are in two RAMs. Synthesis merges those if they are flip-flops that have `one_address`.
    """
    if count <= FEW_CHANNELS:
        return prices.register(count) + prices.gates(1.5 * count) + prices.multiplexer(count, 1)
    rows = (1 << (count - 1).bit_length()) // _FLAGS_IN_A_ROW
    copy = prices.ram(rows, _FLAGS_IN_A_ROW) + prices.multiplexer(rows, 1)
    around = prices.gates(4 * _FLAGS_IN_A_ROW + 2 * rows) + prices.register(60 + rows)
    return (1 if one_address and copy.ff >= rows * _FLAGS_IN_A_ROW else 2) * copy + around


def words_cost(prices: Prices, count: int, bits: int) -> Estimate:
    """Price many channels' words, each of which has its value after reset until it is written."""
    around = prices.register(2 * bits) + prices.gates(bits)
    return rows_cost(prices, count, bits) + flags_cost(prices, count) + around
