"""`NAME_word_int`, built with no floating-point register and no library, against Python."""

import ctypes
import re

import numpy as np
import pytest

from iirforge.model.tuning.edges import EdgeTuning
from iirforge.model.tuning.register import Field, Register
from support.c_header import (
    BARE,
    COMPILERS,
    MULTIBAND,
    RATE,
    REGISTERS,
    TRAPS,
    codes_of,
    compiled,
    core_of,
    knotted,
)
from support.cores import ROOT, example, small
from support.pumpable import stored


def rotations(count, sign, frac_bits, narrowest):
    top = (2 << frac_bits) - 1
    ends = (0.0, top / 2**frac_bits)
    lattice = [Field(f"k{i}", "folded_tan", (0, top), ends, (0, 1), 9) for i in range(1, count)]
    width = Field("width", "log_tan", (0, 40000), (-9.0, 9.0), (0, 1), 7)
    span = (narrowest / 2, (RATE - narrowest) / 2)
    return Register(RATE, (width, *lattice), EdgeTuning(count, span, narrowest, sign))


def wide(kind, rate):
    span = (1e-6 * rate, 0.4999 * rate)
    return Register(rate, (knotted("centre", kind, span, (0, 2**36), rate),))


FIELDS = {name: Register(RATE, fields) for name, fields in REGISTERS.items()} | {
    f"{kind} at {rate:g} Hz": wide(kind, rate)
    for kind, rate in [("log_tan", 1e-9), ("folded_tan", 0.3), ("minus_cos", 1e12)]
}
EDGES = [
    rotations(3, -1, 36, 5),
    *(
        pytest.param(register, marks=pytest.mark.slow)
        for register in (MULTIBAND[1], rotations(1, -1, 9, 50), rotations(8, 1, 38, 5))
    ),
]


class Integers:
    """Calling it takes frequencies in the header's own steps, and gives the fields' codes."""

    def __init__(self, folder, core, language="c"):
        self.register, name = core._design.arithmetic.register, core.name
        count = len(self.register.fields)
        arguments = "hz" if self.register.edges else ", ".join(f"hz[{i}]" for i in range(count))
        source = f"""#ifdef __cplusplus
            extern "C" {{
            #endif
            int64_t one_hz = {name}_ONE_HZ;
            void call(const int64_t *hz, {name}_word_t *w) {{ *w = {name}_word_int({arguments}); }}
            #ifdef __cplusplus
            }}
            #endif
        """
        (folder / "math.h").write_text("#error the header must not include this\n")
        options = f"-I. -D{name}_INTEGER_ONLY {BARE} {TRAPS}"
        self._library = compiled(folder, [core], source, language, options)
        self.one_hz = ctypes.c_int64.in_dll(self._library, "one_hz").value

    def __call__(self, steps):
        word = (ctypes.c_uint32 * 16)()
        self._library.call((ctypes.c_int64 * len(steps))(*steps), word)
        return self.codes(int.from_bytes(word, "little"))

    def codes(self, word):
        return codes_of(self.register, word)


def check_fields(folder, core, count, language="c"):
    c, rng = Integers(folder, core, language), np.random.default_rng(0)
    fields = sorted(c.register.fields, key=lambda field: field.name != "centre")

    def python(hertz):
        return c.codes(core.word(**{f.name: hz for f, hz in zip(fields, hertz, strict=True)}))

    columns = []
    for low, high in (np.multiply(field.span, c.one_hz) for field in fields):
        spread = np.append(np.geomspace(low, high, count), np.linspace(low, high, count))
        columns.append(rng.permutation(np.clip(np.rint(spread), np.ceil(low), np.floor(high))))
    apart = np.array(
        [c(row.astype(np.int64).tolist()) - python(row / c.one_hz) for row in np.transpose(columns)]
    )
    assert abs(apart).max() <= 1
    assert np.count_nonzero(apart) < apart.size / 100
    ends = [c([round(f.span[end] * c.one_hz) for f in fields]) for end in (0, 1)]
    for steps, end in ((-(2**63), 0), (-1, 0), (0, 0), (2**63 - 1, 1)):
        assert c([steps] * len(fields)).tolist() == ends[end].tolist()


def check_edges(folder, core, rounds, language="c"):
    c, rng = Integers(folder, core, language), np.random.default_rng(0)
    edges = c.register.edges
    (low, high), apart = edges.span, edges.narrowest * np.arange(edges.count)
    # The smaller the concentration, the more of the edges crowd together.
    for concentration in [0.02, 0.3, 2] * rounds:
        shares = np.cumsum(rng.dirichlet(np.full(edges.count + 1, concentration))[:-1])
        hertz = low + 1e-6 + 1.000001 * apart + 0.99999 * shares * (high - low - apart[-1])
        steps = np.rint(hertz * c.one_hz).astype(np.int64)
        assert abs(c(steps.tolist()) - c.codes(core.word(edges=steps / c.one_hz))).max() <= 1
    for steps, taken in ((-(2**63), low + apart), (2**63 - 1, high - apart[::-1])):
        assert abs(c([steps] * edges.count) - c.codes(core.word(edges=taken))).max() <= 1


@pytest.mark.parametrize("kind", FIELDS)
def test_every_kind_of_field_is_within_a_code_of_pythons(kind, tmp_path):
    check_fields(tmp_path, core_of(FIELDS[kind]), 300)


@pytest.mark.parametrize("register", EDGES, ids=lambda register: f"{register.bits} bits")
def test_band_edges_are_within_a_code_of_pythons(register, tmp_path):
    check_edges(tmp_path, core_of(register, control="axi-lite"), 20)


@pytest.mark.slow
@pytest.mark.parametrize("language", COMPILERS)
@pytest.mark.parametrize(
    "name", ["small", "audio_lowpass", "tracking_bandpass", "mnr", "mnr_bandpass"]
)
def test_built_cores_over_their_whole_range(name, language, tmp_path):
    core = small() if name == "small" else (stored if name == "mnr_bandpass" else example)(name)
    check_fields(tmp_path, core, 4000, language)


@pytest.mark.slow
@pytest.mark.parametrize("language", COMPILERS)
@pytest.mark.parametrize("source", [example, stored])
def test_built_multiband_cores(source, language, tmp_path):
    check_edges(tmp_path, source("multiband"), 80, language)


@pytest.mark.slow
def test_the_manuals_example_runs(tmp_path):
    core = example("audio_folded")
    (tmp_path / "audio_folded.h").write_text(core.header())
    source = re.findall(r"```c\n(.*?)```", (ROOT / "docs/c_header.md").read_text(), re.DOTALL)[1]
    assert compiled(tmp_path, [], source, options=BARE).tuned(440) == core.word(cutoff=440)
