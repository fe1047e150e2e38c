"""Chooses the few words of a register at which a study looks."""

import itertools
from dataclasses import replace

import numpy as np

from iirforge.model.tuning.register import GAIN, PROTOTYPE, Field, Register
from iirforge.quant.analysis.pumping import varied_words


def moving(register: Register) -> tuple[Field, ...]:
    """Return the fields that a study retunes, which are all but those of a loaded filter."""
    loaded = register.loadable.fields if register.loadable else []
    return tuple(field for field in register.fields if field.name not in loaded)


def candidates(register: Register, count: int) -> list[int]:
    """List words in the order in which a study of `count` takes them, from that after reset.

    An overall gain changes nothing in the filter, so only two words move it, to its ends.
    """
    if register.stages:
        return _in_series([part for _, part in register.stages], count)
    fields = tuple(field for field in moving(register) if field.name != GAIN)
    gains = [field for field in register.fields if field.name == GAIN]
    ends = [_with(register, {GAIN: end}) for f in gains for end in (f.highest, f.lowest)]
    ends = [word for word in ends if word != register.reset]
    if register.edges:
        others = register.examples()
    else:
        some = replace(register, fields=fields, loadable=None)
        codes = some.unpack(words := _spread(some, max(count - len(ends), min(count, 3))))
        others = [
            _with(register, {name: code[i] for name, code in codes.items()})
            for i in range(len(words))
        ]
    return list(dict.fromkeys([register.reset, *others[:2], *ends, *others[2:]]))


def _in_series(parts: list[Register], count: int) -> list[int]:
    """Let all the stages of a chain go through their own candidates together."""
    own = [candidates(part, count) for part in parts]
    shifts = [0, *itertools.accumulate(part.bits for part in parts)]
    words = (
        sum(each[i % len(each)] << shift for each, shift in zip(own, shifts, strict=False))
        for i in range(max(map(len, own)))
    )
    return list(dict.fromkeys(words))


def _with(register: Register, codes: dict[str, int]) -> int:
    return register.pack({field.name: field.reset for field in register.fields} | codes)


def _spread(register: Register, count: int) -> list[int]:
    """Return the extremes and words between them. In a bank, each prototype comes first."""
    fields = register.fields
    if not fields:
        return []
    if len(fields) == 1:
        others = fields[0].spread(count).tolist()
        nearest = min(others[1:-1] or others, key=lambda code: abs(code - register.reset))
        return [c for c in others if c != (register.reset if register.reset in others else nearest)]
    if len(fields) > 4:
        return varied_words(register, count, np.random.default_rng(0))
    # The corners, then a Kronecker sequence, which fills the square evenly at any length.
    steps = np.sqrt([2.0, 3.0, 5.0, 7.0][: len(fields)])
    corners = itertools.product((0.0, 1.0), repeat=len(fields))
    banks = (field for field in fields if field.name == PROTOTYPE)
    return [_with(register, {PROTOTYPE: n}) for field in banks for n in range(1, field.count)] + [
        register.pack(
            {
                field.name: field.code(np.interp(share, (0, 1), np.take(field.values, [0, -1])))
                for field, share in zip(fields, shares, strict=True)
            }
        )
        for shares in (*corners, *(i * steps % 1 for i in range(1, count)))
    ]


def neighbour(register: Register) -> int:
    """Return the word that is one code from that after reset, in the first field that moves."""
    first = moving(register)[0]
    return _with(register, {first.name: first.reset + (1 if first.reset < first.highest else -1)})
