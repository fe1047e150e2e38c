"""Small chains with mixers and changes of rate, and an interpreter of them that rounds nothing."""

from functools import cache

import numpy as np

import iirforge
from iirforge.model.sfg.graph import UNIT

RATE = 48000
LOWPASS = {
    "name": "lp",
    "filter": {"kind": "lowpass", "family": "butterworth", "order": 2, "passband_edge": 500},
    "tuning": {"cutoff": [300, 900], "tolerance": 0.05},
}


def mixer(**keys):
    usual = {"frequency": 1000, "tune": [-5000, 9000], "resolution": 1, "spur_db": 60}
    return {"name": "lo", "mixer": usual | keys}


def down(factor, **keys):
    return {"name": "down", "decimate": {"factor": factor, "attenuation_db": 50} | keys}


def up(factor, **keys):
    return {"name": "up", "interpolate": {"factor": factor, "attenuation_db": 50} | keys}


def spec_of(*stages, data=None, **hardware):
    tables = {"stages": list(stages), "data": data or {}, "hardware": hardware}
    return {"name": "rates", "sample_rate": RATE} | tables


def built(*stages, data=None, **hardware):
    return iirforge.build(spec_of(*stages, data=data, **hardware))


@cache
def small_lockin():
    return built(mixer(tune_phase=True), down(8), LOWPASS)


def amplitudes(y, cycles):
    """Fit complex tones of so many `cycles` a sample to `y`, and return the size of each."""
    tones = np.exp(2j * np.pi * np.outer(np.arange(len(y)), cycles))
    return np.linalg.lstsq(tones, y.astype(complex), rcond=None)[0]


def exact(core, x, words):
    """Run the whole graph a sample at a time, with `words[i]` at input i. Return lanes in LSB.

    It knows nothing of spans. Only the sums that wrap have their formats: those are in integers.
    """
    arithmetic = core._design.arithmetic
    graph, law, formats = arithmetic.graph, arithmetic.law, arithmetic.formats
    places = {node.name: index for index, node in enumerate(graph.sums)}
    cuts = [0, *(places[seam.before] for seam in graph.seams), len(graph.sums)]
    values, outputs = dict.fromkeys((delay.name for delay in graph.delays), 0.0) | {UNIT: 1.0}, []
    gathered = [[] for _ in graph.seams]

    @cache
    def coefficient(name, codes):
        return float(part(name).values({key: np.array([code]) for key, code in codes})[name][0])

    part = cache(lambda name: law.part([name]))
    reads = cache(lambda name: part(name).reads)

    def factor(name, codes):
        known = codes | {
            a: int(values[a] % 1 * 2 ** formats[a].bits) for a in arithmetic.angles if a in values
        }
        return coefficient(name, tuple((key, known[key]) for key in reads(name)))

    def step(part, codes):
        sums = graph.sums[cuts[part] : cuts[part + 1]]
        for node in sums:
            values[node.name] = total = sum(
                t.sign
                * 2.0**t.shift
                * values[t.source]
                * (factor(t.coefficient, codes) if t.coefficient else 1)
                for t in node.terms
            )
            if node.name.endswith("phase_next"):
                values[node.name] = total % 1
        names = {node.name for node in sums}
        fed = {d.name: values[d.source] for d in graph.delays if graph.origin(d.name) in names}
        if part == len(graph.seams):
            outputs.append([values[y] for y in graph.outputs])
            values.update(fed)
            return
        seam = graph.seams[part]
        crossing = [values[name] for name in seam.sources]
        values.update(fed)
        if seam.down > 1:
            gathered[part] += crossing
            if len(gathered[part]) == seam.down * len(crossing):
                values.update(zip(seam.taps, gathered[part][-len(seam.taps) :], strict=True))
                gathered[part].clear()
                step(part + 1, codes)
            return
        crossing += [0.0] * (seam.up * len(seam.taps) - len(crossing))
        for row in np.reshape(crossing, (seam.up, -1)):
            values.update(zip(seam.taps, row, strict=True))
            step(part + 1, codes)

    lanes = core._design.given.split(np.asarray(x)) * 2.0 ** -formats["x"].frac_bits
    for sample, word in zip(lanes, words, strict=True):
        values.update(zip(graph.inputs, sample, strict=True))
        step(0, {name: int(code[0]) for name, code in arithmetic.register.unpack([word]).items()})
    return np.array(outputs) * 2.0 ** formats["y"].frac_bits
