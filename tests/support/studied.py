"""One small filter of each structure, for the tests of the studies and the pages."""

from functools import cache

from iirforge.flow import planning
from iirforge.spec import Spec
from iirforge.studies.chain_dut import whole
from support.cores import small_spec

NARROW = {"cutoff": [90, 110], "allow_misses": True}
BAND = {"kind": "bandpass", "passband_edge": [150, 200], "stopband_edge": [90, 290]}
MULTIBAND = {"kind": "multiband", "passband_edge": [100, 200, 350], "stopband_edge": None}
SPECS = {
    "lowpass": small_spec(),
    "highpass": small_spec(filter={"kind": "highpass", "stopband_edge": 35}),
    "bandpass": small_spec(
        filter=BAND, tuning={"cutoff": None, "centre": [100, 300], "bandwidth": [20, 80]}
    ),
    "fixed": small_spec(
        filter={"kind": "bandstop", "passband_edge": [90, 290], "stopband_edge": [150, 200]},
        tuning={"cutoff": None},
    ),
    "multiband": small_spec(
        filter=MULTIBAND | {"order": 2}, tuning={"cutoff": None, "edges": [60, 440]}
    ),
    "equal": small_spec(
        filter={"order": 2, "sections": 2, "attenuation_db": 30},
        tuning=NARROW | {"method": "equal"},
    ),
    "mnr": small_spec(filter={"order": 3}, tuning=NARROW | {"method": "mnr"}),
    "noisy": small_spec(data={"noise_lsb": 3}),
}
QUICK = small_spec(filter={"attenuation_db": 15}, tuning={"cutoff": [95, 105]})
"""Every method can do this one, at a low order."""
FEW = {"tunings": 3, "trials": 20, "coefficient_bits": [6, 12], "state_bits": [12]}
FEW |= {"structures": []}


def dut_of(keys):
    spec = Spec(**keys)
    return whole(spec, *planning.plan(spec))


@cache
def dut(kind):
    return dut_of((SPECS | KINDS)[kind])


def pinned(formats, kind="lowpass"):
    keys = (SPECS | KINDS)[kind]
    return keys | {"formats": formats, "tuning": keys["tuning"] | {"allow_misses": True}}


def _loop(given, tuning=None, **data):
    data = {"input_bits": 12, "output_range": [-700, 1200]} | data
    return {
        "name": "loop",
        "sample_rate": 1000,
        "filter": given,
        "tuning": tuning or {},
        "data": data,
    }


def _fast(given, tuning=None, **hardware):
    keys = {"name": "fast", "sample_rate": 100e6, "data": {"input_bits": 10}}
    given = {"kind": "lowpass", "family": "butterworth", "order": 2} | given
    return keys | {
        "filter": given,
        "tuning": tuning or {},
        "hardware": hardware or {"clock": 100e6},
    }


def _chain(*stages):
    return {"name": "row", "sample_rate": 1000, "data": {"input_bits": 12}, "stages": list(stages)}


def _first_order(kind, edge):
    return {"kind": kind, "family": "butterworth", "order": 1, "passband_edge": edge}


PEAK = {"kind": "peaking", "frequency": 100, "q": 1, "gain_db": 0, "tune": {"gain_db": [-6, 6]}}
PROTOTYPES = [
    {"family": "butterworth", "order": 1},
    {"kind": "highpass", "family": "chebyshev1", "order": 2, "ripple_db": 0.5},
]
LOADABLE = {"sections": 3, "max_q": 4, "max_gain_db": 6, "frequency": [20, 400]}
PID = {"kind": "pid", "kp": 1.0, "ki": 40, "kd": 0.001, "derivative_cutoff": 100}
NOTCH = [0.86, -1.39, 0.86, 1, -1.39, 0.72]
KINDS = {
    "gain": small_spec(tuning={"gain_db": [-20, 6], "cutoff": [50, 200]}),
    "range": small_spec(tuning={"cutoff": [50, 200]}, data={"output_range": [10, 90]}),
    "bank": small_spec(tuning={"prototypes": PROTOTYPES, "cutoff": [50, 200]}),
    "fixed_bank": small_spec(tuning={"prototypes": PROTOTYPES, "cutoff": None}),
    "loadable": small_spec(tuning={"loadable": LOADABLE, "cutoff": [50, 200], "tolerance": 0.05}),
    "pid": _loop(PID, {"kp": [0, 4], "ki": [0, 200]}),
    "notched_pi": _loop({"sos": [NOTCH, [0.51, -0.5, 0, 1, -1, 0]]}),
    "leaky": _loop({"sos": [[0.01, 0, 0, 1, -0.99, 0]]}),
    "fast_pid": _fast({}, {"kp": [0, 4]})
    | {"filter": {"kind": "pid", "kp": 2, "ki": 1e6, "kd": 5e-8, "derivative_cutoff": 7e6}},
    "delayed": _fast({"passband_edge": 1e5}, {"cutoff": [5e4, 2e5], "tolerance": 0.1}),
    "look_ahead": _fast({"passband_edge": 20e6}),
    "fast_band": _fast({"kind": "bandpass", "order": 1, "passband_edge": [10e6, 14e6]}),
    "block": _fast(
        {"passband_edge": 10e6}, {"cutoff": [5e6, 20e6], "tolerance": 0.1}, samples_per_clock=3
    ),
    "chain": _chain(
        {"name": "dc", "filter": _first_order("highpass", 5)},
        {
            "name": "lp",
            "filter": small_spec()["filter"],
            "tuning": {"cutoff": [50, 200], "tolerance": 0.05, "gain_db": [-6, 0]},
        },
    ),
    "servo": _chain(
        {"name": "pre", "filter": _first_order("lowpass", 300)},
        {"name": "pi", "filter": PID, "tuning": {"kp": [0, 4]}, "output_range": [-700, 1200]},
        {"name": "notch", "filter": {"sos": [NOTCH]}},
    ),
    "limited": small_spec(data={"max_gain_db": 7, "complex": True})
    | {"filter": {"bands": [PEAK] * 2}, "tuning": {"gain_db": [-6, 0]}},
}
"""The kinds of core that are more than a plain cascade."""


SCALED_SHELF = {
    "name": "shelf",
    "sample_rate": 48000,
    "filter": {
        "bands": [
            {
                "kind": "lowshelf",
                "frequency": 200,
                "q": 0.7,
                "gain_db": 0,
                "tune": {"frequency": [20, 8000], "gain_db": [-6, 6]},
            }
        ]
    },
    "data": {"input_bits": 10, "output_bits": 13, "headroom_bits": 3},
}
"""Its frequency and its gain both move g, so its coefficients' exponent reads a derived code."""
