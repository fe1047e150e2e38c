"""A simple gain at DC or at half the sample rate is exact, measured on the integer model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.flow import planning
from iirforge.model.transfer import roots
from iirforge.quant.analysis import end_gains
from support.cores import levels_db, small, small_spec

LEVEL = 8_000_000
SMOOTHER = [[0.3, 0, 0, 1, -0.7, 0]]


def spec(filter, **tables):
    return {"name": "f", "sample_rate": 2, "filter": filter, "data": {"input_bits": 24}, **tables}


def settled(core, z, word=None, level=LEVEL):
    """The output over the input's sign, once `level * z**n` has played for long."""
    retunes = [] if word is None else [(0, word)]
    return core.model().run(level * z ** np.arange(20_001), retunes)[-1]


def assert_exact(core, dc, nyquist, words=(None,), level=LEVEL):
    promised = {c.name: c for c in core.certificate.checks if c.name in end_gains.ENDS}
    wanted = {"dc_gain": dc, "nyquist_gain": nyquist}
    assert {name: c.worst for name, c in promised.items() if c.holds and c.every_word} == {
        name: gain for name, gain in wanted.items() if gain is not None
    }
    for name in promised:
        outputs = {settled(core, end_gains.ENDS[name], word, level) for word in words}
        assert outputs == {wanted[name] * level}


def sos(design, *arguments):
    return design(*arguments, output="sos")


def printed(rows, form):
    return [[float(format(value, form)) for value in row] for row in rows]


@pytest.mark.parametrize(
    ("rows", "dc", "nyquist"),
    [
        (SMOOTHER, 1, None),
        ([[0.15, 0, 0, 1, -0.7, 0]], 0.5, None),
        ([[-0.3, 0, 0, 1, -0.7, 0]], -1, None),
        ([[0.3, 0, 0, 1, 0.7, 0]], None, 1),
        ([[0.2997, 0, 0, 1, -0.7, 0]], None, None),
        ([[-0.3, 1, 0, 1, -0.3, 0]], 1, -1),
        (sos(signal.ellip, 7, 1, 50, 0.7), 1, 0),
        (sos(signal.butter, 5, 0.05, "high"), 0, 1),
        (sos(signal.cheby1, 4, 1, 0.1, "high"), 0, None),
        (sos(signal.cheby2, 2, 100, 0.1, "high"), None, 1),
        (sos(signal.butter, 2, [0.1, 0.3], "stop"), 1, None),
        (printed(sos(signal.cheby2, 4, 60, 0.1), ".6g"), 1, None),
        (printed(sos(signal.butter, 2, 0.1, "high"), ".6f"), 0, 1),
        ([[0.911587, -1.823173, 0.911587, 1, -1.815341, 0.831006]], 0, 1),
        ([[0.000241, 0.000483, 0.000241, 1, -1.955578, 0.956544]], 1, 0),
        (np.rint(sos(signal.butter, 2, 0.1) * 2**14) / 2**14, 1, 0),
        (sos(signal.butter, 4, 0.1).astype(np.float32), 1, 0),
        (signal.tf2sos(*signal.butter(4, 0.1, "high")), 0, 1),
    ],
)
def test_ones_own_sections(rows, dc, nyquist):
    assert_exact(iirforge.build(spec({"sos": rows})), dc, nyquist)


def test_a_gain_of_two():
    data = {"input_bits": 24, "output_bits": 25, "headroom_bits": 1}
    assert_exact(iirforge.build(spec({"sos": [[0.6, 0, 0, 1, -0.7, 0]]}, data=data)), 2, None)


def test_exactness_takes_no_wide_coefficient():
    law = iirforge.build(spec({"sos": SMOOTHER}))._design.arithmetic.law
    assert max(coefficient.bits for coefficient in law.coefficients.values()) <= 12


@pytest.mark.slow
def test_a_tuned_filter_is_exact_across_its_words():
    assert_exact(small(), 1, 0, range(0, 256, 15), 2000)
    own = {"sos": sos(signal.cheby2, 4, 40, 0.2), "passband_edge": 0.2}
    core = iirforge.build(spec(own, tuning={"cutoff": [0.05, 0.8], "tolerance": 0.1}))
    assert_exact(core, 1, None, range(0, 64, 3))


