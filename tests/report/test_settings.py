"""The sliders of cores with many settings, in a real browser, against the whole graph."""

import json
import re
from functools import cache

import numpy as np
import pytest

import iirforge
from iirforge.model.structures.network import Factors
from iirforge.report import page_law
from iirforge.report.page import report
from iirforge.report.rendering import setting
from support import cores
from support.browser import chromium
from support.studied import SCALED_SHELF, SPECS
from support.toy_designs import random_arithmetic, with_derived_law

FILTER = "filterAt(inputs.map((input) => +input.value))"
slow = pytest.mark.slow


def pid(gains, **tuning):
    keys = {"kind": "pid", **gains}
    return {"name": "loop", "sample_rate": 1000, "filter": keys, "tuning": tuning}


def with_tuning(kind, **keys):
    return SPECS[kind] | {"tuning": SPECS[kind]["tuning"] | keys}


OTHERS = [
    {"family": "butterworth", "order": 1},
    {"family": "chebyshev1", "order": 2, "ripple_db": 0.5},
]
MADE = {
    "pi": pid({"kp": 1, "ki": 50}, kp=[-2, 2], ki=[-100, 100]),
    "pd": pid({"kp": 1, "kd": 0.01, "derivative_cutoff": 100}, kp=[0, 2], kd=[0, 0.1]),
    "shelf with an exponent": SCALED_SHELF,
    "edges and gain": with_tuning("multiband", gain_db=[-20, 6]),
    "bank of bands": with_tuning("bandpass", prototypes=OTHERS, gain_db=[-12, 0]),
}
EXAMPLES = [
    "parametric_eq",
    "resonant_lowpass",
    "tone_and_volume",
    "pid",
    "own_integrator",
    "loadable",
]


@cache
def built(name):
    return iirforge.build(MADE[name]) if name in MADE else cores.example(name)


def data_of(core):
    return json.loads(re.search(r'id="data">(.*?)</script>', report(core._design))[1])["stages"][0]


def test_each_setting_has_a_slider_in_its_own_unit():
    data = data_of(built("pi"))
    labels = {s["name"]: [s["labels"][i] for i in (0, s["start"], -1)] for s in data["sliders"]}
    assert labels["kp"] == ["-2", "1", "2"]
    assert [round(float(label.removesuffix(" /s"))) for label in labels["ki"]] == [-100, 50, 100]
    assert "0 /s" in data["sliders"][1]["labels"] and data["law"]


@slow
def test_a_word_among_many_settings_names_those_that_have_moved():
    register = built("parametric_eq")._design.arithmetic.register
    assert setting(register, register.word(band2_gain_db=6)).startswith("band2_gain_db ")
    assert "band1" not in setting(register, register.word(band2_gain_db=6))
    assert setting(register, register.reset) == "as after reset"
    core = built("loadable")
    register = core._design.arithmetic.register
    assert setting(register, register.reset) == "cutoff 1000 Hz"
    assert setting(register, core.word(sos=[1, 0, 0, 1, 0.5, 0])).endswith("Hz, another filter")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened
        assert opened.errors == []


def opened(page, core, folder):
    (folder / "report.html").write_text(report(core._design))
    page.open(folder / "report.html")


def move(page, indices):
    """Returns the word that the page then shows."""
    page.evaluate(f"{indices}.forEach((index, i) => (inputs[i].value = index))")
    page.evaluate("(inputs[0] ?? byId('axis')).dispatchEvent(new Event('input'))")
    return int(page.evaluate("byId('word')?.textContent ?? 0"))


