"""Laws and formats are no larger than the specification needs, and still keep their certificate."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.quant.fixed.formats import signed_bits
from iirforge.sim.bitexact.attacks import Adversary
from support.cookbook import FS, published
from support.cores import QUICK, levels_db, with_hardware
from support.studied import SCALED_SHELF

LOWPASS = {"kind": "lowpass", "frequency": 1000, "q": 4}


def build(band, accuracy_db=0.02, **tables):
    keys = {"bands": [band], "accuracy_db": accuracy_db}
    return iirforge.build({"name": "sized", "sample_rate": FS, "filter": keys} | tables)


@cache
def shelf():
    return iirforge.build(SCALED_SHELF)


def sizes(core):
    """The entries of 18 bits in all its tables, and the width of its widest coefficient."""
    arithmetic = core._design.arithmetic
    own = arithmetic.law.coefficients
    columns = {each for c in own.values() for each in (c.bases, c.slopes, c.curves, c.cubes)}
    entries = sum(len(c) * -(-signed_bits(min(c), max(c)) // 18) for c in columns if any(c))
    return entries, max(own[name].bits for name in arithmetic.graph.coefficients)


@pytest.mark.parametrize(
    ("band", "tables"),
    [
        (LOWPASS, {"tuning": {"cutoff": [100, 10000]}}),
        pytest.param(
            LOWPASS | {"tune": {"frequency": [20, 12000], "q": [0.5, 20]}},
            {},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_looser_accuracy_makes_tables_and_coefficients_smaller(band, tables):
    (entries, bits), (fewer, narrower) = (sizes(build(band, db, **tables)) for db in (0.02, 0.5))
    assert fewer <= min(entries / 2, 900) and narrower <= min(bits - 4, 18)


def test_a_shelf_with_an_exponent_is_the_cookbooks_on_both_sides_of_each_threshold():
    core, hertz = shelf(), np.geomspace(2, 23990, 300)
    law, register = core._design.arithmetic.law, core._design.arithmetic.register
    (scale,) = law.scales
    assert scale.field in law.derived and sizes(core)[1] <= 18
    for gain in register.field("band1_gain_db").codes:
        codes = np.arange(register.field("band1_frequency").count)
        shifts = law.shifts("s1_b", {"band1_frequency": codes, "band1_gain_db": 0 * codes + gain})
        (below,) = np.diff(shifts).nonzero()
        assert len(below) == len(scale.thresholds)
        for code in (*below, *(below + 1)):
            word = register.pack({"band1_frequency": code, "band1_gain_db": gain})
            frequency, gain_db = core.settings(word).values()
            row = np.array(published("lowshelf", frequency, 0.7, gain_db))
            wanted = 20 * np.log10(abs(signal.freqz_sos([row / row[3]], hertz, fs=FS)[1]))
            error = abs(levels_db(core, word, hertz) - wanted).max()
            assert error <= core.certificate["deviation"].worst <= 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"clocks_per_sample": 3, "retune_clocks": 2000},
        {"clocks_per_sample": 400},
    ],
    ids=str,
)
def test_an_exponent_on_a_derived_code_is_bit_exact(keys):
    outcome = with_hardware(shelf(), **keys).verify(simulator=QUICK, samples=60)
    assert outcome.passed and outcome.retunes, outcome


@pytest.mark.slow
def test_a_study_follows_an_exponent_on_a_derived_code():
    rows = iirforge.study(SCALED_SHELF, tunings=3, trials=5, state_bits=[24]).tables["sensitivity"]
    assert (rows["built_db"] <= 1.01 * rows["worst_case_db"]).all()
    assert rows["worst_case_db"].max() < 0.1


@pytest.mark.parametrize(("headroom", "saturates"), [(2, True), (3, False)])
def test_the_output_saturates_only_if_an_input_can_pass_it(headroom, saturates):
    core = build(LOWPASS, data={"input_bits": 10, "output_bits": 12, "headroom_bits": headroom})
    arithmetic = core._design.arithmetic
    assert arithmetic.formats["y"].saturates == saturates
    model = core.model()
    y = model.run(Adversary(arithmetic, seed=0).strongest(1500, "y").samples)
    assert model.saturated == saturates and abs(y).max() > 1200


@pytest.mark.slow
def test_an_output_whose_bound_is_not_proved_for_any_retuning_still_saturates():
    data = {"input_bits": 10, "output_bits": 16, "headroom_bits": 6}
    for retuning, saturates in ("any", False), ("settled", True):
        core = build(LOWPASS, data=data, tuning={"cutoff": [500, 2000], "retuning": retuning})
        assert core._design.arithmetic.formats["y"].saturates == saturates
