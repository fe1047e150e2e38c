"""Cores in every structure: against SciPy, under attack, in a simulator, and when refused."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.model.structures.catalogue import STRUCTURES
from iirforge.model.tuning.deviation import as_error
from iirforge.quant.ranking import worth
from iirforge.quant.search.digit_search import digits
from iirforge.sim.bitexact.attacks import Adversary, play
from iirforge.sim.bitexact.drift import Drift
from support import cores
from support.browser import chromium
from support.build_cache import bypassed
from support.c_header import compiled

slow = pytest.mark.slow
LOWPASS = {"kind": "lowpass", "family": "elliptic", "passband_edge": 100, "stopband_edge": 250}
LOWPASS |= {"ripple_db": 1, "attenuation_db": 35}
BANDPASS = LOWPASS | {"kind": "bandpass", "passband_edge": [150, 220], "stopband_edge": [90, 300]}
SECTION = {"kind": "lowpass", "family": "butterworth", "order": 2, "passband_edge": 50}
SMOOTHER = {"sos": [[1 / 16, 0, 0, 1, -15 / 16, 0]]}
HERTZ = np.linspace(0, 500, 2001)


def spec(keys, structure=None, bits=None, **tables):
    own = keys | {"structure": structure, "coefficient_bits": bits}
    return {"name": "fixed", "sample_rate": 1000, "filter": own} | tables


@cache
def lowpass(structure):
    return iirforge.build(spec(LOWPASS, structure))


def refusal(given, kind=iirforge.UnreachableError):
    with pytest.raises(kind) as caught:
        iirforge.build(given)
    return str(caught.value)


def coefficients(core):
    return core._design.arithmetic.law.coefficients


def all_digits(core):
    own, graph = coefficients(core), core._design.arithmetic.graph
    return digits(np.array([own[t.coefficient].bases[0] for t in graph.products], float)).sum()


def check_under_attack(core, length=300):
    """No input or rounding passes the certificate, and silence ends in zero."""
    arithmetic, certificate = core._design.arithmetic, core.certificate
    adversary = Adversary(arithmetic, choices=1, steps=4)
    drift, reached = Drift(adversary, length), 0
    attacks = [adversary.strongest(length, node.name) for node in arithmetic.graph.sums]
    for attack in (*attacks, drift.steered(), drift.steered(-1), drift.parked()):
        outcome = play(arithmetic, attack)
        assert not outcome.saturated
        assert outcome.error_lsb <= certificate["rounding"].worst < 1
        assert all(outcome.peaks[n] <= bound.peak for n, bound in certificate.bounds.items())
        reached = max(reached, outcome.peaks["y"] / certificate.bounds["y"].peak)
    assert reached > 0.7
    radius = certificate["stability"].worst
    silence = np.zeros(200 + int(40 / (1 - radius)), np.int64)
    assert not core.model().run(np.append(cores.noise(core, 200), silence))[-100:].any()


def check_the_bands(core, passbands, stopbands):
    passed, stopped = (
        cores.levels_db(core, 0, np.concatenate([np.linspace(*band, 1000) for band in bands]))
        for bands in (passbands, stopbands)
    )
    assert np.ptp(passed) <= 1 and abs(passed.max()) <= 0.1 and passed.max() - stopped.max() >= 35
    assert core.certificate["ripple"].worst >= np.ptp(passed) - 1e-6
    assert core.certificate["attenuation"].worst <= passed.max() - stopped.max() + 1e-3


def random_sos(rng, structure):
    """Draw a classical filter for `wave`, and for the others, any poles and zeros."""
    if structure == "wave":
        kind = str(rng.choice(["lowpass", "highpass"]))
        return signal.ellip(rng.choice([3, 5]), 0.5, 40, rng.uniform(0.1, 0.9), kind, output="sos")
    order = int(rng.integers(2, 7))
    zeros, poles = (
        rng.uniform(0.3, most, order // 2) * np.exp(1j * rng.uniform(0.05, 3.1, order // 2))
        for most in (1.3, 0.97)
    )
    odd = rng.uniform(-0.95, 0.95, (2, order % 2))
    sos = signal.zpk2sos([*zeros, *zeros.conj(), *odd[0]], [*poles, *poles.conj(), *odd[1]], 1)
    sos[0, :3] /= abs(signal.freqz_sos(sos, HERTZ, fs=1000)[1]).max()
    return sos


@slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("structure", [*STRUCTURES, "auto"])
def test_a_random_filter_is_scipys_survives_the_attacks_and_verifies(structure, seed):
    rng = np.random.default_rng([seed, *structure.encode()])
    sos = (
        random_sos(rng, structure)
        if structure != "auto"
        else signal.butter(3, [0.03, 0.97][seed], output="sos")
    )
    hardware = [{}, {"clocks_per_sample": 200}][seed]
    core = iirforge.build(spec({"sos": sos}, structure, hardware=hardware))
    assert core.certificate.holds
    x = cores.noise(core, 2000) // 8
    error = core.model().run(x) - signal.sosfilt(sos, x)
    assert error.std() <= as_error(0.02) * x.std() + 0.6
    wanted = signal.freqz_sos(sos, HERTZ, fs=1000)[1]
    loud = abs(wanted) > 0.04 * abs(wanted).max()
    assert cores.levels_db(core, 0, HERTZ[loud]) == pytest.approx(
        20 * np.log10(abs(wanted[loud])), abs=0.02
    )
    check_under_attack(core)
    assert core.verify(samples=[300, 30][seed], simulator=cores.QUICK).passed


@pytest.mark.parametrize(
    "structure", [pytest.param(each, marks=[slow] * (each != "wave")) for each in STRUCTURES]
)
def test_the_search_keeps_the_mask_in_fewer_digits_than_rounding(structure):
    core = lowpass(structure)
    check_the_bands(core, [(0, 100)], [(250, 500)])
    assert core._design.notes[0] == f"Structure: {structure}."
    for bits in range(5, 20):
        pins = {name: {"bits": bits} for name in coefficients(core)}
        rounded = iirforge.build(
            spec(LOWPASS, structure, formats=pins, tuning={"allow_misses": True})
        )
        if rounded.certificate.holds:
            break
    assert all_digits(core) < all_digits(rounded)


@slow
@pytest.mark.parametrize("structure", ["df2t", "parallel", "wave"])
def test_a_band_filter_keeps_its_mask_on_both_sides(structure):
    core = iirforge.build(spec(BANDPASS, structure))
    check_the_bands(core, [(150, 220)], [(0, 90), (300, 500)])


@slow
def test_the_search_gives_the_same_core_again():
    with bypassed():
        assert iirforge.build(spec(LOWPASS, "df2"))._design == lowpass("df2")._design


@pytest.mark.parametrize(("name", "dc_gain"), [("smoother", 1), ("dc_blocker", 0)])
def test_a_first_order_filter_takes_two_adders_and_stays_exact(name, dc_gain):
    core = cores.example(name)
    graph = core._design.arithmetic.graph
    assert not graph.products and sum(len(node.terms) - 1 for node in graph.sums) == 2
    assert core._design.arithmetic.formats[graph.sums[-2].name].frac_bits == 15
    assert core.certificate["deviation"].worst < 1e-9
    assert core.certificate["dc_gain"].worst == dc_gain
    assert core.model().run(np.full(1000, -12345))[-1] == -12345 * dc_gain
    assert "auto chose df1 with error feedback" in core._design.notes[0]
    check_under_attack(core)


def test_the_smoother_is_the_recurrence_that_is_written_by_hand():
    x, state, wanted = cores.noise(cores.example("smoother"), 500), 0, []
    for sample in x.tolist():
        state += sample - (state >> 4)
        wanted.append(state >> 4)
    assert cores.example("smoother").model().run(x).tolist() == wanted


def test_coefficients_that_are_given_exactly_stay_so_unless_an_accuracy_is_given():
    sos = np.array([[329, 658, 329, 16384, -25575, 10507]]) / 16384
    exact = iirforge.build(spec({"sos": sos}, "df1"))
    assert sorted(c.bases[0] for c in coefficients(exact).values()) == [-25575, 329, 10507]
    moved = iirforge.build(spec({"sos": sos, "accuracy_db": 0.1}, "df1"))
    assert all_digits(moved) < all_digits(exact)


@slow
def test_auto_is_no_larger_than_any_structure_and_says_what_it_chose():
    def size(core):
        return worth(core.estimate, core._design.hardware)

    core = lowpass("auto")
    assert size(core) <= min(size(lowpass(each)) for each in ("svf", *STRUCTURES))
    assert core._design.notes[0].startswith("Structure: auto chose ")
    assert core._design.specification["filter"]["structure"] == "auto"


def test_a_tuned_filter_takes_svf_or_auto():
    auto = iirforge.build(cores.small_spec(filter={"structure": "auto"}))
    assert auto._design.arithmetic == cores.small()._design.arithmetic
    assert auto._design.notes[-1].startswith("Structure: auto chose svf, since it is tuned")
    assert refusal(cores.small_spec(filter={"structure": "df1"}), iirforge.InputError) == (
        'filter.structure = "df1" is for a fixed filter, and tuning.cutoff tunes this one: choose '
        '"svf" or "auto", or remove the tuning'
    )


def test_a_structure_that_cannot_express_the_filter_names_those_that_can():
    assert refusal(spec(SMOOTHER, "wave")) == (
        'filter.structure = "wave" cannot express this filter: it needs a filter that is half the '
        "sum or difference of two allpass branches, as a classical one of odd order is, and this "
        "one is not. These structures can build it: svf, df1, df2t, parallel, df2, coupled, "
        "lattice, direct."
    )
    stages = [{"name": "loop", "filter": {"kind": "pid", "ki": 5, "structure": "df2"}}]
    assert refusal({"name": "pi", "sample_rate": 1000, "stages": stages}) == (
        'stage loop: filter.structure = "df2" cannot express this filter: it is a controller, '
        "whose integrator must stop at its limits. These structures can build it: svf."
    )


@slow
def test_a_wave_filter_takes_the_next_order_if_the_least_is_even():
    keys = LOWPASS | {"attenuation_db": 50}
    assert [iirforge.design(spec(keys, each)).order for each in ("svf", "wave")] == [4, 5]


@slow
def test_a_twelfth_order_bandpass_is_unstable_as_one_polynomial_at_16_bits():
    sos = signal.ellip(6, 0.2, 40, [0.3, 0.4], "bandpass", output="sos")
    lenient = {"tuning": {"allow_misses": True}}
    assert refusal(spec({"sos": sos}, "direct", 16, **lenient)).startswith("stability: 1.")
    assert iirforge.build(spec({"sos": sos}, "df1", 16, **lenient)).certificate["stability"].holds
    check_under_attack(iirforge.build(spec({"sos": sos}, "direct")), 1000)


@slow
def test_a_structure_that_misses_the_clock_is_refused_and_auto_meets_it():
    hardware = {"hardware": {"clock": 120e6, "clocks_per_sample": 1}}
    text = refusal(spec(SECTION, "lattice", **hardware))
    assert text.startswith("hardware.clock = 120 MHz is out of reach")
    assert 'only the structure "svf" has faster forms' in text and "can build it: svf" in text
    core = iirforge.build(spec(SECTION, "auto", **hardware))
    assert core.certificate.holds and core._design.hardware.clock == 120e6


@pytest.mark.parametrize("structure", [None, "df1", pytest.param("lattice", marks=slow)])
def test_a_width_is_kept_and_what_it_costs_is_shown(structure):
    core = iirforge.build(spec(SECTION, structure, 5, tuning={"allow_misses": True}))
    assert max(each.bits for each in coefficients(core).values()) <= 5
    assert core.certificate.missed and core.certificate["rounding"].holds


@slow
def test_a_width_that_loses_the_mask_is_refused():
    assert "raise filter.coefficient_bits from 5, or set tuning.allow_misses" in refusal(
        spec(SECTION, "df1", 5)
    )


def test_a_width_caps_a_tuned_filters_tables_but_cannot_narrow_a_controller():
    tuned = cores.small_spec(filter={"coefficient_bits": 7}, tuning={"allow_misses": True})
    assert max(each.bits for each in coefficients(iirforge.build(tuned)).values()) == 7
    text = refusal(spec({"kind": "pid", "kp": 1.1, "ki": 10}, bits=4))
    assert text.startswith("filter.coefficient_bits = 4 is out of reach: the coefficient pid_k")


@cache
def chain():
    stages = [
        {"name": "dc", "filter": {"sos": [[1, -1, 0, 1, -31 / 32, 0]], "structure": "auto"}},
        {"name": "lp", "filter": LOWPASS | {"structure": "wave"}, "tuning": {"gain_db": [-6, 0]}},
    ]
    tables = {"data": {"complex": True}, "hardware": {"channels": 2, "clocks_per_sample": 16}}
    return iirforge.build({"name": "both", "sample_rate": 1000, "stages": stages} | tables)


@slow
def test_structures_in_a_chain_with_i_and_q_channels_and_a_gain(tmp_path):
    core = chain()
    assert core.certificate.holds and core.certificate.retuning.holds
    assert core._design.notes[0].startswith("Stage dc: Structure: auto chose df1 with error")
    assert core.verify(samples=200, simulator=cores.QUICK).passed
    x = cores.noise(core, 500) // 4
    alone = lowpass("wave").model().run(cores.example("dc_blocker").model().run(x))
    both = core.model().run(np.outer(x, [1 - 1j, 1j]))
    assert both == pytest.approx(np.outer(alone, [1 - 1j, 1j]), abs=5)
    core.save(tmp_path)
    assert iirforge.load(tmp_path)._design == core._design
    assert compiled(tmp_path, [core], "")


@slow
def test_the_report_plots_and_draws_the_structure_that_was_built(tmp_path):
    built = [lowpass(each) for each in ("df1", "parallel", "lattice", "wave")]
    built += [cores.example("smoother"), iirforge.build(spec(BANDPASS, "df2t"))]
    with chromium(tmp_path / "profile") as page:
        for core in built:
            core.save(tmp_path)
            page.open(tmp_path / "report.html")
            hertz = np.linspace(0.001, 0.499, 100) * core.sample_rate
            found = page.evaluate(
                f"{hertz.tolist()}.map((hz) => levelDb(filterAt([]), hz / HERTZ))"
            )
            wanted = 10 ** (cores.levels_db(core, 0, hertz) / 20)
            assert 10 ** (np.array(found) / 20) == pytest.approx(wanted, abs=1e-6)
            drawn = page.evaluate("document.querySelectorAll('svg.flow .sum').length")
            assert drawn == len(core._design.arithmetic.graph.inner)
        shaded = (
            "stretches(filterAt([]), filterAt([]).mask.pass, true).flat().map((w) => w * HERTZ)"
        )
        assert page.evaluate(shaded) == pytest.approx([150, 220], abs=0.1)
        assert page.errors == []


@slow
@pytest.mark.parametrize(("keys", "structure"), [(SMOOTHER, "auto"), (BANDPASS, "direct")])
def test_a_structure_is_studied(keys, structure):
    few = {"trials": 10, "coefficient_bits": [8], "state_bits": [20], "workers": 1}
    study = iirforge.study(spec(keys, structure), **few)
    (noise,) = study.tables["noise"]
    assert noise["measured_lsb"] == pytest.approx(noise["predicted_lsb"], rel=0.2)


def test_the_floating_point_model_of_a_polynomial_is_scipys():
    sos, x = signal.butter(8, 0.06, output="sos"), np.random.default_rng(0).normal(size=400)
    model = iirforge.design(spec({"sos": sos}, "direct")).model()
    found = np.append(model.run(x[:150]), model.run(x[150:]))
    assert found == pytest.approx(signal.sosfilt(sos, x), abs=1e-6)


@slow
def test_a_polynomial_that_double_precision_cannot_hold_is_refused():
    text = refusal(spec(SECTION | {"order": 8, "passband_edge": 1}, "direct"))
    assert text.startswith('filter.structure = "direct" cannot hold this filter: ')
    assert "choose another structure. These structures can build it: svf, df1" in text


def test_pins_belong_to_one_structure():
    assert "These structures" not in refusal(spec(SECTION, "df1", formats={"s1_a*": {"bits": 3}}))
    auto = iirforge.build(spec(SECTION, "auto", formats={"s1_a": {"bits": 16}}))
    assert auto._design.notes[-1].startswith("Structure: auto chose svf, since [formats] names")


@slow
def test_a_fixed_core_that_does_not_fit_is_offered_auto():
    hardware = {"max_lut": 125, "max_multipliers": 0, "clocks_per_sample": 1}
    line = next(x for x in refusal(spec(SMOOTHER, hardware=hardware)).split("\n") if "auto" in x)
    luts = iirforge.build(spec(SMOOTHER, "auto", hardware=hardware)).estimate.lut
    assert line == f'  filter.structure = "auto": {luts} LUTs, which is within the limit'


def test_a_filter_that_cannot_be_designed_is_offered_no_other_structure():
    text = refusal(spec({"sos": [[0.5, 0, 0, 1, 0, 0]]}, "df1"))
    assert text == "the filter is a plain gain of 0.5: there is nothing to build"