@slow
@pytest.mark.parametrize("name", [*MADE, *EXAMPLES])
def test_the_curve_is_the_cores_at_any_positions(name, page, tmp_path):
    core, rng = built(name), np.random.default_rng(0)
    register, rate = core._design.arithmetic.register, core.sample_rate
    opened(page, core, tmp_path)
    sliders = page.evaluate("sliders.map((s) => [s.name, s.codes.length, s.start])")
    names, counts, starts = ([slider[i] for slider in sliders] for i in range(3))
    assert names == list(register.settings(register.reset))
    assert move(page, starts) == register.reset
    hertz = np.geomspace(1e-4, 0.499, 120) * rate
    drawn = [[int(rng.integers(count)) for count in counts] for _ in range(5)]
    for indices in (starts, [0] * len(counts), [count - 1 for count in counts], *drawn):
        word = move(page, indices)
        wanted = 10 ** (cores.levels_db(core, word, hertz) / 20)
        levels = page.evaluate(
            f"((f) => {hertz.tolist()}.map((hz) => levelDb(f, hz / HERTZ)))({FILTER})"
        )
        assert 10 ** (np.array(levels) / 20) == pytest.approx(wanted, rel=1e-5, abs=1e-6)

        roots = page.evaluate(
            f"((f) => [f.poles, f.zeros].map((r) => r.flatMap((p) => mapped(f, p))))({FILTER})"
        )
        poles, zeros = (np.reshape(each, (-1, 2)) @ [1, 1j] for each in roots)
        z = np.exp(2j * np.pi * hertz / rate)[:, None]
        shape = abs((z - zeros).prod(axis=1) / (z - poles).prod(axis=1))
        assert len(poles) == len(core._design.arithmetic.graph.delays)
        assert shape * wanted.max() / shape.max() == pytest.approx(
            wanted, abs=2e-3 * wanted.max() + 1e-9
        )

        shown = page.evaluate("inputs.map((input) => input.nextElementSibling.textContent)")
        for label, value in zip(shown, register.settings(word).values(), strict=True):
            numbers = [float(text.split()[0]) for text in label.split(", ")]
            assert numbers == pytest.approx(np.ravel(value), rel=1e-4)
        for axis in ("near", "linear", "log"):
            page.evaluate(f"byId('axis').value = '{axis}'; draw()")
            drawings = "['magnitude', 'detail', 'plane'].map((id) => byId(id).innerHTML).join()"
            assert not page.evaluate(f"/NaN|Infinity/.test({drawings})"), (indices, axis)


@slow
def test_each_prototype_shows_its_own_mask_at_any_gain(page, tmp_path):
    core = built("bank of bands")
    opened(page, core, tmp_path)
    names, starts = page.evaluate("[sliders.map((s) => s.name), sliders.map((s) => s.start)]")
    for prototype, ripple_db in ((0, 1), (2, 0.5)):
        chosen = dict(zip(names, starts, strict=True)) | {"prototype": prototype, "gain_db": 0}
        word = move(page, list(chosen.values()))
        assert page.evaluate(f"{FILTER}.shape.ripple_db") == ripple_db
        (ends,) = page.evaluate(f"stretches({FILTER}, {FILTER}.mask.pass, true)")
        levels = cores.levels_db(
            core, word, np.linspace(*ends, 2000) * core.sample_rate / (2 * np.pi)
        )
        assert float(page.evaluate("byId('ripple').textContent").split()[0]) == pytest.approx(
            np.ptp(levels), abs=2e-3
        )
        peak = page.evaluate(f"{FILTER}.mask.peak + decibels({FILTER}.level)")
        assert peak == pytest.approx(levels.max(), abs=2e-3) and peak < -11


@slow
def test_the_phase_comes_back_to_zero_after_every_notch(page, tmp_path):
    bands = [{"kind": "notch", "frequency": hz, "q": 30} for hz in (50, 100, 150, 250, 350)]
    opened(
        page,
        iirforge.build(cores.small_spec() | {"filter": {"bands": bands}, "tuning": {}}),
        tmp_path,
    )
    omegas = f"grid(features({FILTER}), [0.01, 3.1], false)"
    degrees = np.array(page.evaluate(f"phases({FILTER}, {omegas})")[1])
    assert 80 < degrees.max() < 100 and -100 < degrees.min() < -80 and abs(degrees[-1]) < 2


@slow
def test_a_controllers_phase_is_the_cores(page, tmp_path):
    core = built("pid")
    opened(page, core, tmp_path)
    a, b, c, d = cores.system(core, core._design.arithmetic.register.reset)
    for omega in (0.002, 0.1, 2.0):
        wanted = (c @ np.linalg.solve(np.exp(1j * omega) * np.eye(len(a)) - a, b) + d).item()
        assert complex(*page.evaluate(f"response({FILTER}, {omega})")) == pytest.approx(wanted)
    assert "phase" in page.evaluate("byId('detail').textContent")


@slow
@pytest.mark.parametrize(
    "arithmetic",
    [
        with_derived_law(random_arithmetic(2, 16, 24, 18)),
        random_arithmetic(0, 16, 24, 18),
        random_arithmetic(1, 48, 200, 60),
    ],
    ids=["derived", "scaled and curved", "past 53 bits"],
)
def test_the_pages_law_gives_pythons_coefficients_exactly(arithmetic, page, tmp_path):
    opened(page, built("pi"), tmp_path)
    law, register, rng = arithmetic.law, arithmetic.register, np.random.default_rng(0)
    codes = register.unpack(rng.integers(1 << register.bits, size=100))
    rows = [{name: int(column[i]) for name, column in codes.items()} for i in range(100)]
    data = json.dumps(page_law.for_page(law, Factors(((),), ((1.0, None),)), ()))
    found = page.evaluate(f"{json.dumps(rows)}.map((codes) => coefficients({data}, codes))")
    for name, column in law.values(codes).items():
        assert [row[name] for row in found] == np.broadcast_to(column, 100).tolist()
