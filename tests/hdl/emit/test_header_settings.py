"""The header's function for each setting: in a word, and on the bus."""

import ctypes
import math
import random
import re
import subprocess
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from iirforge.flow import loading
from iirforge.hdl.rtl.addresses import Address, AddressMap
from iirforge.model.errors import InputError
from iirforge.model.tuning.register import Field, Register
from support.c_header import (
    BARE,
    KNOBS,
    MULTIBAND,
    RATE,
    TRAPS,
    aimed,
    called,
    codes_of,
    compiled,
    core_of,
    loadable,
    with_gain,
)
from support.cores import ROOT, example

slow = pytest.mark.slow
REAL = {False: ("double", "", ctypes.c_double), True: ("int64_t", "_int", ctypes.c_int64)}


def library(folder, core, source, integer):
    options = f"-D{core.name}_INTEGER_ONLY {BARE}" if integer else "-lm"
    return compiled(folder, [core], source, options=f"{options} {TRAPS}")


def check_setters(folder, core, integer, count=60):
    register, name, (real, ending, c_type) = (
        core._design.arithmetic.register,
        core.name,
        REAL[integer],
    )
    fields, source = register.knobs, ""
    for f in fields:
        one = f"{name}_ONE_HZ" if f.unit == "Hz" else f"{name}_{f.name.upper()}_ONE"
        source += f"int64_t one_{f.name} = {one if integer else 1};\n"
        source += f"void set_{f.name}({name}_word_t *w, {real} x) "
        source += f"{{ {name}_set_{f.name}{ending}(w, x); }}\n"
    c, rng = library(folder, core, source, integer), random.Random(0)
    for f in fields:
        place = register.fields.index(f)
        one, (low, high) = ctypes.c_int64.in_dll(c, f"one_{f.name}").value, f.span
        assert f.name != "prototype" or one == 1
        drawn = [rng.uniform(low, high) for _ in range(count)]
        drawn += np.geomspace(low, high, count).tolist() if low * high > 0 else [0.0]
        given = [round(x * one) if integer else x for x in drawn]
        beyond = (-(2**63), 2**63 - 1) if integer else (math.nan, -math.inf, math.inf)
        apart = []
        for x in (*given, *beyond):
            before = rng.getrandbits(register.bits)
            _, after = called(getattr(c, f"set_{f.name}"), before, c_type(x))
            wanted = codes_of(register, before)
            within = min(x / one, high) if x / one > low else low
            within = math.floor(within + 0.5) if f.name == "prototype" else within
            wanted[place] = codes_of(register, core.word(**{f.name: within}))[place]
            missed = codes_of(register, after) - wanted
            assert not np.delete(missed, place).any()
            apart.append(missed[place])
        assert max(map(abs, apart)) <= integer, f.name
        assert np.count_nonzero(apart) < len(apart) / 50


@pytest.mark.parametrize("integer", REAL)
@pytest.mark.parametrize("fields", [KNOBS[:2], KNOBS[2:4], KNOBS], ids=["32", "64", "wide"])
def test_a_setter_gives_pythons_code_and_leaves_the_other_fields(fields, integer, tmp_path):
    check_setters(tmp_path, core_of(Register(RATE, fields)), integer)


def test_a_gain_beside_edges(tmp_path):
    core = core_of(with_gain(MULTIBAND[1]))
    check_setters(tmp_path, core, False)
    source = "void call(toy_word_t *w, const double *hz) { *w = toy_word(hz, -7.5); }"
    (folder := tmp_path / "word").mkdir()
    c = compiled(folder, [core], source)
    assert called(c.call, 0, (ctypes.c_double * 3)(100, 900, 5000))[1] == core.word(
        edges=[100, 900, 5000], gain_db=-7.5
    )


@slow
@pytest.mark.parametrize("name", ["parametric_eq", "pid", "bank"])
def test_the_setters_of_built_cores(name, tmp_path_factory):
    for integer in REAL:
        check_setters(tmp_path_factory.mktemp(name), example(name), integer)


REFUSALS = {"must be from": 1, "no stable mapping": 2, "other bands": 3, "squeeze a band": 4}