@pytest.mark.parametrize(
    ("keys", "tuning", "dc", "nyquist"),
    [
        ({"family": "chebyshev2", "order": 4}, {}, 1, None),
        ({"family": "elliptic", "order": 4}, {}, None, None),
        ({"kind": "highpass", "passband_edge": 0.7}, {}, 0, 1),
        ({"kind": "highpass", "family": "chebyshev1", "order": 2}, {}, 0, None),
        ({"kind": "bandpass", "passband_edge": [0.2, 0.3]}, {}, 0, 0),
        ({"kind": "multiband", "passband_edge": [0.2, 0.4, 0.7]}, {}, 0, 1),
        (
            {"kind": "bandstop", "passband_edge": [0.2, 0.3], "order": 1},
            {"centre": [0.1, 0.9]},
            1,
            1,
        ),
        ({}, {"method": "mnr"}, 1, 0),
        ({"kind": "highpass"}, {"method": "equal"}, 0, 1),
    ],
)
def test_classical_filters(keys, tuning, dc, nyquist):
    mask = {"kind": "lowpass", "family": "butterworth", "order": 3, "passband_edge": 0.2}
    mask |= {"ripple_db": 1, "attenuation_db": 40}
    core = iirforge.build(spec(mask | keys, tuning=tuning))
    words = [core.word(centre=hz) for hz in (0.1, 0.49, 0.77)] if "centre" in tuning else [None]
    assert_exact(core, dc, nyquist, words)


@pytest.mark.parametrize("seed", range(3))
def test_what_is_made_exact_stays_within_the_accuracy_of_the_given_filter(seed):
    rng = np.random.default_rng(seed)
    rows = sos(signal.cheby2, int(rng.integers(1, 6)), 30, rng.uniform(0.02, 0.9))
    rows[0, :3] *= 1 + 5e-4 * rng.uniform(-1, 1)
    core, zpk = iirforge.build(spec({"sos": rows})), roots.from_sos(rows)
    hz = roots.grid(np.concatenate(zpk[:2]), 0, np.pi, 200) / np.pi
    wanted = 20 * np.log10(abs(signal.freqz_sos(rows, hz, fs=2)[1]) + 1e-30)
    error = abs(levels_db(core, 0, hz) - wanted)[wanted > -30].max()
    assert error <= core.certificate["deviation"].worst * 1.001 <= 0.02002
    assert settled(core, 1) == LEVEL


def test_a_fine_accuracy_keeps_a_gain_that_is_only_near_one():
    own = {"sos": [[0.29997, 0, 0, 1, -0.7, 0]]}
    assert settled(iirforge.build(spec(own)), 1) == LEVEL
    assert abs(settled(iirforge.build(spec(own | {"accuracy_db": 1e-5})), 1) - 7_999_200) < 11


def test_the_check_fails_for_a_structure_that_does_not_keep_its_promise():
    def held(variable, ends, tuned=None):
        (branch,) = variable.network.branches
        network = replace(variable.network, branches=(replace(branch, ends=ends),))
        coefficients = {
            name: replace(c, field="cutoff", slopes=(0,), segment_bits=20) if name == tuned else c
            for name, c in law.coefficients.items()
        }
        checks = end_gains.checks(
            network, variable.register, replace(law, coefficients=coefficients)
        )
        return [check.holds for check in checks]

    own = {"sos": SMOOTHER, "passband_edge": 0.1}
    given = iirforge.Spec(**spec(own, tuning={"cutoff": [0.05, 0.2], "tolerance": 0.1}))
    (variable,), design = planning.plan(given)
    law = design.arithmetic.law
    far = float(law.values({"cutoff": np.array([0])})["s1_mhp"][0])
    assert held(variable, (1, far)) == [True, True]
    assert held(variable, (0.5, 0)) == [False, False]
    # The same figure after reset does not do, if a tuned coefficient could change it.
    assert held(variable, (1, far), tuned="s1_mhp") == [True, False]


def test_pins_for_the_general_cascade_still_build_it():
    core = iirforge.build(small_spec(formats={"gain": {"bits": 18}}))
    assert core.certificate.holds and "suit only the general cascade" in str(core)
    assert "gain at DC  " in str(small()) and "gain at DC  " not in str(core)
    with pytest.raises(iirforge.InputError, match="'gian' matches no node"):
        iirforge.build(small_spec(formats={"gian": {"bits": 18}}))


def test_a_section_that_is_nearly_a_wire_is_not_made_into_one():
    spec = {"name": "near", "sample_rate": 48000, "filter": {"sos": [[1, 1e-4, 0, 1, 0, 0]]}}
    y = iirforge.build(spec).model().run([30000, 0, 0])
    assert abs(y - [30000, 3, 0]).max() <= 3 and y[1]
