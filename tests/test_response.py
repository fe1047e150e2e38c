"""A built core's `response` and `sos` against tones through its integer model, in every form."""

import base64
import re

import numpy as np
import pytest
from scipy import signal

import iirforge
from support.c_header import MULTIBAND, core_of
from support.cores import example, small, small_spec
from support.forms import case
from support.shifting import shifting

slow = pytest.mark.slow
SETTLING, MEASURED = 3000, 3000
"""These count outputs. No core here needs longer to settle."""


def measured(core, word, hz, leaving):
    """Fit the model's output at the frequency `leaving`, for a tone at `hz` and one at -`hz`."""
    design = core._design
    count = int((SETTLING + MEASURED) * core.sample_rate / core.output_rate)
    given, result = (2.0 ** design.arithmetic.formats[end].frac_bits for end in "xy")
    tone = 0.4 * given * np.exp(2j * np.pi * hz / core.sample_rate * np.arange(count))

    def run(x):
        x = np.round(x) if design.given.iq else np.rint(x).astype(int)
        x = np.repeat(x[:, None], design.hardware.channels, axis=1)
        return core.model().run(x, [(0, word)] if word is not None else [])[SETTLING:, 0]

    # A real core is given the two halves of the tone in turn.
    y = run(tone) if design.given.iq else run(tone.real) + 1j * run(tone.imag)
    window, times = signal.windows.kaiser(len(y), 14), SETTLING + np.arange(len(y))
    found = window * np.exp(-2j * np.pi * leaving / core.output_rate * times) @ y / window.sum()
    return found / (0.4 * result) * (2 if design.given.iq and not design.result.iq else 1)


def built(**tables):
    return lambda: iirforge.build(small_spec(**tables))


def of(name, make=example):
    return lambda: make(name)


FIXED = {"tuning": {"cutoff": None, "tolerance": None}}
BAND = {"kind": "bandpass", "passband_edge": [170, 230], "stopband_edge": [120, 280]}
MIXED = {"cutoff": None, "centre": [180, 300], "method": "heterodyne"}
ONE_SIDED = {"filter": BAND | {"complex": True}, "data": {"complex": True}}
ONE_SIDED |= {"tuning": {"cutoff": None, "centre": [-300, 300]}}
FILTERS = {
    "plain": (small, {"cutoff": 150}, [20, 140, 170, 300]),
    "delayed": (of("delayed", case), {"cutoff": 3}, [1, 3, 9]),
    "look-ahead": (of("look-ahead", case), {"cutoff": 60}, [20, 70]),
    "block": (of("block", case), {"cutoff": 3}, [2, 5]),
    "lattice in blocks": (of("lattice", case), {"centre": 200}, [50, 190, 400]),
    "doubled": (built(data={"complex": True}), {"cutoff": 150}, [-140, 170]),
    "steady start": (built(data={"start": "steady"}), {"cutoff": 150}, [20, 140]),
    "outputs": (of("multimode"), {}, [300, 1000, 4000]),
    "gain": (built(tuning={"gain_db": [-12, 0]}), {"gain_db": -7}, [20, 110]),
    "wave": (built(filter={"structure": "wave"}, **FIXED), {}, [20, 140]),
    "df1": (built(filter={"structure": "df1"}, **FIXED), {}, [20, 140]),
    "crossover": (of("crossover"), {}, [300, 2000, 9000]),
    "hilbert": (of("hilbert"), {}, [3000, 300, -3000]),
    "one-sided": (built(**ONE_SIDED), {"centre": -120}, [-140, -100, -75, 120]),
    "real and mixed": (built(filter=BAND, tuning=MIXED), {"centre": 230}, [210, 250, 275, 20]),
    "band": (of("tracking_bandpass"), {"centre": 4000, "bandwidth": 800}, [3700, 4450]),
    "chain": (of("channel_strip"), {"lp_cutoff": 3000}, [700, 3100]),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (name != "plain")) for name in FILTERS]
)
def test_the_response_is_what_the_model_does_to_a_tone_and_the_sections_have_it(name):
    make, settings, hertz = FILTERS[name]
    core = make()
    word, design = core.word(**settings) if settings else None, core._design
    found, step = core.response(hertz, word), 2.0 ** -design.arithmetic.formats["y"].frac_bits
    assert abs(found).max() > 0.4
    wanted = [measured(core, word, hz, hz) for hz in hertz]
    np.testing.assert_allclose(found, wanted, atol=max(step, 1e-4))
    if design.beat > 1:
        with pytest.raises(iirforge.InputError, match="computes blocks of"):
            core.sos(word)
        return
    for index, band in enumerate(design.result.bands or [None]):
        own = signal.freqz_sos(core.sos(word, band=band), hertz, fs=core.sample_rate)[1]
        np.testing.assert_allclose(own, found[:, index] if band else found, atol=1e-5)


