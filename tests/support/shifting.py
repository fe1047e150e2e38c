"""Small chains with mixers and changes of rate, for the tests of what surrounds a core."""

from functools import cache

import iirforge

LOWPASS = {
    "name": "lp",
    "filter": {"kind": "lowpass", "family": "butterworth", "order": 2, "passband_edge": 500},
    "tuning": {"cutoff": [300, 900], "tolerance": 0.05},
}
_MIXER = {"frequency": 1000, "tune": [-5000, 9000], "resolution": 1, "spur_db": 70}


def mixer(name="lo", **keys):
    return {"name": name, "mixer": _MIXER | {"tune_phase": True} | keys}


def down(factor, **keys):
    return {"name": "down", "decimate": {"factor": factor, "attenuation_db": 50} | keys}


def up(factor, **keys):
    return {"name": "up", "interpolate": {"factor": factor, "attenuation_db": 50} | keys}


CHAINS = {
    "lockin": {"stages": [mixer(), down(8), LOWPASS], "data": {"headroom_bits": 1}},
    "sender": {
        "stages": [up(4), mixer(output="real")],
        "data": {"complex": True, "headroom_bits": 2},
        "hardware": {"tlast": True, "tuser_bits": 2},
    },
    "combed": {
        "stages": [down(20, passband_edge=300)],
        "hardware": {"channels": 3, "clocks_per_sample": 3, "tlast": True, "tuser_bits": 3},
    },
    "spread": {"stages": [up(24, passband_edge=5000)], "hardware": {"handshake": "none"}},
    "resampler": {"stages": [up(3), down(2)], "hardware": {"ports": "axi", "tlast": True}},
    "there_and_back": {"stages": [mixer(), LOWPASS, mixer("back", frequency=-1000, output="real")]},
    "beats": {"stages": [mixer()], "hardware": {"samples_per_clock": 3}},
    "bands": {
        "stages": [
            {"name": "xo", "filter": {"kind": "crossover", "order": 2, "cutoff": 1000}},
            mixer(),
            down(4),
        ]
    },
}


def shifting_spec(name):
    return {"name": "toy", "sample_rate": 48000} | CHAINS[name]


@cache
def shifting(name):
    return iirforge.build(shifting_spec(name))
