"""The C header of a chain with a mixer, or with stages at several rates."""

import ctypes

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.model.tuning.oscillator import Oscillator
from iirforge.model.tuning.register import Register
from support.c_header import MULTIBAND, RATE, REGISTERS, TRAPS, aimed, called, compiled, core_of
from support.shifting import down, mixer


def setters(folder, core, names):
    source = "int64_t one(void) { return toy_ONE_HZ; }\n"
    for name in names:
        source += f"void {name}(toy_word_t *w, double x) {{ toy_set_{name}(w, x); }}\n"
        source += f"void {name}_int(toy_word_t *w, int64_t x) {{ toy_set_{name}_int(w, x); }}\n"
    library = compiled(folder, [core], source, options=f"-lm -O0 {TRAPS}")
    library.one.restype = ctypes.c_int64
    return library


@pytest.mark.parametrize(
    ("rate", "span", "bits"),
    [
        (48000.0, (-24000.0, 24000.0), 48),
        pytest.param(125e6, (1e3, 50e6), 31, marks=pytest.mark.slow),
        pytest.param(1e10 / 3, (-1.6e9, -7.0), 48, marks=pytest.mark.slow),
        pytest.param(0.3, (-0.1, 0.15), 40, marks=pytest.mark.slow),
    ],
)
def test_a_mixer_gets_pythons_very_words(rate, span, bits, tmp_path):
    oscillator = Oscillator(rate, span[0] / 2 + span[1] / 2, span, rate / 2**bits, 90, True)
    core = core_of(Register.in_series([("lo", oscillator.register)]))
    c, rng = setters(tmp_path, core, ["lo_frequency", "lo_phase_deg"]), np.random.default_rng(0)
    assert core.word(lo_frequency=oscillator.hz) == core.word()
    assert c.one() * rate >= 2**bits, "the integers would skip some codes"
    for name, ends, one in (("lo_frequency", span, c.one()), ("lo_phase_deg", (-360, 360), 2**32)):
        for value in np.round(rng.uniform(*ends, 500) * one) / one:
            wanted = core.word(**{name: value})
            assert called(c[name], core.word(), ctypes.c_double(value))[1] == wanted
            count = ctypes.c_int64(int(value * one))
            assert called(c[f"{name}_int"], core.word(), count)[1] == wanted
        for end, beyond in zip(ends, (-1, 1), strict=True):
            wanted = core.word(**{name: end})
            assert called(c[name], core.word(), ctypes.c_double(beyond * 1e300))[1] == wanted
            counted = called(c[f"{name}_int"], core.word(), ctypes.c_int64(beyond << 62))[1]
            assert counted == wanted


@pytest.mark.parametrize("first", [RATE * 4096, pytest.param(RATE / 4096, marks=pytest.mark.slow)])
def test_a_stage_is_tuned_at_its_own_rate(first, tmp_path):
    band = Register(RATE, REGISTERS["32 bits"])
    stages = [("rate", Register(first)), ("band", band), ("mb", MULTIBAND[0]), ("aim", aimed(2))]
    core = core_of(Register.in_series(stages))
    targets = [round(hz) - 90 for hz in aimed(2).edges.targets.reset]
    source = ""
    for real, ending, one in (("double", "", "1"), ("int64_t", "_int", "toy_ONE_HZ")):
        source += f"""void call{ending}(toy_word_t *w) {{
            const {real} one = {one}, edges[] = {{700 * one, 8000 * one}};
            const {real} targets[] = {{{targets[0]} * one, {targets[1]} * one}};
            toy_set_band_centre{ending}(w, 3000 * one);
            toy_set_band_bandwidth{ending}(w, 200 * one);
            toy_set_mb_edges{ending}(w, edges);
            toy_set_aim_targets{ending}(w, targets);
        }}"""
    c = compiled(tmp_path, [core], source, options=f"-lm -O0 {TRAPS}")
    settings = {"band_centre": 3000, "band_bandwidth": 200, "mb_edges": [700, 8000]}
    wanted = core.word(**settings, aim_targets=targets)
    assert called(c.call, core.word())[1] == called(c.call_int, core.word())[1] == wanted


@pytest.mark.slow
def test_a_filter_is_loaded_at_its_own_rate(tmp_path):
    limits = {"sections": 1, "max_q": 2, "frequency": [200, 2500]}
    first = signal.butter(2, 1000, fs=6000, output="sos")
    loaded = {"name": "eq", "filter": {"sos": first}, "tuning": {"loadable": limits}}
    keys = {"stages": [mixer(), down(8), loaded], "hardware": {"control": "axi-lite"}}
    core = iirforge.build({"name": "toy", "sample_rate": RATE} | keys)
    assert "toy_OUTPUT_RATE_HZ 6000.0" in core.header()
    source = "int call(toy_word_t *w, const double *sos) { return toy_set_eq_sos(w, sos, 1); }"
    source += "int load(uint32_t *bus, const double *sos) { return toy_tune_eq_sos(bus, sos, 1); }"
    c = compiled(tmp_path, [core], source)
    for edge, status in ((300, 0), (2400, 0), (100, 1)):
        sos = signal.butter(2, edge, fs=6000, output="sos")
        found = called(c.call, core.word(), (ctypes.c_double * 6)(*sos[0]))
        assert found == (status, core.word() if status else core.word(eq_sos=sos))
    word, hertz = core.word(eq_sos=first), np.array([100, 1000, 2000])
    wanted = abs(signal.freqz_sos(first, hertz, fs=6000)[1])
    assert abs(signal.freqz_sos(core.settings(word)["eq_sos"], hertz, fs=6000)[1]) == (
        pytest.approx(wanted, rel=0.01)
    )
