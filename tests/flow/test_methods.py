"""The equal and mnr methods, from a specification to Verilog."""

import re
import tomllib
from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge import InputError, UnreachableError
from iirforge.model import mappings
from iirforge.model.methods import mnr
from iirforge.model.methods.given import from_sos
from iirforge.model.sfg.graph import Builder
from iirforge.model.sfg.statespace import LAST, SIGNAL, state_space
from iirforge.model.structures import resonator
from iirforge.model.structures.lattice import Allpass
from support.cores import (
    EXAMPLES,
    QUICK,
    band_edges,
    example,
    levels_db,
    moved,
    noise,
    tangent_ratio,
    tone_db,
    with_hardware,
)

RATE, RIPPLE_DB, ATTENUATION_DB, TOLERANCE = 2000, 2, 30, 0.02
KINDS = {
    "lowpass": (100, 220, {"cutoff": [92, 108]}),
    "highpass": (100, 40, {"cutoff": [98, 103]}),
    "bandpass": ([280, 340], [240, 390], {"bandwidth": [56, 64], "centre": [250, 400]}),
    "bandstop": ([260, 360], [290, 326], {"bandwidth": [98, 103]}),
}
EVERY = [(method, kind) for method in ("equal", "mnr") for kind in KINDS]


def spec(method, kind="lowpass", tuning=None, **keys):
    passband, stopband, ranges = KINDS[kind]
    mask = {"kind": kind, "family": "elliptic", "passband_edge": passband}
    mask |= {"stopband_edge": stopband, "ripple_db": RIPPLE_DB, "attenuation_db": ATTENUATION_DB}
    return {
        "name": "linear",
        "sample_rate": RATE,
        "filter": {key: value for key, value in (mask | keys).items() if value is not None},
        "tuning": {"method": method, "tolerance": TOLERANCE}
        | (ranges if tuning is None else tuning),
        "data": {"input_bits": 14},
    }


@cache
def built(method, kind):
    return iirforge.build(spec(method, kind))


def lowpass_margin_db(core, cutoff, selectivity):
    """The least margin of a lowpass mask, from tones where it is tightest."""
    word, stop = core.word(cutoff=cutoff), moved(cutoff, selectivity, RATE)
    passband, stopband = np.linspace(cutoff / 50, cutoff, 400), np.geomspace(stop, 990, 400)
    kept, stopped = levels_db(core, word, passband), levels_db(core, word, stopband)
    worst = passband[kept.argmax()], passband[kept.argmin()], stopband[stopped.argmax()]
    peak, trough, sidelobe = (tone_db(core, word, hz) for hz in worst)
    return min(0.1 - abs(peak), RIPPLE_DB - peak + trough, peak - sidelobe - ATTENUATION_DB)


@pytest.mark.parametrize("seed", range(5))
def test_the_section_has_the_published_transfer_function_and_loses_energy(seed):
    rng = np.random.default_rng(seed)
    a, b, rest = 2 * rng.dirichlet([1, 1, 1])
    gamma, graph = rng.uniform(2, 9), Builder()
    y = resonator.second_order(graph, graph.input, Allpass(), name="q", mix={"lp": 1, "hp": "m"})
    system = state_space(graph.finish(y), {"q_a": a, "q_b": b, "m": 1 / gamma})
    matrices = [m[0] for m in system.select(SIGNAL, LAST)]
    (num,), den = signal.ss2tf(*matrices)
    assert den == pytest.approx([1, 2 * a + b - 2, 1 - b])
    assert num == pytest.approx(np.array([a, rest / gamma]) @ [[1, 2, 1], [1, -2, 1]] / 2)
    scale = np.sqrt([a, rest])
    assert np.linalg.norm(matrices[0] * scale / scale[:, None], 2) <= 1 + 1e-12


@pytest.mark.parametrize(
    ("family", "order", "each"),
    [("elliptic", 1, 1), ("chebyshev1", 2, 2), ("elliptic", 2, 3), ("elliptic", 3, 4)],
)
def test_equal_sections_are_canonic_and_the_register_is_their_multiplier(family, order, each):
    keys = {"family": family, "order": order, "sections": 3, "stopband_edge": 700}
    arithmetic = iirforge.build(spec("equal", **keys))._design.arithmetic
    products = [t.coefficient for t in arithmetic.graph.products if t.coefficient != "gain"]
    assert (len(products), len(set(products))) == (3 * each, each)
    assert len(arithmetic.graph.delays) == 3 * order
    codes = arithmetic.register.fields[0].spread(1000)
    integers = arithmetic.law.integers({"cutoff": codes})
    assert any(np.array_equal(column, codes) for column in integers.values())
    assert all(len(c.bases) == 1 for c in arithmetic.law.coefficients.values())


