"""The report of a complex filter or a crossover, in a real browser."""

import numpy as np
import pytest

import iirforge
from iirforge.model.sfg.statespace import end_to_end
from iirforge.report.page import report
from support.browser import chromium
from support.radio import (
    RATE,
    band,
    band_spec,
    crossover,
    mapped_spec,
    mixed_band,
    real_band,
    sheared,
    tone,
)

RADIANS = 2 * np.pi / RATE
FILTER = "filterAt(inputs.map((input) => +input.value))"
CORES = {
    "band": band,
    "stop": lambda: iirforge.build(
        sheared(
            band_spec(
                filter={"kind": "bandstop", "stopband_edge": [-110, -90]}, data={"complex": False}
            )
        )
    ),
    "mapped": lambda: iirforge.build(mapped_spec("lp2mbc", wo=100, wt=[-400, -300, 20, 90])),
}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened
        assert opened.errors == []


def test_the_page_names_the_lanes_and_the_turn():
    text = report(band()._design)
    for words in ("image rejection", "input Q", "output I", "The turn that each state takes"):
        assert words in text
    assert "output high" in report(crossover()._design)


def check(page, core, word):
    arithmetic, hertz = core._design.arithmetic, np.linspace(-499, 499, 200)
    values = arithmetic.law.values(arithmetic.register.unpack([word]))
    a, b, c, d = (matrix[0] for matrix in end_to_end(arithmetic.graph, values))
    z = np.exp(2j * np.pi * hertz / RATE)[:, None, None]
    wanted = abs((c @ np.linalg.solve(z * np.eye(len(a)) - a, b) + d)[:, :, 0] @ [1, 1j])
    levels = np.array(
        page.evaluate(f"{hertz.tolist()}.map((hz) => levelDb({FILTER}, hz * {RADIANS}))")
    )
    assert 10 ** (levels / 20) == pytest.approx(wanted, abs=1e-3)
    poles = np.array(page.evaluate(f"{FILTER}.poles.flatMap((p) => mapped({FILTER}, p))")) @ [1, 1j]
    assert np.poly(poles) == pytest.approx(np.poly(a[::2, ::2] + 1j * a[1::2, ::2]), abs=1e-3)
    if core._design.diagram.mask:
        passing = f"stretches({FILTER}, {FILTER}.mask.pass, !{FILTER}.shape.inverted)"
        omega = 2 * np.pi * hertz / RATE
        inside = np.any([(a < omega) & (omega < b) for a, b in page.evaluate(passing)], axis=0)
        assert inside.any() and levels[inside].min() > -1.1 and levels[~inside].min() < -20


@pytest.mark.slow
@pytest.mark.parametrize("kind", CORES)
def test_the_plots_show_both_sides_of_0_hz(kind, page, tmp_path):
    core = CORES[kind]()
    core.save(tmp_path)
    page.open(tmp_path / "report.html")
    assert "-400" in page.evaluate("document.getElementById('magnitude').textContent")
    check(page, core, core._design.arithmetic.register.reset)
    for index in range(page.evaluate("inputs.length")):
        page.evaluate(f"inputs[{index}].focus()")
        for key in ("Home", "ArrowRight", "End"):
            page.press(key)
            assert "NaN" not in page.evaluate("document.getElementById('magnitude').innerHTML")
            check(page, core, int(page.evaluate("document.getElementById('word').textContent")))


@pytest.mark.slow
@pytest.mark.parametrize("core", [mixed_band, real_band])
def test_the_plots_of_a_band_between_mixers_are_its_tones(core, page, tmp_path):
    core().save(tmp_path)
    page.open(tmp_path / "report.html")
    assert "between two mixers" in page.evaluate("document.body.textContent")
    hertz = np.linspace(-490 if core is mixed_band else 10, 490, 26)
    for index, key in ((0, "End"), (1, "Home"), (1, "ArrowRight"), (1, "End")):
        page.evaluate(f"inputs[{index}].focus()")
        page.press(key)
        charts = "[...document.querySelectorAll('.chart')].map((c) => c.innerHTML).join()"
        assert not page.evaluate(f"/NaN|Infinity/.test({charts})")
        word = int(page.evaluate("document.getElementById('word').textContent"))
        shown = page.evaluate(f"{hertz.tolist()}.map((hz) => levelDb({FILTER}, hz * {RADIANS}))")
        played = np.array([tone(core(), word, hz, 1500)[0] for hz in hertz])
        assert 10 ** (np.array(shown) / 20) == pytest.approx(10 ** (played / 20), abs=3e-4)
        omega = 2 * np.pi * hertz / RATE
        for edge, lower, (least, most) in (("pass", 1, (-1.1, 0.1)), ("stop", 0, (-400, -35))):
            spans = page.evaluate(f"stretches({FILTER}, {FILTER}.mask.{edge}, !!{lower})")
            inside = played[np.any([(a < omega) & (omega < b) for a, b in spans], axis=0)]
            assert least < inside.min() and inside.max() < most


@pytest.mark.slow
def test_a_crossover_shows_both_bands_and_their_sum(page, tmp_path):
    crossover().save(tmp_path)
    page.open(tmp_path / "report.html")
    assert (
        page.evaluate("document.querySelectorAll('#magnitude .curve, #magnitude .circle').length")
        == 3
    )
    level = f"levelDb({FILTER}, {100 * RADIANS}, some.map((i) => {FILTER}.branches[i]))"
    assert page.evaluate(f"[[0], [1], [0, 1]].map((some) => {level})") == pytest.approx(
        [0, -6.02, -6.02], abs=0.1
    )
