"""The exported testbench, run as its user would: by a simulator alone."""

import re
import subprocess
import sysconfig
from dataclasses import replace

import pytest

import iirforge
from iirforge.sim.bench import vectors
from support.cores import ROOT, example
from support.languages import STANDARDS, needs_ghdl, needs_icarus, run
from support.shifting import shifting
from support.toy_core import write_core
from support.toy_designs import design_of, leaky, random_arithmetic, with_knobs

pytestmark = pytest.mark.usefixtures("by_budget")

COMMANDS = {
    "verilog": ("iverilog -g2005 -o bench toy_tb.v toy.v", "vvp -n bench"),
    "vhdl": (
        *(f"ghdl -a --std={standard} toy.vhd toy_tb.vhd" for standard in STANDARDS),
        "ghdl --elab-run --std=93 toy_tb",
    ),
}
each_language = pytest.mark.parametrize(
    "language",
    [pytest.param("verilog", marks=needs_icarus), pytest.param("vhdl", marks=needs_ghdl)],
)
CHANNELS = {"channels": 3, "clocks_per_sample": 3, "per_channel_tuning": True}
DESIGNS = {
    "plain": design_of(leaky()),
    "fixed and serial": design_of(leaky(fixed=True), clocks_per_sample=100),
    "packets": design_of(leaky(), ports="axi", tlast=True, tuser_bits=5, **CHANNELS),
    "no handshake": design_of(leaky(), handshake="none"),
    "a wide word on the bus": design_of(leaky(spare_fields=2), control="axi-lite", **CHANNELS),
    "a word in banks": design_of(with_knobs(leaky(), 7), control="axi-lite", clocks_per_sample=90),
    "words that wait": design_of(random_arithmetic(0, 8, 14, 12), retune_clocks=100),
}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """The files of each design, by name. Few samples will do."""
    found = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vectors, "_MOST", 300)
        for kind, design in DESIGNS.items():
            core, folder = iirforge.Core(design), tmp_path_factory.mktemp("exported")
            paths = [p for form in (*COMMANDS, "testbench") for p in core.export(form, folder)]
            found[kind] = {path.name: path.read_text() for path in paths}
    return found


def simulate(files, language, folder):
    for name, text in files.items():
        (folder / name).write_text(text)
    return run(folder, *COMMANDS[language])


def assert_fails(outcome, reason):
    code, said = outcome
    assert code != 0 and "PASS" not in said
    assert re.search(rf"^FAIL: .*{reason}.*, at sample \d+", said, re.MULTILINE), said


@each_language
@pytest.mark.parametrize("kind", DESIGNS)
def test_a_sound_core_passes_with_no_warning(kind, language, exported, tmp_path):
    passed = (0, "PASS: 300 samples are bit-exact\n")
    assert simulate(exported[kind], language, tmp_path) == passed


@needs_icarus
def test_a_core_written_by_hand_passes_though_its_timing_differs(exported, tmp_path):
    text = write_core(DESIGNS["plain"], tmp_path).read_text()
    assert simulate(exported["plain"] | {"toy.v": text}, "verilog", tmp_path)[0] == 0


FAULTS = {
    "a clamp": ("plain", "output is wrong", (r"(6'd|6d\"|\()56\b", r"\g<1>60")),
    "the word after reset": ("plain", "output is wrong", (r"(tuning <= \S*)32", r"\g<1>33")),
    "the flag": (
        "plain",
        "saturated is wrong",
        (r"(saturated\w* <= clipped) \S+ saturated\w*", r"\1"),
    ),
    "a hang": ("plain", "hangs", (r"(tune_ready <?= ).*;", r"\1rst;")),
    "a stall": ("plain", "is wrong|withdrawn", (r"(if \(?)m_axis_tready", r"\1advance")),
    "tlast": (
        "packets",
        "output is wrong",
        (r"(?<=[ {(])s_axis_tlast\b(?=[}) ]*[;}&)])", "aresetn"),
    ),
    "a bus that refuses": ("a wide word on the bus", "refused", (r"(< (?:\d+'d)?)3\)", r"\g<1>2)")),
}
"""For each: a design, what the testbench must say, and a substitution that suits both languages."""


