"""The report's plots of the whole core, in a real browser: its aliases, its delay and its step."""

import re

import numpy as np
import pytest

from iirforge.hdl.schedule.choice import schedule
from iirforge.quant.built_response import lead
from iirforge.report.page import report
from support.browser import chromium
from support.cores import example, small
from support.shifting import shifting

slow = pytest.mark.slow


def test_the_page_has_every_stage_and_engine():
    design = shifting("lockin")._design
    text, engines = report(design), schedule(design.arithmetic, design.hardware).engines
    sliders = re.findall(r'class="slider[^>]*>(\w+)', text)
    assert sliders == ["lo_frequency", "lo_phase_deg", "lp_cutoff"]
    rows = re.findall(r'<tr><td>\d<td>([\w, ]+)<td class="n">(\d+)<td>(?:pipeline|machine)', text)
    assert len(rows) == len(engines) and rows[0] == ("lo", "48000")
    assert rows[-1][0].endswith("lp") and rows[-1][1] == "12000"
    assert engines[-1].span.in_turns and "for two signals in turn" in text
    assert "tan(pi f / 6000)" in text and "It runs at 6000 Hz" in text
    ids = re.findall(r' id="([^"]*)"', text)
    assert len(ids) == len(set(ids))


@pytest.fixture(scope="module")
def show(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as page:

        def opened(core):
            path = tmp_path_factory.mktemp("page") / "report.html"
            path.write_text(report(core._design), encoding="utf-8")
            page.open(path)
            assert page.errors == []
            assert not page.evaluate(
                "[...document.querySelectorAll('.chart')].some((c) => c.outerHTML.includes('NaN'))"
            )
            return page

        yield opened


@slow
@pytest.mark.parametrize("name", ["lockin", "sender", "combed", "spread", "resampler", "bands"])
def test_the_curve_follows_the_sliders_through_every_alias_and_image(name, show):
    core = shifting(name)
    page, word = show(core), None
    if core._design.arithmetic.register.fields:
        curve = "byId('magnitude').querySelector('.curve').getAttribute('d')"
        before = page.evaluate(curve)
        page.evaluate("inputs.forEach((input) => (input.value = 0.7 * input.max)); draw()")
        word = int(page.evaluate("byId('word').textContent"))
        assert page.evaluate(curve) != before and word != core.word()
    highest = max(core.sample_rate, core.output_rate)
    hertz = np.concatenate([np.linspace(-900, 900, 7), np.linspace(-0.49, 0.48, 60) * highest])
    script = f"((c) => [c.middle, {hertz.tolist()}.map((hz) => size(c.at(hz)))])"
    middle, sizes = page.evaluate(script + "(coreAt(positions()))")
    wanted = abs(core.response(hertz + middle, word)).reshape(len(hertz), -1)[:, 0]
    np.testing.assert_allclose(sizes, wanted, rtol=1e-3, atol=1e-7)


CORES = {
    "lowpass": small,
    "controller": lambda: example("pid"),
    "decimator": lambda: shifting("combed"),
    "interpolator": lambda: shifting("spread"),
    "narrow": lambda: example("dc_blocker"),
}


@slow
@pytest.mark.parametrize("name", CORES)
def test_the_step_and_the_delay_are_the_cores(name, show):
    core = CORES[name]()
    page, design = show(core), core._design
    seconds, values = map(np.array, page.evaluate("stepResponse(coreAt(positions()))"))
    given, result = (2 ** design.arithmetic.formats[end].frac_bits for end in "xy")
    level = given // (64 if name == "controller" else 2)
    x = np.full((int(seconds[-1] * core.sample_rate) + 1, design.hardware.channels), level)
    y = core.model().run(x)[:, 0] / result * given / level
    times = np.arange(len(y)) / core.output_rate + lead(design)
    inside = (times <= seconds[-1]) & (abs(y) < 0.2 * given / level + 1.5)
    assert inside.sum() > 10 and np.ptp(y[inside]) > 0.1
    found = np.interp(times[inside], seconds, values[:, 0])
    np.testing.assert_allclose(found, y[inside], atol=0.01 * abs(y[inside]).max())

    hz, plan = core.output_rate / 500, schedule(design.arithmetic, design.hardware)
    behind, ahead = core.response([0.999 * hz, 1.001 * hz])
    delay = np.angle(behind / ahead) / (2 * np.pi * 0.002 * hz) + lead(design)
    clock = design.hardware.clock or plan.interval * design.hardware.channels * core.sample_rate
    shown = page.evaluate(f"groupDelay(coreAt(positions()), {hz}, {0.002 * hz}) + data.latency")
    assert shown == pytest.approx(delay + plan.latency / clock, rel=1e-3)