@pytest.mark.parametrize(
    ("count", "integer"),
    [(1, True), (3, False), *(pytest.param(n, n % 4 > 0, marks=slow) for n in (2, 4, 6, 8))],
)
def test_targets_get_pythons_word_or_its_refusal(count, integer, tmp_path, monkeypatch):
    register, (real, ending, c_type) = aimed(count, sign=(-1) ** count), REAL[integer]
    targets, rng, seen = register.edges.targets, np.random.default_rng(0), Counter()
    monkeypatch.setattr(type(targets), "_mend", lambda *_: "")  # It takes most of the time.
    source = f"int set(toy_word_t *w, const {real} *x) {{ return toy_set_targets{ending}(w, x); }}"
    c = library(tmp_path, core_of(register), source, integer)
    for spread in [0.03, 0.15, 0.5, 1.5] * 60:
        hertz = np.rint(targets.reset + spread * RATE / 2 / count * rng.normal(size=count))
        hertz = np.sort(hertz) if rng.random() < 0.5 else hertz
        given = (c_type * count)(*(int(hz) << 32 * integer for hz in hertz))
        status, word = called(c.set, 1234, given)
        try:
            wanted = register.word(targets=hertz)
        except InputError as error:
            assert (status, word) == (
                next(n for t, n in REFUSALS.items() if t in str(error)),
                1234,
            )
        else:
            assert (status, word) == (0, wanted)
        seen[status] += 1
    assert seen[0] > 40 and set(seen) >= ({1} if count == 1 else {1, 2, 4})


def test_targets_that_land_a_whole_turn_away_are_refused(tmp_path):
    register = aimed(3)
    targets = register.edges.targets
    turned = replace(targets, lags=(*targets.lags[:2], targets.lags[2] - 2 * np.pi))
    register = replace(register, edges=replace(register.edges, targets=turned))
    assert "other bands" in turned._tried(np.array(turned.reset))
    source = "int set(toy_word_t *w, const double *x) { return toy_set_targets(w, x); }"
    c = compiled(tmp_path, [core_of(register)], source)
    assert called(c.set, 5, (ctypes.c_double * 3)(*turned.reset)) == (REFUSALS["other bands"], 5)


IDLE = "init func_entry func_exit read4 read8 write4 write8 read_range write_range"
SPY = """#include <stdint.h>
uint32_t page[1024], accesses[256];
int count;
static void note(uint32_t *at, int write)
{
    if (at >= page && at < page + 1024)
        accesses[count++] = 2 * (at - page) + write;
}
void __tsan_volatile_read4(uint32_t *at) { note(at, 0); }
void __tsan_volatile_write4(uint32_t *at) { note(at, 1); }
""" + "".join(f"void __tsan_{name}(void) {{}}\n" for name in IDLE.split())


