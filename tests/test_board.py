"""The design for the ULX3S becomes a bitstream, and works at the pins that docs/board.md names."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from amaranth_boards.ulx3s import ULX3S_12F_Platform as Board

from iirforge.sim.bench.simulators import Verilator
from support.cores import EXAMPLES, ROOT, example

pytestmark = pytest.mark.slow

SCRIPT = EXAMPLES / "ulx3s_equaliser.py"
RATE = 25e6 / 512
A, B, SWITCH = 1, 2, 4
SLOW = 'channels = 2\nclocks_per_sample = 8192\nmultiplier = "8x8"\nmax_multipliers = 1'
CELLS = """
module IB (input I, output O); assign O = I; endmodule
module OBZ (input I, T, output O); assign O = I & !T; endmodule
module FD1S3AX #(parameter GSR = "") (input CK, D, output reg Q); always @(posedge CK) Q <= D;
endmodule
module SGSR (input CLK, GSR); endmodule
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("board")
    run(sys.executable, SCRIPT, "--fpga", "12F", "-o", folder / "a build")
    return folder / "a build"


def wired(constraints):
    """Write a module that joins each part's pin to the ball that the page's table leads to."""
    port_at = {ball: port for port, ball in re.findall(r'COMP "(\w+)" SITE "(\w+)"', constraints)}
    header, page = Board.connectors[0].mapping, (ROOT / "docs" / "board.md").read_text()
    balls = {"clk": "G2"}
    for label, row, number in re.findall(r"\| ([^|]+) \| G([PN])(\d+) \|", page):
        converter = re.search(r"(\w)/(\w) (\w+)", label)
        name = converter.expand(r"\1\2_\3") if converter else label.split(",")[0]
        balls[name.lower().replace("switch", "sw")] = header[number + "+-"[row == "N"]]
    inputs = ("clk", "a", "b", "sw", "ad_sdout")
    ports = [f"{'input' if name in inputs else 'output'} {name}" for name in balls]
    leds = [each.ios[0].names[0] for each in Board.resources if each.name == "led"]
    balls |= {f"leds[{index}]": ball for index, ball in enumerate(leds) if ball in port_at}
    assert sorted(balls.values()) == sorted(port_at)
    joins = ", ".join(f".{port_at[ball]}({name})" for name, ball in balls.items())
    return f"module board ({', '.join(ports)}, output [7:0] leds); top fpga ({joins}); endmodule\n"


@pytest.fixture(scope="module")
def play(built):
    """Give a function from each frame's samples and contacts to its output and LEDs."""
    folder, tool = built.parent, Verilator()
    (folder / "board.v").write_text(CELLS + wired((built / "top.lpf").read_text()))
    (folder / "top.v").write_text((built / "top.debug.v").read_text())
    options = "--cc -Mdir cpp --top-module board -Wno-fatal -Wno-lint -Wno-style board.v top.v"
    run(tool._program, *options.split(), cwd=folder, env=tool._environment)
    include = tool._root / "include"
    sources = [ROOT / "tests" / "support" / "board_bench.cpp", *folder.glob("cpp/*.cpp")]
    sources += [include / "verilated.cpp", include / "verilated_threads.cpp"]
    (folder / "all.cpp").write_text("".join(f'#include "{path}"\n' for path in sources))
    flags = ["-std=c++20", "-w", "-O1", "-DVL_TIME_CONTEXT", "-pthread", "-Icpp", f"-I{include}"]
    run(*tool._compiler, *flags, f"-I{include / 'vltstd'}", "all.cpp", "-o", "bench", cwd=folder)

    def play(samples, contacts):
        contacts = np.pad(np.array(contacts, int), (0, len(samples) - len(contacts)))
        rows = "".join(f"{x} {y} {c}\n" for (x, y), c in zip(samples, contacts, strict=True))
        found = np.array(run(folder / "bench", input=rows).split(), int).reshape(-1, 3)
        return found[:, :2], found[:, 2]

    return play


def turn(detents):
    """List the contacts in each frame of a turn, in which every edge bounces."""
    states = [0, A, A | B, B, 0][:: 1 if detents > 0 else -1]
    return [states[i + late] for i in range(4) for late in (1, 0, 1)] * abs(detents)


