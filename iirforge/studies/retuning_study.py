"""Searches for the worst retuning, and plays it on the integer model.

Each attack is found in its own way:

- retuning at resonance: the repeating words under which the state grows fastest, with the worst
  input for them.
- a jump under a tone: a full-scale tone at a resonance of one word, and the jump and phase that
  make the largest output.
- greedy retuning: at each sample, the word and the input that leave the state largest.
- the worst input and retuning for a node: the two are improved in turn. The nodes are the output,
  and the two that the attacks above took closest to their bounds.
- roundings parked, roundings steered: the words under which rounding errors could add up most, with
  a constant input, or with samples chosen by trial so that the errors have one sign.

An attack lasts for eight time constants of the slowest word, up to 32,768 samples.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iirforge.model.sfg.graph import OUTPUT
from iirforge.model.tuning.register import Register
from iirforge.quant.analysis.pumping import worst_pumping
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.sim.bitexact.attacks import Adversary, Attack, play
from iirforge.sim.bitexact.drift import Drift
from iirforge.sim.bitexact.probe import Probe
from iirforge.studies import word_choice
from iirforge.studies.dut import CoreUnderTest, Row, Tables, rows

_TIME_CONSTANTS, _FEWEST_SAMPLES, _MOST_SAMPLES = 8, 64, 1 << 15
_FINER = 24


def attacks(dut: CoreUnderTest, seed: int) -> Tables:
    """Find the worst pumping, and the node that each attack takes furthest for its bound."""
    if not dut.retunable:
        return {}
    bounds, beat, register = dut.design.certificate.bounds, dut.design.beat, _held(dut.register)
    arithmetic = replace(dut.design.arithmetic, register=register)
    clamps = dut.clamps
    notable = list(dict.fromkeys(bound.word for bound in bounds.values()))[:16]
    adversary = Adversary(
        arithmetic,
        seed=seed,
        words=_repacked(notable, dut.register, register),
        choices=32,
        steps=256,
        pumping=(pumping := worst_pumping(dut.settling, register, arithmetic.law)),
    )
    rate = max(min(abs(1 - pumping.growth), 1 - abs(adversary.poles).max(initial=0)), 1e-15)
    length = int(np.clip(_TIME_CONSTANTS / rate, _FEWEST_SAMPLES, _MOST_SAMPLES))
    used = dict.fromkeys((name for name, bound in bounds.items() if bound.peak), 0.0)

    def played(attack: Attack) -> Row:
        outcome = play(arithmetic, attack)
        shares = {name: outcome.peaks[name] / bounds[name].peak for name in used}
        used.update({name: max(share, used[name]) for name, share in shares.items()})
        node = max(shares, key=shares.__getitem__)
        return {
            "attack": attack.name,
            "samples": len(attack.samples) * beat,
            "retunes": len(attack.retunes) - 1,
            "node": node,
            "peak": outcome.peaks[node],
            "bound": float(bounds[node].peak),
            "bound_used": float(shares[node]),
            "output_peak": outcome.peaks[OUTPUT],
            "saturated_nodes": len({*outcome.saturated} - {*clamps}),
            "error_lsb": _clamped_error(arithmetic, clamps, attack)
            if clamps
            else outcome.error_lsb,
        }

    found = [played(make(length)) for make in (adversary.pump, adversary.jump, adversary.greedy)]
    closest = sorted((name for name in used if name != OUTPUT), key=lambda name: -used[name])
    found += [played(adversary.strongest(length, node)) for node in (OUTPUT, *closest[:2])]
    drift = Drift(adversary, length)
    found += [played(drift.parked()), played(drift.steered())]
    words, samples = zip(*pumping.runs, strict=True)
    period = rows(
        word=_repacked(words, register, dut.register),
        samples=[count * beat for count in samples],
        growth=pumping.growth ** (1 / beat),
    )
    return {"pumping": period, "attacks": found}


def _held(register: Register) -> Register:
    """Narrow each field that a study does not retune to its code after reset."""
    moving = word_choice.moving(register)
    fields = (
        field
        if field in moving
        else replace(field, codes=(field.reset,), values=(float(field.value(field.reset)),))
        for field in register.fields
    )
    return replace(register, fields=tuple(fields))


def _repacked(words: Sequence[int], old: Register, new: Register) -> tuple[int, ...]:
    codes = old.unpack(words)
    return tuple(new.pack({n: code[i] for n, code in codes.items()}) for i in range(len(words)))


def _clamped_error(arithmetic: Arithmetic, clamps: list[str], attack: Attack) -> float:
    """Measure the output against far finer arithmetic with the same clamps, in its own steps.

    Exact linear arithmetic would wind up where the core does not, and that is no error.
    """
    graph, formats = arithmetic.graph, dict(arithmetic.formats)
    for node in graph.sums:
        form = formats[node.name]
        extra = min(_FINER, 60 - form.bits) if node.name in graph.outputs else _FINER
        limits = (form.ends[0] << extra, form.ends[1] << extra) if node.name in clamps else None
        formats[node.name] = replace(
            form, bits=form.bits + extra + 1, frac_bits=form.frac_bits + extra, limits=limits
        )
    built, fine = (
        Probe(each).run(attack.samples, attack.retunes)
        for each in (arithmetic, replace(arithmetic, formats=formats))
    )
    extra = formats[OUTPUT].frac_bits - arithmetic.formats[OUTPUT].frac_bits
    gaps = ((built[y].astype(object) << extra) - fine[y].astype(object) for y in graph.outputs)
    return float(max(abs(gap).max() for gap in gaps) * 2.0**-extra)
