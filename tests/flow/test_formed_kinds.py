"""Crossovers, complex filters, banks and equalisers in faster forms, against SciPy and attacks."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.hdl.schedule.choice import expected_mhz
from iirforge.model.forms.form import Form
from iirforge.model.forms.formed_filter import formed
from support.cores import QUICK, band_edges, noise, small_spec
from support.forms import in_form, plain, tone_gains
from support.radio import RATE, crossover_spec, mapped_spec
from support.random_cores import attacked

slow = pytest.mark.slow
AHEAD, BLOCKS = Form("look-ahead", 3), Form("block", 2, 2)
HERTZ = np.linspace(1, 499, 31)
BUTTERWORTH = {"family": "butterworth", "order": 2, "stopband_edge": None, "ripple_db": 3}
OTHERS = [
    {"family": "chebyshev1", "order": 3, "ripple_db": 0.5},
    {"kind": "highpass", "family": "butterworth", "order": 1, "ripple_db": 3},
]
BAND = BUTTERWORTH | {"kind": "bandpass", "order": 1, "passband_edge": [140, 200]}
PEAK = {"kind": "peaking", "frequency": 60, "q": 1, "gain_db": 0, "tune": {"gain_db": [-6, 6]}}
NOTCH = {"kind": "notch", "frequency": 200, "q": 2, "tune": {"frequency": [120, 300]}}
SHELF = {"kind": "lowshelf", "frequency": 40, "gain_db": 3}
DEEP = PEAK | {"gain_db": -20, "tune": {"gain_db": [-20, -18]}}
NARROW = {"cutoff": [50, 300], "tolerance": 0.1}


def bank(wanted=BUTTERWORTH, prototypes=OTHERS, **tuning):
    return small_spec(filter=wanted, tuning={"tolerance": 0.1, "prototypes": prototypes} | tuning)


def equaliser(*bands, **tables):
    keys = {"name": "tone", "sample_rate": RATE, "filter": {"bands": list(bands)}}
    return keys | {"data": {"input_bits": 12, "headroom_bits": 3}} | tables


DATA = {"input_bits": 12, "headroom_bits": 2}
CASES = {
    "crossover": (crossover_spec(tuning=NARROW, data=DATA), AHEAD),
    "crossover in blocks": (
        crossover_spec(6, tuning=NARROW | {"cutoff": [90, 130]}, data=DATA),
        Form("block", 1, 2),
    ),
    "mapping": (mapped_spec("shiftc", wo=0, wt=-90), BLOCKS),
    "hilbert": (mapped_spec("shiftc", iq=False, wo=0, wt=250), Form("look-ahead", 2)),
    "bank": (bank(cutoff=[50, 300]), AHEAD),
    "bank of bands": (bank(BAND, OTHERS[:1], cutoff=None, bandwidth=[40, 80]), Form("block", 1, 2)),
    "equaliser": (equaliser(PEAK, NOTCH, SHELF), AHEAD),
    "equaliser in blocks": (equaliser(SHELF, DEEP, DEEP), Form("block", 1, 2)),
}


@cache
def built(name):
    return in_form(*CASES[name])


def error_db(gains, wanted, floor):
    share = abs(gains - wanted[:, None]) / np.maximum(abs(wanted), floor)[:, None]
    return -20 * np.log10(1 - share.max())


def levels(core, word, hertz):
    return 20 * np.log10(abs(tone_gains(core, word, np.asarray(hertz) / RATE)) + 1e-30)


@pytest.mark.parametrize("name", ["crossover", pytest.param("crossover in blocks", marks=slow)])
def test_both_bands_are_scipys_and_add_up_flat(name):
    core, order = built(name), CASES[name][0]["filter"]["order"]
    stated = core.certificate["deviation"]
    gains = tone_gains(core, stated.word, HERTZ / RATE, 200)
    cutoff, errors = core.settings(stated.word)["cutoff"], []
    for index, (kind, sign) in enumerate([("low", 1), ("high", (-1) ** (order // 2))]):
        sos = signal.butter(order // 2, cutoff, kind, fs=RATE, output="sos")
        wanted = sign * signal.freqz_sos(sos, HERTZ, fs=RATE)[1] ** 2
        errors.append(error_db(gains[..., index], wanted, 10**-1.5))
    assert 0.7 * stated.worst < max(errors) <= stated.worst * 1.001 and stated.holds
    assert abs(20 * np.log10(abs(gains.sum(axis=2)))).max() <= core.certificate["sum"].worst + 1e-6


def test_a_crossovers_sections_share_their_coefficients():
    two, four = (formed(plain(crossover_spec(order)), AHEAD) for order in (2, 4))
    assert len(four.network.graph.products) == 2 * 8 + 1 and len(four.laws) <= 8 + 1
    assert len(two.network.graph.products) == 2 * len(two.laws)


@pytest.mark.parametrize(
    ("name", "shift"), [("hilbert", 250), pytest.param("mapping", -90, marks=slow)]
)
def test_a_complex_mapping_is_the_shifted_prototype_on_both_sides(name, shift):
    core, hertz = built(name), np.append(HERTZ, -HERTZ)
    sos = signal.ellip(3, 0.5, 40, 100, fs=RATE, output="sos")
    wanted = signal.freqz_sos(sos, hertz - shift, fs=RATE)[1]
    floor = plain(CASES[name][0]).mask.floor
    error = error_db(tone_gains(core, 0, hertz / RATE, 200)[..., 0], wanted, floor)
    stated = core.certificate["deviation"]
    assert 0.6 * stated.worst < error <= stated.worst * 1.001 and stated.holds


@slow
def test_no_code_of_a_bank_is_further_from_its_law_than_two_steps():
    spec, form = CASES["bank of bands"]
    variable, arithmetic = formed(plain(spec), form), built("bank of bands")._design.arithmetic
    codes = arithmetic.register.unpack(range(arithmetic.register.count))
    found, wanted = arithmetic.law.values(codes), variable.values(codes)
    for each, column in wanted.items():
        step = 2.0 ** -arithmetic.law.coefficients[each].frac_bits
        assert abs(found[each] - column).max() <= 2 * step


@slow
@pytest.mark.parametrize("cutoff", [50, 300])
def test_each_prototype_of_a_bank_keeps_its_own_mask(cutoff):
    core = built("bank")
    for number, (ripple, edge) in enumerate([(3, 1), (0.5, 1), (3, 499)]):
        word = core.word(prototype=number, cutoff=cutoff)
        (stated,) = (
            c for c in core.certificate.checks if (c.name, c.prototype) == ("ripple", number)
        )
        assert np.ptp(levels(core, word, np.linspace(edge, cutoff, 15))) <= stated.worst + 1e-3
        assert stated.worst <= ripple and stated.every_word
        x = noise(core, 300) // 2
        wanted = signal.sosfilt(iirforge.design(CASES["bank"][0]).sos(word), x)
        assert abs(core.model().run(x, [(0, word)]) - wanted).max() < 0.02 * abs(wanted).max()


@slow
def test_a_bank_of_bands_passes_the_edges_requested():
    core = built("bank of bands")
    centre = np.arccos(np.cos(np.pi * 0.34) / np.cos(np.pi * 0.06)) * RATE / (2 * np.pi)
    for number, ripple in enumerate((3, 0.5)):
        word = core.word(prototype=number, bandwidth=75)
        assert np.ptp(levels(core, word, np.linspace(*band_edges(centre, 75, RATE), 15))) <= ripple


@slow
def test_an_equaliser_is_within_its_deviation_of_the_cookbook():
    core, spec = built("equaliser"), CASES["equaliser"][0]
    stated, errors = core.certificate["deviation"], []
    assert core._design.arithmetic.register == plain(spec).register
    for word in (stated.word, core.word(band1_gain_db=-6, band2_frequency=300)):
        bands = [
            signal.freqz_sos([row], HERTZ, fs=RATE)[1] for row in iirforge.design(spec).sos(word)
        ]
        floor = np.prod(np.maximum(np.abs(bands), 0.01), axis=0)
        gains = tone_gains(core, word, HERTZ / RATE)[..., 0]
        errors.append(error_db(gains, np.prod(bands, axis=0), floor))
    assert stated.worst / 10 < max(errors) <= stated.worst <= 0.02 and stated.every_word


@slow
def test_the_aliases_that_later_bands_let_through_are_within_the_deviation():
    """The later bands cut a tone by 40 dB, and pass the alias that the first one makes of it."""
    core, spec = built("equaliser in blocks"), CASES["equaliser in blocks"][0]
    word, stated = core.word(), core.certificate["deviation"].worst
    wanted = signal.freqz_sos(iirforge.design(spec).sos(word), HERTZ, fs=RATE)[1]
    gains = tone_gains(core, word, HERTZ / RATE)[..., 0]
    assert error_db(gains, wanted, 0) <= stated <= 0.02 and core.certificate.holds
    aliases = abs(gains - gains.mean(axis=1, keepdims=True)).max()
    assert -20 * np.log10(aliases) >= core.certificate["aliasing"].worst >= 60


@slow
@pytest.mark.parametrize("name", ["crossover in blocks", "bank", "equaliser"])
def test_no_attack_passes_the_bounds_for_any_retuning(name):
    core = built(name)
    assert core.certificate.holds and core.certificate.retuning.holds
    peak, error = attacked(core, 200, nodes=1)
    assert 0.3 < peak <= 1 and 0.3 < error <= 1 and core.certificate["rounding"].worst < 1


@slow
@pytest.mark.parametrize("name", ["crossover", "hilbert", "bank", "equaliser"])
def test_each_kind_is_bit_exact(name):
    assert built(name).verify(simulator=QUICK, samples=60).passed


@slow
def test_a_crossover_takes_the_form_that_meets_its_clock():
    wanted = {"kind": "crossover", "order": 2, "cutoff": 1e7}
    keys = {"name": "split", "sample_rate": 1e8, "filter": wanted, "hardware": {"clock": 1e8}}
    design = iirforge.build(keys | {"data": DATA})._design
    assert "look-ahead" in design.notes[0] and design.certificate.holds
    assert expected_mhz(design.arithmetic, design.hardware) >= 100


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        (
            equaliser(SHELF, PEAK | {"tune": {"gain_db": [-6, 6], "q": [0.5, 2]}}),
            r"section 2 depends on both band2_q and band2_gain_db, .* at [\d,]+ words",
        ),
        (bank(BAND, OTHERS[:1], cutoff=None, centre=[100, 300]), "both centre and prototype"),
        (small_spec(tuning={"loadable": {"sections": 2}}), "section 1 depends on .* words"),
    ],
)
def test_a_loop_of_two_settings_is_refused_with_the_size_of_its_tables(spec, cause):
    with pytest.raises(iirforge.UnreachableError, match=cause):
        formed(plain(spec), BLOCKS)