@each_language
@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_core_fails(fault, language, exported, tmp_path):
    kind, reason, change = FAULTS[fault]
    name = "toy.v" if language == "verilog" else "toy.vhd"
    text, places = re.subn(*change, exported[kind][name])
    assert places, "plant the fault another way"
    assert_fails(simulate(exported[kind] | {name: text}, language, tmp_path), f"({reason})")


@each_language
@pytest.mark.parametrize("kept", [None, 0, 0.5, 0.99])
def test_vectors_that_are_missing_or_cut_short_fail(kept, language, exported, tmp_path):
    files = dict(exported["plain"])
    lines = files.pop("toy_vectors.txt").splitlines(keepends=True)
    if kept is not None:
        files["toy_vectors.txt"] = "".join(lines[: int(kept * len(lines))])
    assert_fails(simulate(files, language, tmp_path), "missing" if kept is None else "cut short")


@needs_ghdl
@pytest.mark.parametrize(
    ("step", "said"),
    [
        ("{0.SAMPLE} 00\tAb", "m_axis_tdata is 00, not AB"),
        ("{0.SAMPLE} 0g 00", "the vectors are damaged"),
        ("{0.SAMPLE} 00 0", "the vectors are damaged"),
        ("{0.STALLS} 2", "the vectors are damaged"),
    ],
)
def test_the_vhdl_reads_and_writes_hexadecimal(step, said, exported, tmp_path):
    text = f"{{0.RESET}}\n{step}\n{{0.DRAIN}} 0\n{{0.END}}\n".format(vectors.Line)
    code, printed = simulate(exported["plain"] | {"toy_vectors.txt": text}, "vhdl", tmp_path)
    assert code != 0 and said in printed


def test_a_name_that_vhdl_forbids_gets_the_verilog_testbench_alone(tmp_path):
    paths = iirforge.Core(replace(DESIGNS["plain"], name="buffer")).export("testbench", tmp_path)
    assert [path.name for path in paths] == ["buffer_tb.v", "buffer_vectors.txt"]


@pytest.mark.slow
@needs_ghdl
@needs_icarus
def test_the_manuals_commands_pass(tmp_path):
    page = (ROOT / "docs/verilog.md").read_text()
    (commands,) = re.findall(r"^```sh\n(.*?)^```", page, flags=re.MULTILINE | re.DOTALL)
    example("audio_lowpass").save(tmp_path / "build")
    script = f'PATH="{sysconfig.get_path("scripts")}:$PATH"\n{commands}'
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (verdict,) = re.findall(r"prints `(PASS.*?)`", page)
    assert done.stdout.splitlines()[-2:] == [verdict] * 2


@each_language
@pytest.mark.slow
@pytest.mark.parametrize("name", ["lockin", "sender", "combed", "spread", "resampler"])
def test_a_core_that_changes_the_rate_passes_only_with_every_answer(name, language, tmp_path):
    core = shifting(name)
    paths = [path for form in (language, "testbench") for path in core.export(form, tmp_path)]
    files = {path.name: path.read_text() for path in paths}
    lines = files["toy_vectors.txt"].splitlines(keepends=True)
    answers = [n for n, line in enumerate(lines) if line.startswith(f"{vectors.Line.OUTPUT} ")]
    passed = (0, f"PASS: {len(answers)} samples are bit-exact\n")
    assert len(answers) > 100 and simulate(files, language, tmp_path) == passed
    del lines[answers[0]]
    (tmp_path / "toy_vectors.txt").write_text("".join(lines))
    assert_fails(run(tmp_path, COMMANDS[language][-1]), "(has no input|is wrong)")