PRESS = [SWITCH, 0] * 5 + [SWITCH] * 270 + [0, SWITCH] * 5 + [0] * 270


def noise_after(contacts, peak):
    noise = np.random.default_rng(1).integers(-peak, peak, (300, 2))
    return np.concatenate([np.zeros((len(contacts) + 60, 2), int), noise])


def test_the_bitstream_meets_its_clock(built):
    bitstream, log = (built / "top.bit").read_bytes(), (built / "top.tim").read_text()
    assert b"LFE5U-12F" in bitstream[:64] and b"\xff\xff\xbd\xb3" in bitstream[:64]
    *_, (reached, needed) = re.findall(r"Max frequency.*: ([\d.]+) MHz \(\w+ at ([\d.]+) MHz", log)
    assert float(reached) > float(needed) == 25


def test_audio_passes_unchanged_and_a_frame_late_after_power_up(play):
    samples = noise_after([], 1 << 23)[60:]
    samples[5], samples[6] = ((1 << 23) - 1, -1 << 23), (0, -1)
    heard, leds = play(samples, [])
    assert heard.tolist() == [[0, 0], *samples[:-1].tolist()] and set(leds) == {1}


@pytest.mark.parametrize(
    ("contacts", "settings", "lit"),
    [
        pytest.param(
            turn(-3) + PRESS + turn(5) + PRESS + turn(-7) + PRESS + turn(4) + turn(-1) + PRESS,
            {"gain_db": -6, "band1_gain_db": 5, "band2_gain_db": -7, "band3_gain_db": 3},
            0b0001,
            id="every setting",
        ),
        pytest.param(
            turn(2) + turn(-40) + turn(1) + PRESS + turn(40) + turn(-1),
            {"gain_db": -46, "band1_gain_db": 11},
            0b0010,
            id="past the ends",
        ),
        pytest.param(
            [A, A | B, B, A | B, A, 0] + [SWITCH] * 200 + [0] + turn(-1),
            {"gain_db": -2},
            0b0001,
            id="a turn and a press that are not finished",
        ),
    ],
)
def test_the_audio_is_the_models_at_the_knobs_settings(contacts, settings, lit, play):
    core, samples = example("ulx3s_equaliser"), noise_after(contacts, 1 << 21)
    heard, leds = play(samples, contacts)
    expected = core.model().run(samples, [(0, core.word(**settings))])
    assert heard[1:].tolist() == expected[:-1].tolist() and leds[-1] == lit


def test_a_tone_follows_the_knob_as_it_turns_and_clipping_lights_its_led(play):
    moves = [[], PRESS + PRESS + turn(6), turn(-18), turn(24)]
    contacts = [contact for move in moves for contact in move + [0] * 500]
    phase = 2 * np.pi * 1000 / RATE * np.arange(len(contacts))
    tones = np.stack([np.sin(phase), np.cos(phase)], axis=1)
    peaks = np.array([0.1, 0.4]) * (1 << 23)
    heard, leds = play(np.round(tones * peaks).astype(int), contacts)
    ends = np.cumsum([len(move) + 500 for move in moves])
    for end, wanted in zip(ends[:3], (0, 6, -12), strict=True):
        fit = np.linalg.lstsq(tones[end - 200 : end], heard[end - 200 : end])[0]
        assert 20 * np.log10(np.hypot(*fit) / peaks) == pytest.approx([wanted] * 2, abs=0.1)
    assert leds[ends - 1].tolist() == [0b1, 0b100, 0b100, 0b1000_0100]
    assert heard[:, 1].max() == (1 << 23) - 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("input_bits = 24", "input_bits = 16"), "I2S carries two channels of 24 signed bits"),
        (("(?s)part = .*", SLOW), "set hardware.max_latency = 250"),
        (("150, gain_db = 0", "150, gain_db = 0.5"), "no detent of band1_gain_db"),
    ],
)
def test_a_core_that_does_not_suit_the_design_is_refused(change, message, tmp_path):
    script = Path(shutil.copy(SCRIPT, tmp_path))
    script.with_suffix(".toml").write_text(re.sub(*change, SCRIPT.with_suffix(".toml").read_text()))
    command = [sys.executable, script, "--fpga", "85F"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert done.returncode == 1 and re.fullmatch(f"error: .*{message}.*\n", done.stderr)
    assert not (tmp_path / "build").exists()