def test_mnr_has_a_multiplier_for_each_order_and_no_table():
    design = built("mnr", "lowpass")._design
    assert len(design.arithmetic.graph.products) == len(design.arithmetic.graph.delays) == 3
    assert all(len(c.bases) == 1 for c in design.arithmetic.law.coefficients.values())


@pytest.mark.parametrize(
    "sos", [signal.butter(n, w, output="sos") for n in (1, 2) for w in (0.02, 0.7)]
)
def test_mnr_follows_the_tangent_of_the_lowpass_mapping(sos):
    step = mappings.lp2lp(0.5, moved(0.5, np.exp(1e-6), 2))
    before, after = (mnr._tangents(from_sos(each)) for each in (sos, step.apply_sos(sos)))
    for name, (value, rate) in before.items():
        assert (after[name][0] - value) / 1e-6 == pytest.approx(rate, rel=1e-4)


@pytest.mark.parametrize("family", ["butterworth", "chebyshev1", "chebyshev2", "elliptic"])
@pytest.mark.parametrize("kind", ["lowpass", "highpass"])
def test_fixed_allpass_branches_add_up_to_the_classical_filter(family, kind):
    keys = {"family": family, "order": 7}
    exact, parallel = (iirforge.design(spec(m, kind, {}, **keys)).sos() for m in ("exact", "mnr"))
    assert signal.sosfreqz(parallel)[1] == pytest.approx(signal.sosfreqz(exact)[1], abs=1e-8)


@pytest.mark.parametrize(("method", "kind"), EVERY)
def test_tones_meet_the_mask_at_the_ends_of_the_range(method, kind):
    core, (passband, stopband, ranges) = built(method, kind), KINDS[kind]
    name, sense = next(iter(ranges)), -1 if kind in ("highpass", "bandstop") else 1
    assert core.certificate.holds
    assert core.certificate.mask_ranges == (tuple(ranges[name]),)
    for end in (0, 1):
        settings = {key: span[end] for key, span in ranges.items()}
        if name == "cutoff":
            selectivity = tangent_ratio(stopband, passband, RATE)

            def at(ratio, cutoff=settings["cutoff"]):
                return [moved(cutoff, ratio, RATE)]
        else:
            low, high = np.pi * np.array(passband) / RATE
            alpha, w = (
                np.cos(high + low) / np.cos(high - low),
                2 * np.pi * np.array(stopband) / RATE,
            )
            selectivity = min((abs(alpha - np.cos(w)) / np.sin(w) / np.tan(high - low)) ** sense)
            selectivity **= sense
            centre = settings.get("centre", np.arccos(alpha) * RATE / (2 * np.pi))

            def at(ratio, centre=centre, bandwidth=settings["bandwidth"]):
                return band_edges(centre, bandwidth, RATE, ratio)

        word = core.word(**settings)
        peak = levels_db(core, word, np.linspace(0, RATE / 2, 3000)).max()
        assert abs(peak) <= 0.1
        edge, beyond, stop = (
            np.array([tone_db(core, word, hz) for hz in at(ratio)]) - peak
            for ratio in (1, (1 + TOLERANCE) ** sense, selectivity)
        )
        assert edge.min() >= -RIPPLE_DB >= beyond.max()
        assert stop.max() <= -ATTENUATION_DB


@pytest.mark.parametrize("name", ["equal_sections", "mnr"])
@pytest.mark.slow
def test_the_examples_keep_the_mask_where_the_certificate_says(name):
    core, selectivity = example(name), tangent_ratio(10, 5, RATE)
    low, high = next(span for span in core.certificate.mask_ranges if span[0] < 5 < span[1])
    assert high / low > 1.6
    assert core.certificate.holds == ((low, high) == (2, 8)) == (name == "mnr")
    for cutoff in (low * 1.005, 5, high / 1.005):
        assert lowpass_margin_db(core, cutoff, selectivity) > -0.002
    for cutoff in (low / 1.03, high * 1.03):
        if 2 <= cutoff <= 8:
            assert lowpass_margin_db(core, cutoff, selectivity) < 0


@pytest.mark.parametrize("name", ["equal_sections", "mnr"])
def test_the_edge_lands_on_its_request_even_where_the_mask_is_missed(name):
    core = example(name)
    for cutoff in np.random.default_rng(0).uniform(2, 8, 30):
        levels = levels_db(core, core.word(cutoff=cutoff), cutoff * np.linspace(0, 1.005, 202))
        assert levels[-2] >= levels.max() - RIPPLE_DB >= levels[-1]