class Bus:
    """A page of memory. The compiler's hooks for a thread sanitiser log each access to it."""

    def __init__(self, folder, core, calls):
        (folder / "core.h").write_text(core.header())
        (folder / "spy.c").write_text(SPY)
        functions = (f"int call{i}(void) {{ {call}; return 0; }}\n" for i, call in enumerate(calls))
        (folder / "use.c").write_text(
            '#include "core.h"\nextern uint32_t page[];\n' + "".join(functions)
        )
        for command in (
            "-c use.c -fsanitize=thread --param=tsan-distinguish-volatile=1",
            "-shared use.o spy.c -lm -o spied.so",
        ):
            subprocess.run(["gcc", "-fPIC", "-O1", *command.split()], cwd=folder, check=True)
        self._c, self.layout = ctypes.CDLL(str(folder / "spied.so")), AddressMap.of(core._design)
        self.start = Address.TUNE + (self.layout.words - 1) * self.layout.stride

    def run(self, index, word):
        """With `word` in the last channel: the result, the parts read and written, and the word."""
        page = (ctypes.c_uint8 * 4096).in_dll(self._c, "page")
        page[:] = (word << 8 * self.start).to_bytes(4096, "little")
        count = ctypes.c_int.in_dll(self._c, "count")
        count.value = 0
        result = getattr(self._c, f"call{index}")()
        accesses = (ctypes.c_uint32 * 256).in_dll(self._c, "accesses")[: count.value]
        read, written = (
            [a // 2 - self.start // 4 for a in accesses if a % 2 == way] for way in (0, 1)
        )
        return result, read, written, int.from_bytes(page, "little") >> 8 * self.start


@pytest.mark.parametrize(("fields", "channels"), [(KNOBS[:2], 1), (KNOBS[1:4], 3), (KNOBS, 1)])
def test_a_knob_writes_only_its_registers_and_then_the_last(fields, channels, tmp_path):
    register, own = (
        Register(RATE, fields),
        {"channels": channels, "per_channel_tuning": channels > 1},
    )
    core, where = (
        core_of(register, control="axi-lite", **own),
        "page, 2" if channels > 1 else "page",
    )
    wanted = [0.25 * f.span[0] + 0.75 * f.span[1] for f in fields]
    calls = [f"toy_tune_{f.name}({where}, {x!r})" for f, x in zip(fields, wanted, strict=True)]
    bus, before = Bus(tmp_path, core, calls), random.Random(0).getrandbits(register.bits)
    for place, (f, x) in enumerate(zip(fields, wanted, strict=True)):
        _, read, written, after = bus.run(place, before)
        low = register.offsets[f.name]
        parts = {*range(low // 32, (low + f.bits - 1) // 32 + 1), bus.layout.parts - 1}
        assert written == sorted(parts) and read == written
        codes = codes_of(register, before)
        codes[place] = codes_of(register, register.word(**{f.name: x}))[place]
        assert codes_of(register, after).tolist() == codes.tolist()


def test_a_list_is_written_whole_or_if_refused_not_at_all(tmp_path_factory):
    register, hertz = aimed(4), aimed(4).edges.targets.reset
    calls = [
        f"const double hz[] = {{{', '.join(map(repr, each))}}}; return toy_tune_targets(page, hz)"
        for each in (hertz, (*hertz[:3], 1e6))
    ]
    bus = Bus(tmp_path_factory.mktemp("targets"), core_of(register, control="axi-lite"), calls)
    assert bus.run(0, 77) == (0, [0, 1, 2], [0, 1, 2], register.word(targets=hertz))
    assert bus.run(1, 77) == (1, [0, 1, 2], [], 77)
    call = "const double hz[] = {100, 900, 5000}; toy_tune_edges(page, hz)"
    bus = Bus(tmp_path_factory.mktemp("edges"), core_of(MULTIBAND[1], control="axi-lite"), [call])
    assert bus.run(0, 77)[2:] == ([0, 1], MULTIBAND[1].word(edges=[100, 900, 5000]))


@slow
def test_the_manuals_setters_run(tmp_path):
    core = example("parametric_eq")
    (tmp_path / "parametric_eq.h").write_text(core.header())
    source = re.findall(r"```c\n(.*?)```", (ROOT / "docs/c_header.md").read_text(), re.DOTALL)[2]
    c = compiled(tmp_path, [], source + "void call(parametric_eq_word_t *w) { *w = less_mud(); }")
    assert called(c.call, 0)[1] == core.word(band2_frequency=250, band2_gain_db=-3)


def test_a_filter_is_loaded_whole_and_keeps_the_knobs(tmp_path):
    register, row = loadable(1, cutoff=[500, 2000]), [0.5, 0.2, 0.1, 1, -0.3, 0.2]
    declared = f"const double sos[] = {{{str(row)[1:-1]}}};"
    calls = [f"{declared} return toy_tune_sos(page, sos, {rows})" for rows in (1, 0)]
    bus, knobs = (
        Bus(tmp_path, core_of(register, control="axi-lite"), calls),
        {"cutoff": 700, "gain_db": 3},
    )
    parts, before = list(range(bus.layout.parts)), register.word(**knobs)
    assert bus.run(0, before) == (0, parts, parts, loading.word(register, {"sos": [row]} | knobs))
    assert bus.run(1, before) == (8, parts, [], before)


@pytest.mark.parametrize("rate", [1000.0, 44100.0, 125e6])
def test_a_signed_centre_stays_on_its_side_at_half_the_sample_rate(rate, tmp_path):
    centre = Field("centre", "signed_tan", (0, 2**14), (-2.0, 2.0), (-rate / 2, rate / 2), 0)
    check_setters(tmp_path, core_of(Register(rate, (centre,))), True)
