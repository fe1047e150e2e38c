from dataclasses import replace

import numpy as np
import pytest

import iirforge
from iirforge.flow import planning
from iirforge.model.prototypes.lowpass import classical
from iirforge.model.transfer.analogue_sections import response
from iirforge.model.tuning.reference import Reference
from iirforge.quant.analysis import coverage
from iirforge.quant.analysis.end_gains import ENDS
from iirforge.quant.search import law_search
from iirforge.quant.search.arrange import _cost, arrange
from iirforge.sim.bitexact.probe import Probe
from support.apytypes_oracle import Oracle
from support.cores import QUICK, noise, small, small_spec, tone_db


def total_bits(core):
    return sum(form.bits for form in core._design.arithmetic.formats.values())


@pytest.mark.uncached
def test_builds_are_deterministic():
    assert iirforge.build(small_spec())._design == small()._design


def test_no_node_wraps_when_retuning_drives_the_states_into_saturation():
    """The oracle fails if a node that has no saturation overflows."""
    core = iirforge.build(
        small_spec(
            tuning={"allow_misses": True}, formats={"*_i?_next": {"bits": 12, "frac_bits": 13}}
        )
    )
    assert not core.certificate["overflow"].holds
    oracle, rng = Oracle(core._design.arithmetic), np.random.default_rng(0)
    x, words = rng.choice([-2048, 2047], 400), rng.integers(0, 256, 400).tolist()
    expected = []
    for sample, word in zip(x, words, strict=True):
        oracle.tune(word)
        expected.append(oracle.step(sample))
    assert oracle.saturated
    np.testing.assert_array_equal(core.model().run(x, list(enumerate(words))), expected)


def test_a_noise_target_gives_a_cheaper_core_that_meets_it():
    core = iirforge.build(small_spec(data={"noise_lsb": 1.5}))
    assert total_bits(core) < total_bits(small()) - 20
    check, arithmetic = core.certificate["noise"], core._design.arithmetic
    assert check.holds and core.certificate["rounding"].limit is None
    x, retunes = noise(core, 200_000) // 2, [(0, check.word)]
    exact = Reference(arithmetic.graph, arithmetic.register, arithmetic.law.values).run(x, retunes)
    rms = np.sqrt(np.mean((Probe(arithmetic).run(x, retunes)["y"] - exact) ** 2))
    assert rms == pytest.approx(check.worst, rel=0.12) and rms <= 1.5


def test_extra_output_bits_are_fraction_except_the_headroom():
    core = iirforge.build(small_spec(data={"output_bits": 17, "headroom_bits": 2}))
    model = core.model()
    y = model.run(np.repeat([-2048, 2047], 300))
    assert y[-1] == pytest.approx(2047 * 8, rel=0.02)
    assert y.max() > 2048 * 8 and not model.saturated
    assert abs(tone_db(core, core.word(cutoff=100), 2)) < 0.2


def test_the_output_saturates_without_headroom():
    model = small().model()
    assert model.run(np.repeat([-2048, 2047], 300)).max() == 2047 and model.saturated


@pytest.mark.slow
def test_too_many_words_are_sampled_and_nothing_is_then_said_to_hold():
    spec = small_spec(filter={"attenuation_db": 6}, tuning={"tolerance": 1e-5})
    core = iirforge.build(spec)
    assert not (core.certificate.holds or core.certificate["retuning"].holds)
    for check in (c for c in core.certificate.checks if c.name not in ENDS):
        assert check.unproved and not (check.holds or check.every_word)
        assert "sampled: 16384 of" in check.coverage
    assert "every word" not in str(core) and "not proved" in str(core)
    assert "NOT PROVED in stability" in core.verilog()
    assert core.verify(simulator=QUICK, samples=300).passed


@pytest.mark.slow
def test_more_words_than_the_search_sees_are_all_checked():
    core = iirforge.build(small_spec(tuning={"tolerance": 1e-4}))
    assert core.certificate.holds and core.certificate["retuning"].holds
    assert {c.coverage for c in core.certificate.checks if c.name not in ENDS} == {
        "all 88008 words"
    }


def test_one_wrong_table_entry_fails_at_the_words_of_its_segment_alone():
    (variable,), design = planning.plan(iirforge.Spec(**small_spec()))
    law = design.arithmetic.law
    name, table = next((n, c) for n, c in law.coefficients.items() if len(c.bases) > 3)
    bases = (*table.bases[:2], table.bases[2] * 2, *table.bases[3:])
    broken = replace(law, coefficients=law.coefficients | {name: replace(table, bases=bases)})
    figures = law_search.measure_all(variable, broken, coverage.for_mask(variable))
    failing = np.flatnonzero(np.min([figure.margin for figure in figures.values()], axis=0) < 0)
    assert set(failing >> table.segment_bits) == {2}


def test_every_mantissa_fits_its_width():
    arithmetic = small()._design.arithmetic
    codes = arithmetic.register.unpack(range(1 << arithmetic.register.bits))
    for coefficient in arithmetic.law.coefficients.values():
        largest = int(abs(coefficient.mantissa(codes)).max())
        assert max(1, largest.bit_length()) == coefficient.bits - 1


def test_arranging_beats_the_order_of_rising_q_and_keeps_the_response():
    stages = classical("chebyshev1", 10, 1, 60)
    arranged, omega = arrange(stages), np.linspace(0, 2, 50)
    assert _cost(arranged) < _cost(stages) - 5
    np.testing.assert_allclose(response(arranged, omega), response(stages, omega), rtol=1e-12)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"filter": {"order": 2}},
            r"attenuation: order 2 .* reaches 2\d\.\d dB.* filter.order = 3",
        ),
        (
            {"filter": {"family": "butterworth", "stopband_edge": 101}},
            r'order 24, the highest, .* choose family = "elliptic", widen the transition',
        ),
        ({"hardware": {"channels": 8, "clocks_per_sample": 5}}, "the least that works is 8"),
    ],
)
def test_refusals_name_the_limit_and_the_mend(tables, message):
    with pytest.raises(iirforge.UnreachableError, match=message):
        iirforge.build(small_spec(**tables))
