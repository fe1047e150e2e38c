"""The C model against `Model`: the same script of samples, words, clears and resets in both."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import iirforge
from iirforge.model.sfg.graph import INPUT, OUTPUT, UNIT, Builder, Term, Wire
from iirforge.model.sfg.parts import IQ, Parts
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.formats import FixedFormat, Overflow
from iirforge.quant.fixed.glide import Glide
from iirforge.quant.fixed.motion import Motion
from iirforge.sim.bitexact.model import Model
from iirforge.sim.c_model.c_files import files
from support import c_models, rate_chains
from support import toy_designs as toys
from support.c_models import RUN, SANITIZED, TUNE_CHANNEL, WORD, check, compiled, portable
from support.cores import EXAMPLES, ROOT, example, small_spec
from support.moving import SMALL
from support.random_chains import random_chain
from support.toy_designs import design_of, leaky, random_arithmetic

slow = pytest.mark.slow
CPP = "g++ -std=c++11 -x c++ -O2"


def toy(seed, data_bits, node_bits, coefficient_bits):
    plain = random_arithmetic(seed, data_bits, node_bits, coefficient_bits)
    variants = (toys.with_limits, toys.with_chains, toys.with_derived_law)
    return variants[seed % (3 if coefficient_bits < 40 else 2)](plain)


def in_beats(motion=None, **hardware):
    """Three I/Q samples make a beat, and each gives two bands."""
    lanes = toys.with_lanes(random_arithmetic(1, 12, 20, 12), 6, 12)
    design = design_of(replace(lanes, motion=motion), **hardware)
    return replace(design, given=IQ, result=Parts(True, ("low", "high")))


@slow
@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.toml")))
def test_every_example_matches(name, tmp_path):
    check(example(name)._design, tmp_path)


@slow
@pytest.mark.parametrize("name", ["loadable", "multiband", "parametric_eq", "pdm_microphone"])
@pytest.mark.parametrize("compiler", ["32 bits", CPP])
def test_examples_match_on_32_bits_and_as_optimised_cpp(name, compiler, tmp_path):
    check(example(name)._design, tmp_path, compiler if compiler == CPP else portable())


def test_sums_of_192_bits_match_without_a_wide_integer(tmp_path):
    design = design_of(toy(0, 40, 100, 50))
    assert "wide192 sum192;" in files(design)[f"{design.name}_model.c"]
    check(design, tmp_path, portable())


@slow
@pytest.mark.parametrize(
    ("seed", "widths"),
    list(
        enumerate(
            [
                *[(8, 10, 8), (24, 40, 24), (32, 63, 20), (48, 64, 30), (48, 65, 58)],
                *[(16, 127, 12), (48, 128, 58), (30, 190, 40), (2, 70, 30)],
            ]
        )
    ),
)
def test_random_graphs_match_about_the_ends_of_each_type(seed, widths, tmp_path):
    check(design_of(toy(seed, *widths)), tmp_path, portable() if seed % 2 else SANITIZED)


@pytest.mark.parametrize("bits", [pytest.param(n, marks=slow) for n in (20, 63, 64, 128)] + [70])
def test_sums_wrap_and_add_constants(bits, tmp_path):
    builder = Builder()
    step = (builder.input << 1) + Wire((Term(UNIT, "k"), Term(UNIT, None, -1, -9)))
    graph = builder.finish(builder.update("s", builder.state("s") + step) >> 2)
    formats = leaky().formats | {"s_next": FixedFormat(bits, bits - 2, overflow=Overflow.WRAP)}
    check(design_of(replace(leaky(), graph=graph, formats=formats)), tmp_path)


def test_beats_match_in_chunks_with_a_word_for_each_channel(tmp_path):
    check(in_beats(channels=3, per_channel_tuning=True, output_format="unsigned"), tmp_path)


@slow
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("motion", [None, Motion(Glide(("cutoff",), 11), 3)])
def test_beats_match_with_one_word(channels, motion, tmp_path):
    check(in_beats(motion, channels=channels), tmp_path)


def test_a_gliding_word_matches(tmp_path):
    gliding = replace(leaky(spare_fields=2), motion=Motion(Glide(("spare0", "cutoff"), 24), 2))
    play = check(design_of(gliding, channels=2, per_channel_tuning=True), tmp_path)
    assert play([TUNE_CHANNEL, 2, 0, 0, 0]) == [-1, 0] and play([WORD, 2])[0] == -1


@pytest.mark.parametrize(
    ("given", "result"),
    [
        ("offset", "unsigned"),
        pytest.param("unsigned", "offset", marks=slow),
        pytest.param("bipolar", "bipolar", marks=slow),
        pytest.param("signed", "signed", marks=slow),
    ],
)
def test_ports_have_their_codings_and_ignore_high_bits(given, result, tmp_path):
    arithmetic = toys.coded(leaky(), *(1 if kind == "bipolar" else 8 for kind in (given, result)))
    design = design_of(arithmetic, input_format=given, output_format=result)
    play, coding = check(design, tmp_path), design.coding(INPUT)
    x = np.array([2**63 - 1, -(2**63), 1000, -1000, 5])
    low = (x % 2**coding.bits - coding.lowest) % 2**coding.bits + coding.lowest
    assert play([RUN, 5, *x])[1:-1] == Model(design).run(low).tolist()


def test_a_rate_that_falls_and_rises_matches(tmp_path):
    builder = Builder()
    state = builder.update("s", builder.input + "k" * builder.state("s"))
    old, new = builder.seam([state], ["old", "new"], down=3)
    pair = [builder.sum("a", old - "k" * new), builder.sum("b", "k" * old)]
    (tap,) = builder.seam(pair, ["tap"], up=5)
    graph = builder.finish("k" * tap)
    formats = dict.fromkeys(["old", "new", "a", "b", "tap"], leaky().formats["s_next"])
    arithmetic = replace(leaky(), graph=graph, formats=leaky().formats | formats)
    check(design_of(arithmetic, channels=2), tmp_path)


def test_no_name_becomes_code(tmp_path):
    """A stage `int64` has a node `int64_t`, and a stored design may have any names at all."""
    names = ["int64_t", "static_cast", "down", "down_", "k", "z", "linux", "BIT", "toy_model"]
    names += ["a */ #error\n/* ??/", "a____error_______", "9", "é"]
    builder, k = Builder(), leaky().law.coefficients["k"]
    signal = builder.input
    for name in names:
        signal = builder.update(name, builder.sum(f"{name}_t", signal) - name * builder.state(name))
    graph, field = builder.finish(signal), replace(*leaky().register.fields, name="*/ int")
    arithmetic = replace(
        leaky(),
        graph=graph,
        register=replace(leaky().register, fields=(field,)),
        law=Law(dict.fromkeys(names, replace(k, field=field.name, bases=(1,)))),
        formats={n.name: leaky().formats["s_next"] for n in graph.sums}
        | {n: leaky().formats[n] for n in (INPUT, OUTPUT)},
    )
    design = replace(design_of(arithmetic), name="toy", result=Parts(bands=("*/ #error",)))
    check(design, tmp_path, "g++ -std=gnu++20 -x c++")


@slow
@pytest.mark.parametrize("seed", range(0, 15, 2))
def test_random_chains_match(seed, tmp_path):
    check(iirforge.build(random_chain(seed))._design, tmp_path, seed=seed)


@slow
@pytest.mark.parametrize("seed", range(6))
def test_random_chains_with_mixers_and_rates_match(seed, tmp_path):
    rng = np.random.default_rng(seed)
    mixer = rate_chains.mixer(tune_phase=seed % 2 == 0, **{"output": "real"} if seed > 3 else {})
    changes = [rate_chains.down(int(rng.integers(2, 20))), rate_chains.up(int(rng.integers(2, 7)))]
    stages = [mixer, rate_chains.LOWPASS, *[changes[:1], changes[1:], changes][seed % 3]]
    hardware = {"channels": 2, "per_channel_tuning": True} if seed % 2 else {}
    data = {"input_bits": 12, "complex": seed in (1, 2)}
    stages = [stages[i] for i in rng.permutation(len(stages))]
    if changes[0] in stages[: stages.index(mixer)]:
        mixer["mixer"] |= {"frequency": 100, "tune": [-500, 900]}
    check(rate_chains.built(*stages, data=data, **hardware)._design, tmp_path, seed=seed)


STEREO = {"channels": 2, "clocks_per_sample": 2}
NOTCH = {"kind": "notch", "centre": 100, "bandwidth": 20, "attenuation_db": 25}
TRACKING = SMALL | {"filter": NOTCH, "tuning": {"cutoff": [80, 130], "track": 0.5}}
LOWPASS = {"kind": "lowpass", "family": "rc", "order": 2, "passband_edge": 20}
KINDS = {
    "steady start": small_spec(data={"start": "steady"}, hardware=STEREO),
    "tracking": TRACKING | {"hardware": STEREO},
    "glide over a seam": SMALL
    | {
        "stages": [
            {"name": "lo", "mixer": {"frequency": 100, "tune": [50, 200], "spur_db": 50}},
            rate_chains.down(2),
            {"name": "lp", "filter": LOWPASS, "tuning": {"cutoff": [10, 90], "tolerance": 0.05}},
        ],
        "tuning": {"glide": 0.03},
    },
}


@slow
@pytest.mark.parametrize("kind", KINDS)
def test_other_kinds_match(kind, tmp_path):
    check(iirforge.build(KINDS[kind])._design, tmp_path, longest=3000)


@slow
@pytest.mark.parametrize(
    "structure", ["df1", "df2", "df2t", "coupled", "parallel", "lattice", "wave", "direct"]
)
def test_every_structure_matches(structure, tmp_path):
    spec = small_spec(filter={"structure": structure})
    del spec["tuning"]
    check(iirforge.build(spec)._design, tmp_path)


@slow
def test_a_tracker_locks_as_the_model_does(tmp_path):
    core = example("hum")
    design, model, coding = core._design, core.model(), core._design.coding(INPUT)
    seconds = np.arange(20_000) / design.arithmetic.register.sample_rate
    hertz = 1.01 * design.arithmetic.register.settings(core.word())["cutoff"]
    x = np.rint(coding.highest / 4 * np.sin(2 * np.pi * hertz * seconds)).astype(int)
    y = model.run(x)
    assert model.word != core.word()
    answers = compiled(design, tmp_path)([RUN, len(x), *x, WORD, 0])
    assert answers == [len(y), *y, 0, 0, model.word, 0]


def test_export_writes_a_model_that_needs_no_library(tmp_path):
    iirforge.Core(design := design_of(leaky())).export("c", tmp_path)
    name = f"{design.name}_model"
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"{name}.c", f"{name}.h"]
    options = f"-std=c99 -Os -ffreestanding -nostdlib -shared -Wl,--no-undefined {name}.c"
    subprocess.run(["gcc", *c_models.WARNINGS.split(), *options.split()], cwd=tmp_path, check=True)


@slow
def test_the_manuals_function_gives_the_models_output(tmp_path):
    core, x = example("resonant_lowpass"), [30000, -2000, 0, 9000]
    core.export("c", tmp_path)
    (tmp_path / "resonant_lowpass.h").write_text(core.header())
    (shown,) = re.findall(r"```c\n(.*?)```", (ROOT / "docs/c_model.md").read_text(), re.DOTALL)
    (tmp_path / "use.c").write_text(
        f"{shown}#include <stdio.h>\nint main(void) {{ int64_t x[] = {{{str(x)[1:-1]}}}, y[4];\n"
        'muffle(x, 4, y); for (int i = 0; i < 4; i++) printf("%d ", (int)y[i]); }\n'
    )
    command = f"{SANITIZED} {c_models.WARNINGS} use.c resonant_lowpass_model.c -lm -o use"
    subprocess.run(command.split(), cwd=tmp_path, check=True)
    said = subprocess.run([tmp_path / "use"], capture_output=True, text=True, check=True).stdout
    expected = core.model().run(x, [(0, core.word(band1_frequency=250, band1_q=0.707))])
    assert list(map(int, said.split())) == expected.tolist()