@pytest.mark.parametrize(("method", "kind"), EVERY)
def test_silence_after_a_saturating_burst_is_exactly_zero(method, kind):
    core, rng = built(method, kind), np.random.default_rng(1)
    arithmetic = core._design.arithmetic
    tones = [np.sin(2 * np.pi * hz * np.arange(1500) / RATE) for hz in (90, 110, 280, 340)]
    squares = np.where(np.concatenate(tones) > 0, 2**13 - 1, -(2**13))
    burst = np.concatenate([noise(core, 2000), squares])
    words = rng.integers(0, 2**arithmetic.register.bits, len(burst)).tolist()
    for stop in range(2100, len(burst), 700):
        model = core.model()
        retunes = [(i, words[i]) for i in range(0, stop, 1 + stop % 3)]
        y = model.run(np.concatenate([burst[:stop], np.zeros(3000, int)]), retunes)
        assert not y[-500:].any()
    assert model.saturated


@pytest.mark.parametrize(("method", "kind"), EVERY)
def test_the_verilog_matches_the_model(method, kind):
    clocks = {"lowpass": 1, "highpass": 60, "bandpass": 1, "bandstop": 4}[kind]
    core = with_hardware(built(method, kind), clocks_per_sample=clocks)
    assert core.verify(simulator=QUICK, samples=100).passed


def test_a_range_beyond_the_mask_is_refused_with_one_that_builds():
    wide = tomllib.loads((EXAMPLES / "equal_sections.toml").read_text())
    wide["tuning"]["allow_misses"], wide["filter"]["sections"] = False, 2
    with pytest.raises(UnreachableError, match="allow_misses") as refusal:
        iirforge.build(wide)
    quoted = re.search(r"the mask holds from (\S+) to (\S+) Hz", str(refusal.value))
    wide["tuning"]["cutoff"] = [float(hz) for hz in quoted.groups()]
    assert iirforge.build(wide).certificate.holds


@pytest.mark.slow
def test_unstable_words_are_out_of_reach():
    ranges = {"cutoff": [20, 990], "tolerance": 0.1}
    keys = {"passband_edge": 20, "stopband_edge": 40, "order": 3}
    with pytest.raises(UnreachableError, match=r"stable and follows its register from 20 to \d"):
        iirforge.build(spec("mnr", tuning=ranges, **keys))
    core = iirforge.build(spec("mnr", tuning=ranges | {"allow_misses": True}, **keys))
    arithmetic = core._design.arithmetic
    values = arithmetic.law.values(arithmetic.register.unpack(range(2**arithmetic.register.bits)))
    assert abs(np.linalg.eigvals(state_space(arithmetic.graph, values).a)).max() < 1
    assert not core.certificate["edge"].holds
    with pytest.raises(InputError, match="cutoff must be from 20 to"):
        core.word(cutoff=990)


def test_the_section_order_rises_only_if_the_limit_needs_it():
    steep = {"tuning": {}, "stopband_edge": 104, "attenuation_db": 40}
    with pytest.raises(UnreachableError, match=r"limit of 6\.\d+ dB.*set filter.order = 4"):
        iirforge.design(spec("equal", order=2, **steep))
    core = iirforge.build(spec("equal", **steep))
    assert len([name for name in core._design.arithmetic.law.coefficients if "_b" in name]) == 2
    assert core.certificate.holds


def test_first_order_sections_serve_where_they_are_sharp_enough():
    wide = {"cutoff": [30, 600], "tolerance": 0.05}
    core = iirforge.build(spec("equal", tuning=wide, stopband_edge=700, sections=3))
    assert core.certificate.holds
    assert list(core._design.arithmetic.law.coefficients) == ["q1_a"]


@pytest.mark.parametrize("method", ["equal", "mnr"])
def test_an_order_may_stand_in_for_the_stopband_edge(method):
    assert iirforge.build(spec(method, stopband_edge=None, order=3)).certificate.holds


def test_bad_orders_and_counts():
    with pytest.raises(InputError, match=r"must be odd .* not 4; set it to 3 or 5"):
        iirforge.design(spec("mnr", order=4))
    with pytest.raises(InputError, match="sections must be from 1 to 6 for sections of order 4"):
        iirforge.design(spec("equal", order=4, sections=7))
    with pytest.raises(UnreachableError, match=r"set filter\.sections = 2"):
        iirforge.design(spec("equal", order=2, sections=1))
