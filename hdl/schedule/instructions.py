"""The fields of the machine's instructions, and how a program is packed into its ROM."""

from enum import IntEnum
from itertools import combinations

from iirforge.quant.design import HardwareSettings
from iirforge.quant.prices import Estimate, Prices
from iirforge.quant.ranking import rank

Instruction = dict[str, int]


class OperandKind(IntEnum):
    """The field `a_kind` says where an operand is. Its high bit means a state's pair of slots."""

    NODE = 0
    GIVEN = 1
    PAIRED = 2
    DELAYED = 3
    """A state's old value, which reads as zero for a channel's first sample."""


GROUPS = {
    "operand": ("a_kind", "a_mask", "a_once"),
    "addend": ("c_kind", "c_mask", "c_once"),
    "factor": ("b_indexed", "b_banked", "b_knot", "b_residue", "drops"),
    "address": ("b_address",),
    "ending": (
        *("ends", "to_nodes", "to_factors", "to_rows", "to_output", "to_pair", "to_bank"),
        *("lower", "window", "limit", "bound", "quiet"),
    ),
}
"""Each group of fields takes few combinations of values, so an instruction may hold a number."""
FIELDS = (
    *("a_slot", "a_part", "c_slot", "b_row", "turn", "initial", "slot"),
    *(field for group in GROUPS.values() for field in group),
)


def widths(rows: list[Instruction]) -> dict[str, int]:
    """Return the bits of each field that is ever set."""
    joined: Instruction = {}
    for row in rows:
        for name, value in row.items():
            joined[name] = joined.get(name, 0) | value
    return {name: joined[name].bit_length() for name in sorted(joined) if joined[name]}


def rom_price(
    depth: int, width: int, decoders: list[list[Instruction]], prices: Prices
) -> Estimate:
    tables = (prices.rom(len(rows), sum(widths(rows).values())) for rows in decoders)
    return sum(tables, prices.rom(depth, width))


def encoded(
    rows: list[Instruction], hardware: HardwareSettings
) -> tuple[list[Instruction], dict[str, list[Instruction]]]:
    """Replace groups of fields by numbers where that costs less. Number 0 means all zeros."""
    keys = {g: [tuple(row.get(n, 0) for n in names) for row in rows] for g, names in GROUPS.items()}
    numbers = {
        group: {key: i for i, key in enumerate(sorted({(0,) * len(names), *keys[group]}))}
        for group, names in GROUPS.items()
    }
    tables = {g: [dict(zip(GROUPS[g], key, strict=True)) for key in numbers[g]] for g in GROUPS}
    saved = {g: sum(widths(t).values()) - (len(t) - 1).bit_length() for g, t in tables.items()}
    whole, prices = sum(widths(rows).values()), Prices(hardware)

    def cost(groups: tuple[str, ...]) -> tuple[float, float]:
        width = whole - sum(saved[group] for group in groups)
        return rank(
            rom_price(
                1 << (len(rows) - 1).bit_length(), width, [tables[g] for g in groups], prices
            ),
            hardware,
        )

    useful = [group for group in GROUPS if saved[group] > 0]
    chosen = min(
        (each for n in range(len(useful) + 1) for each in combinations(useful, n)), key=cost
    )
    grouped = {name for group in chosen for name in GROUPS[group]}
    packed = [
        {name: value for name, value in row.items() if name not in grouped}
        | {group: numbers[group][keys[group][i]] for group in chosen}
        for i, row in enumerate(rows)
    ]
    return packed, {group: tables[group] for group in chosen}
