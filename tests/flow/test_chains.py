"""Chains of stages under one word, against SciPy and against attacks on their bounds."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.hdl.schedule.choice import expected_mhz, schedule
from iirforge.model.sfg.graph import lane_names
from iirforge.sim.bitexact.probe import Probe
from support.cores import QUICK, interval, with_hardware
from support.random_chains import COARSE, RATE, exact, family, random_chain, random_word, stages
from support.random_cores import attacked

KINDS = stages(np.random.default_rng(0))
PID = {"name": "pid"} | KINDS["pid"]


def chain(*names, **tables):
    listed = [name if isinstance(name, dict) else {"name": name} | KINDS[name] for name in names]
    keys = {"name": "chain", "sample_rate": RATE, "data": {"input_bits": 12}, "stages": listed}
    return keys | tables


@cache
def pair():
    return iirforge.build(chain("notch", "volume"))


def signals(design, nodes, x):
    """The input, and the output of each stage, with a column for each band. Full scale is 1."""
    found, bands = [x[:, None] / 2048], ()
    for stage in design.stages:
        result = replace(stage.result, bands=(bands := bands or stage.result.bands))
        prefix = "" if stage is design.stages[-1] else f"{stage.name}_"
        names = [prefix + lane for lane in lane_names("y", result.count)]
        formats = [design.arithmetic.formats[name] for name in names]
        lanes = [
            nodes[n].astype(float) * 2.0**-f.frac_bits for n, f in zip(names, formats, strict=True)
        ]
        found.append(result.joined(np.transpose(lanes)).reshape(len(x), -1))
    return found


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_a_random_chain_is_scipys_stage_by_stage_keeps_its_bounds_and_is_bit_exact(seed):
    spec, rng = iirforge.Spec(**random_chain(seed)), np.random.default_rng(seed)
    core = iirforge.build(spec)
    design, certificate = core._design, core.certificate
    arithmetic, register = design.arithmetic, design.arithmetic.register
    assert certificate.holds and certificate.retuning.holds != bool(register.loadable)
    sos = signal.cheby1(3, 1, 350, fs=RATE, output="sos")
    loaded = core.word(load_sos=sos) if register.loadable else 0

    def drawn(length, size):
        lanes = rng.integers(-size, size, (length, design.given.count))
        return lanes, design.given.joined(lanes)

    (lanes, x), word = drawn(1500, 200), random_word(register, rng, loaded)
    nodes = Probe(arithmetic).run(lanes.squeeze(), [(0, word)])
    between = signals(design, nodes, x)
    for index, own in enumerate(register.split(word)):
        alone = iirforge.design(spec._alone(index))
        for column, band in enumerate(alone.bands or [None] * between[index].shape[1]):
            sos = alone.sos(own if register.stages[index][1].fields else None, band=band)
            wanted = signal.sosfilt(sos, between[index][:, 0 if band else column])
            error = between[index + 1][:, column] - wanted
            assert np.std(error) < 0.04 * np.std(wanted) + 1 / 2048

    # Runs of full-scale samples and jumps of the word, which drive every clamp to its limits.
    lanes = np.repeat(np.where(drawn(150, 2)[0] < 0, -2048, 2047), rng.integers(1, 40, 150), axis=0)
    retunes = [(at, random_word(register, rng, loaded)) for at in range(0, len(lanes), 23)]
    for name, values in Probe(arithmetic).run(lanes.squeeze(), retunes).items():
        step = 2.0 ** -arithmetic.formats[name].frac_bits
        assert abs(values).max() * step <= certificate.bounds[name].peak
    x = design.given.joined(lanes)
    error = with_hardware(core, channels=1).model().run(x, retunes) - exact(design).run(x, retunes)
    drift = sum(check.worst for check in certificate.checks if check.name == "drift")
    assert max(abs(error.real).max(), abs(error.imag).max()) <= certificate[
        "rounding"
    ].worst + drift * len(x)
    cuts = certificate.gain_limit.cuts if certificate.gain_limit else ()
    clamps = [arithmetic.formats[name].saturates for cut in cuts for name in cut]
    if not any(
        [register.loadable, *clamps, *(form.limits for form in arithmetic.formats.values())]
    ):
        assert max(attacked(core, 200, seed)) <= 1

    outcome = core.verify(simulator=QUICK, samples=max(12, 150 // interval(core)))
    assert outcome.passed, outcome


def test_settings_and_checks_have_their_stages_names():
    core = pair()
    word = core.word(notch_cutoff=70, volume_gain_db=-6)
    assert core.settings(word) == pytest.approx(
        {"notch_cutoff": 70, "volume_gain_db": -6}, rel=0.02
    )
    assert core.certificate["notch_attenuation"].worst >= 25
    assert core.certificate["volume_ripple"].holds and core.certificate["rounding"].worst < 1
    assert "Stage notch, worst over" in str(core) and "notch_cutoff: " in str(core)
    for hz, least, most in ((70, 0, 0.03), (300, 0.49, 0.51)):
        x = np.rint(2000 * np.sin(2 * np.pi * hz / RATE * np.arange(900) + 1)).astype(int)
        assert least <= np.std(core.model().run(x, [(0, word)])[400:]) / np.std(x) <= most
    with pytest.raises(
        iirforge.InputError, match="tunes notch_cutoff and volume_gain_db, not 'cutoff'"
    ):
        core.word(cutoff=70)
    with pytest.raises(iirforge.InputError, match="stage notch: cutoff must be from 50 to 150 Hz"):
        core.word(notch_cutoff=700)


def test_the_floating_point_chain_is_its_stages_in_series():
    floating = iirforge.design(chain("low", "eq", "volume"))
    word = floating.word(low_cutoff=200, eq_band1_gain_db=-4, volume_gain_db=5)
    x = np.random.default_rng(0).standard_normal(300)
    assert np.allclose(floating.model().run(x, [(0, word)]), signal.sosfilt(floating.sos(word), x))
    alone = [
        iirforge.design(each).sos()
        for each in iirforge.Spec(**chain("low", "eq", "volume"))._filters
    ]
    assert np.array_equal(floating.sos(), np.vstack(alone))


def test_an_integrator_after_another_stage_says_how_fast_it_can_drift():
    core = iirforge.build(chain(PID | {"name": "outer"}, PID))
    assert 0 < core.certificate["drift"].worst < 0.01 and core.certificate["outer_drift"].worst == 0
    assert "apart from an integrator's drift" in core.certificate.assurance
    y = core.model().run(np.repeat([400, -400], 3000))
    assert y[2999] == 1800 and y[-1] == -1500


def test_a_stage_clamps_at_its_own_range_and_raises_saturated():
    quiet = {"name": "quiet", "filter": {"sos": [[0.25, 0.25, 0, 1, 0, 0]]}}
    model = iirforge.build(chain("limit", quiet)).model()
    assert model.run(np.full(200, 1000))[-1] == 500 and not model.saturated
    assert model.run(np.full(200, 2040))[-1] == 850 and model.saturated


def test_a_pin_names_its_stage():
    core = iirforge.build(chain("fixed", "volume", formats={"volume_s1_out": {"frac_bits": 30}}))
    assert core._design.arithmetic.formats["volume_s1_out"].frac_bits == 30


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "forms"),
    [(100e6, ["a delayed loop", "scattered look-ahead"]), (200e6, ["blocks of 2"] * 2)],
)
def test_each_stage_takes_the_form_that_it_needs(rate, forms):
    slow = {
        "name": "slow",
        "filter": family("highpass", 1, 2e4),
        "tuning": COARSE | {"cutoff": [1e4, 4e4]},
    }
    fast = {"name": "fast", "filter": family("lowpass", 2, 2e7)}
    keys = chain(slow, fast, sample_rate=rate, hardware={"clock": 100e6})
    core = iirforge.build(keys)
    design = core._design
    assert [
        stage.notes[0].startswith(f"Form: {form}")
        for stage, form in zip(design.stages, forms, strict=True)
    ] == [True] * 2
    assert (
        expected_mhz(design.arithmetic, design.hardware) >= 100 and core.certificate.retuning.holds
    )
    x = np.random.default_rng(0).integers(-900, 900, 4000)
    assert abs(core.model().run(x) - signal.sosfilt(iirforge.design(keys).sos(), x)).max() < 6
    assert max(attacked(core, 300)) <= 1 and core.verify(simulator=QUICK, samples=80).passed


def test_stages_share_one_multiplier_if_the_budget_allows():
    design = pair()._design
    assert schedule(design.arithmetic, design.hardware).multipliers > 3
    assert (
        schedule(design.arithmetic, replace(design.hardware, clocks_per_sample=400)).multipliers
        == 1
    )


LOADED = KINDS["low"] | {"name": "any", "tuning": {"loadable": {"sections": 2}}}
SHARP = family("lowpass", 1, 100, stopband_edge=101, attenuation_db=90)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (chain(), "filter is missing: add it, or add .*stages"),
        (chain("low", filter=KINDS["low"]["filter"]), "filter does not go with .*: move it"),
        (chain("low", tuning={"gain_db": [0, 6]}), "tuning does not go with .*: move it"),
        (chain("low", "low"), "the stages low and low could have settings of the same name"),
        (chain("low", KINDS["high"] | {"name": "low_2"}), "the stages low_2 and low could"),
        (chain(KINDS["low"] | {"name": "a b"}), r"stages\[0\].name must be up to 32 letters"),
        (chain(KINDS["low"]), r"stages\[0\].name is missing"),
        (chain("low", {"name": "b"}), r"stages\[1\].filter is missing"),
        (chain("low", PID | {"tunning": {}}), r"stages\[1\].tunning is not .* stages.tuning\?"),
        (chain("split", "low", KINDS["split"] | {"name": "b"}), "stage b: a second crossover"),
        (chain(LOADED, LOADED | {"name": "b"}), "stage b: two loaded filters in series are one"),
        (chain(PID | {"output_range": [0, 9999]}), "stage pid: output_range must be within"),
        (chain("low", formats={"s1_u": {"bits": 9}}), "must begin with the name of a stage"),
        (chain("low", KINDS["high"] | {"name": "b", "tuning": {"cutoff": [1, 2]}}), "stage b: "),
        (chain("fixed", {"name": "sharp", "filter": SHARP}), "^stage sharp: "),
        (chain("fixed", "eq", hardware={"samples_per_clock": 2}), "stage eq: .* depends on both"),
        (chain(*[KINDS["low"] | {"name": f"s{n}x"} for n in range(17)]), "at most 16 entries"),
    ],
)
def test_a_bad_chain_is_refused_with_its_stage(keys, message):
    with pytest.raises((iirforge.InputError, iirforge.UnreachableError), match=message):
        iirforge.build(keys)
