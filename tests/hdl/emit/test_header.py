import ctypes
import math
import re
from itertools import product

import numpy as np
import pytest

import iirforge
from iirforge.model.tuning.register import Register
from support.c_header import (
    COMPILERS,
    KNOBS,
    MULTIBAND,
    RATE,
    REGISTERS,
    aimed,
    compiled,
    core_of,
    loadable,
    with_gain,
    word_function,
)
from support.cores import small


@pytest.mark.parametrize("kind", ["built", *REGISTERS])
def test_c_gives_pythons_word_across_the_range_and_clamps_beyond_it(kind, tmp_path):
    core = small() if kind == "built" else core_of(Register(RATE, REGISTERS[kind]))
    spans = {field.name: field.span for field in core._design.arithmetic.register.fields[::-1]}
    word, rng = word_function(tmp_path, core, len(spans)), np.random.default_rng(0)
    for hertz in zip(
        *(rng.permutation(np.geomspace(*s, 3000)) for s in spans.values()), strict=True
    ):
        assert word(hertz) == core.word(**dict(zip(spans, hertz, strict=True)))
    beyond = [(math.nan, 0), (-math.inf, 0), (-1, 0), (0, 0), (RATE, 1), (math.inf, 1)]
    for requests in product(beyond, repeat=len(spans)):
        ends = {name: spans[name][end] for name, (_, end) in zip(spans, requests, strict=True)}
        assert word([hz for hz, _ in requests]) == core.word(**ends)


@pytest.mark.parametrize("register", MULTIBAND, ids=lambda register: f"{register.bits} bits")
def test_c_solves_band_edges_as_exact_arithmetic_does(register, tmp_path):
    core, edges, rng = core_of(register), register.edges, np.random.default_rng(0)
    word, (low, high) = word_function(tmp_path, core, edges.count), edges.span
    steps = edges.narrowest * np.arange(edges.count)
    # The smaller the concentration, the more of the edges crowd together.
    for concentration in [0.05, 0.3, 2] * (120 // edges.count):
        shares = rng.dirichlet(np.full(edges.count + 1, concentration))[:-1]
        hertz = low + 1.001 * steps + 0.999 * np.cumsum(shares) * (high - low - steps[-1])
        assert word(hertz) == core.word(edges=hertz)
    for request, taken in ((math.nan, low + steps), (1e9, high - steps[::-1]), (100, 100 + steps)):
        assert word([request] * edges.count) == core.word(edges=taken)


def every_kind():
    registers = [Register(RATE), *(Register(RATE, f) for f in REGISTERS.values()), *MULTIBAND]
    registers += [Register(RATE, KNOBS[1:3]), Register(RATE, KNOBS), aimed(1), aimed(3)]
    registers += [with_gain(MULTIBAND[1]), loadable(1), loadable(2, cutoff=[500, 2000])]
    controls = [{}, {"control": "axi-lite"}]
    controls.append({"control": "axi-lite", "channels": 4, "per_channel_tuning": True})
    return [
        core_of(register, f"core{i}", **hardware)
        for i, (register, hardware) in enumerate(product(registers, controls))
    ]


@pytest.mark.parametrize("language", COMPILERS)
def test_headers_of_every_kind_share_a_program_without_a_warning(language, tmp_path):
    alike = [core_of(MULTIBAND[0], name, control="axi-lite") for name in ("lp", "LP", "lp_word")]
    source = "uint32_t use(void) { return lp_WORD_RESET + LP_REG_TUNE + lp_word_WORD_BITS; }\n"
    source += "core21_word_t wide = core21_WORD_RESET;\n"
    compiled(tmp_path, [*every_kind(), *alike], source, language)


def test_no_ending_of_a_name_is_the_tail_of_another():
    endings = {
        ending
        for core in every_kind()
        for ending in re.findall(rf"\b{core.name}(_\w+)", core.header())
    }
    assert {"_word", "_tune", "_REG_STATUS"} <= endings
    tails = [(a, b) for a in endings for b in endings if a != b and a.endswith(b)]
    # The overall gain is named as the end of a band's gain is.
    assert [(a, b) for a, b in tails if a != f"_BAND1{b}"] == []


def test_a_fixed_filter_has_a_map_and_no_function():
    text = core_of(Register(RATE), control="axi-lite").header()
    assert "#define toy_REG_CONTROL 0x004u" in text
    assert "toy_word" not in text and "TUNE" not in text


@pytest.mark.parametrize(("register", "stride"), [*zip(MULTIBAND, (1, 2, 8), strict=True)])
def test_tune_writes_the_channels_registers(register, stride, tmp_path):
    core = core_of(register, control="axi-lite", channels=4, per_channel_tuning=True)
    source = "void call(uint32_t *base) { toy_word_t w = toy_WORD_RESET; toy_tune(base, 3, w); }"
    page = (ctypes.c_uint32 * 1024)()
    compiled(tmp_path, [core], source).call(page)
    assert int.from_bytes(page, "little") == register.reset << 8 * 0x100 + 3 * 32 * stride


def test_save_writes_the_header(tmp_path):
    small().save(tmp_path)
    assert (tmp_path / "little.h").read_text() == iirforge.load(tmp_path).header()
