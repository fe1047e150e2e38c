"""Chains for the tests of the report, the header and the commands, with every kind of stage."""

from functools import cache

import iirforge

FIRST_ORDER = {"family": "butterworth", "order": 1}
DC = {"name": "dc", "filter": {"kind": "highpass", "passband_edge": 5, **FIRST_ORDER}}
LOWPASS = {
    "name": "lp",
    "filter": {"kind": "lowpass", "passband_edge": 200, **FIRST_ORDER},
    "tuning": {"cutoff": [150, 300], "tolerance": 0.05, "gain_db": [-12, 0]},
}
BANK = {
    "name": "bank",
    "filter": LOWPASS["filter"],
    "tuning": {"prototypes": [{"family": "butterworth", "order": 2}]},
}
BANDS = {
    "name": "mb",
    "filter": {"kind": "multiband", "passband_edge": [100, 200, 350], **FIRST_ORDER},
    "tuning": {"edges": [60, 440], "tolerance": 0.05},
}
AIMED = {
    "name": "aim",
    "filter": {"sos": [[0.25, 0.25, 0, 1, -0.5, 0]]},
    "transform": {"mapping": "lp2xn", "wo": [0, 100], "wt": [150, 200]},
    "tuning": {"targets": [50, 450]},
}
PEAK = {"kind": "peaking", "frequency": 100, "q": 1, "gain_db": 3}
EQUALISER = {
    "name": "eq",
    "filter": {"bands": [PEAK | {"tune": {"gain_db": [-6, 6], "q": [0.7, 2]}}]},
}
PI = {
    "name": "pi",
    "filter": {"kind": "pid", "kp": 1, "ki": 50},
    "tuning": {"kp": [0, 2], "ki": [0, 100]},
    "output_range": [-2000, 2000],
}
ONE_SIDED = {
    "name": "side",
    "filter": {"kind": "bandpass", "complex": True, "passband_edge": [-130, -70], **FIRST_ORDER},
    "tuning": {"centre": [-400, 400], "tolerance": 0.05},
}
CROSSOVER = {"name": "split", "filter": {"kind": "crossover", "order": 2, "cutoff": 100}}
CHAINS = {
    "plain": {"stages": [DC, LOWPASS]},
    "placed": {"stages": [BANK, BANDS, AIMED]},
    "servo": {"stages": [PI, EQUALISER, LOWPASS]},
    "radio": {"stages": [DC, ONE_SIDED, LOWPASS], "formats": {"side_s1_out": {"frac_bits": 36}}},
    "speaker": {"stages": [LOWPASS, CROSSOVER]},
    "trimmed": {"stages": [CROSSOVER, LOWPASS]},
    "fast": {"stages": [DC, LOWPASS], "hardware": {"samples_per_clock": 2}},
}


def chain_keys(kind):
    return {"name": kind, "sample_rate": 1000, "data": {"input_bits": 12}} | CHAINS[kind]


@cache
def read_chain(kind):
    return iirforge.build(chain_keys(kind))