TUNED = {"lo_frequency": 3000, "lo_phase_deg": 40}
SHIFTS = {
    "lockin": (TUNED | {"lp_cutoff": 800}, [3000, 3500, 2100, 9300, -3000]),
    "sender": (TUNED, [1000, -15000, 49000, -81000]),
    "combed": ({}, [0, 250, 1000, 2650]),
    "spread": ({}, [0, 4000, 44000, 101000]),
    "resampler": ({}, [1000, 18000, 50000]),
    "there_and_back": (TUNED | {"back_frequency": -3000}, [3300, 2000, 100]),
    "beats": (TUNED, [3500, -20000]),
    "bands": (TUNED, [500, 3500, 14000]),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (name != "lockin")) for name in SHIFTS]
)
def test_a_tone_leaves_at_its_frequency_less_the_mixers(name):
    core, (settings, hertz) = shifting(name), SHIFTS[name]
    word = core.word(**settings) if settings else None
    shift = sum(hz for key, hz in core.settings(word or 0).items() if key.endswith("frequency"))
    found = core.response(hertz, word)
    wanted = np.array([measured(core, word, hz, hz - shift) for hz in hertz])
    assert abs(found).max() > 0.4
    assert (abs(found - wanted) <= 1e-4 + 2e-4 * abs(wanted)).all(), (found, wanted)
    with pytest.raises(iirforge.InputError, match="a mixer or a change of rate"):
        core.sos()


def test_the_aliases_are_the_certificates():
    core, edge = shifting("combed"), np.linspace(-300, 300, 601)
    aliases = core.response(core.output_rate * np.arange(1, 11)[:, None] + edge)
    worst = -20 * np.log10(abs(aliases).max())
    assert worst == pytest.approx(core.certificate["down_aliasing"].worst, abs=0.01)
    near = core.response([0, 1e-12, 1e-6, 48000])
    np.testing.assert_allclose(abs(near), abs(near[2]), rtol=1e-7)


def test_shapes_and_bad_arguments():
    core = small()
    assert isinstance(core.response(100), complex) and core.response([]).shape == (0,)
    assert core.response(np.ones((2, 3))).shape == (2, 3) and len(core.sos()) == 2
    assert core.response(100) == core.response(100, np.int64(core.word()))
    for hz, word, message in (("a", 0, "hz"), (np.nan, 0, "hz"), (1j, 0, "hz"), (1, 0.5, "word")):
        with pytest.raises(iirforge.InputError, match=f"^{message} must"):
            core.response(hz, word)
    with pytest.raises(iirforge.InputError, match="band must be left out"):
        core.sos(band="low")


def test_arrays_of_settings_give_arrays_of_words():
    core, hertz, degrees = shifting("lockin"), [-100, 0, 4000], np.array([[10], [-20]])
    words = core.word(lo_frequency=hertz, lo_phase_deg=degrees, lp_cutoff=400)
    assert words.tolist() == [
        [core.word(lo_frequency=hz, lo_phase_deg=angle, lp_cutoff=400) for hz in hertz]
        for (angle,) in degrees
    ]
    assert {type(core.word(lp_cutoff=hz)) for hz in (np.float64(400), [400])} == {int}
    with pytest.raises(iirforge.InputError, match=r"lp_cutoff has the shape \(2,\)"):
        core.word(lo_frequency=hertz, lp_cutoff=[300, 400])
    with pytest.raises(iirforge.InputError, match="cutoff must be from 300 to 900 Hz, not 4"):
        core.word(lp_cutoff=[400, 4])


def test_a_sweep_of_edges_has_a_row_for_each_word_however_wide():
    core = core_of(MULTIBAND[2])
    rows = np.linspace(1000, 20000, 8) + np.array([[0], [300]])
    assert core.word(edges=rows).tolist() == [core.word(edges=row) for row in rows]


@slow
def test_the_plot_and_the_notebook_show_the_response(tmp_path):
    core = shifting("lockin")
    word = core.word(lo_frequency=3000)
    magnitude = core.plot(tmp_path / "plot.svg", word=word).axes[0]
    hertz, levels = magnitude.lines[0].get_data()
    np.testing.assert_allclose(10 ** (levels / 20), abs(core.response(hertz, word)), atol=1e-12)
    assert abs(hertz[levels.argmax()] - 3000) < 100 and (tmp_path / "plot.svg").exists()
    hertz, delays = shifting("combed").plot().axes[3].lines[0].get_data()
    wanted = shifting("combed").certificate["down_delay"].worst
    assert np.nanmax(delays[hertz <= 300]) == pytest.approx(wanted, rel=0.002)
    page = core._repr_html_()
    assert "The specification holds" in page
    assert base64.b64decode(re.findall('base64,(.*?)"', page)[0]).startswith(b"\x89PNG")


@pytest.mark.parametrize("words", [(3, 4), np.array([3, 4]), None, "high"], ids=repr)
def test_the_settings_of_anything_but_one_word_are_refused(words):
    with pytest.raises(iirforge.InputError, match=r"must be one integer, .* give one at a time"):
        small().settings(words)
