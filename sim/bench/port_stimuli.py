"""What the bench adds for a core's ports: codes, padding, sideband, and the rest of the bus."""

from collections.abc import Iterator

import numpy as np

from iirforge.hdl.rtl.addresses import DATA_BITS, DATA_BYTES, Control, Status
from iirforge.hdl.rtl.ports import padded
from iirforge.model.sfg.graph import INPUT
from iirforge.quant.design import Design
from iirforge.sim.bench.program import (
    Action,
    BenchProgram,
    BenchTarget,
    Scene,
    step_type,
    word_bits,
)
from iirforge.sim.bench.rotation import rotate

_REGISTER = (1 << DATA_BITS) - 1


def for_the_ports(program: BenchProgram, design: Design, rng: np.random.Generator) -> BenchProgram:
    """Turn the scenes' signed values into codes, with random bits above and beside them."""
    hardware, coding, steps = design.hardware, design.coding(INPUT), program.steps
    codes = coding.encode(steps["sample"].astype(np.int64))
    if spare := padded(hardware, coding.bits) - coding.bits:
        codes = (
            codes % (1 << coding.bits) | rng.integers(1 << spare, size=codes.shape) << coding.bits
        )
    steps["sample"] = codes
    if hardware.tlast:
        steps["last"] = rng.integers(2, size=len(steps))
    if hardware.tuser_bits:
        steps["user"] = rng.integers(1 << hardware.tuser_bits, size=len(steps), dtype=np.uint64)
    if hardware.rotation:
        rotate(program, hardware, rng)
    return program


def with_odd_writes(scene: Scene, design: Design, rng: np.random.Generator) -> Scene:
    """Add to `scene` words that are too wide and, on a bus, strobes, clears and idle writes."""
    steps, words = scene.steps, scene.words
    used, widest = design.arithmetic.register.bits, word_bits(design)
    if words.dtype != object:
        widest = min(widest, 63)
    if 0 < used < widest:
        for i in np.flatnonzero(rng.random(len(steps)) < 0.1):
            words[i] |= 1 << int(rng.integers(used, widest))
    if design.hardware.control != "axi-lite":
        return scene
    places = rng.integers(1, len(steps) + 1, 1 + rng.binomial(len(steps), 0.05))
    writes = np.zeros(len(places), steps.dtype)
    writes["action"], writes["sink"] = Action.WORD, steps["sink"][0]
    writes["target"] = rng.choice(
        [BenchTarget.CONTROL, BenchTarget.CONTROL, BenchTarget.STATUS], len(places)
    )
    values = rng.integers(_REGISTER, size=len(places), endpoint=True)
    # When a sample in flight raises `saturated` depends on the schedule, so none is lowered here.
    values[writes["target"] == BenchTarget.STATUS] &= ~int(Status.SATURATED)
    steps, words = np.insert(steps, places, writes), np.insert(words, places, values.tolist())
    partial = rng.random(len(steps)) < 0.4
    steps["skipped"] = rng.integers(1 << DATA_BYTES, size=len(steps)) * partial
    return Scene(f"{scene.name}, with clears and byte strobes", steps, words)


def with_strobes_and_clears(scene: Scene) -> Scene:
    """Make each word leave out one byte, or all but one. Then add two writes that must not clear
    and one that must, each between two samples.
    """
    steps, clear = scene.steps, int(Control.CLEAR)
    words = np.flatnonzero(steps["action"] & Action.WORD)
    steps["skipped"][words] = np.resize([8, 4, 2, 1, 7, 11, 13, 14], len(words))
    samples = np.flatnonzero(steps["action"] & Action.SAMPLE)
    places = samples[len(samples) * np.arange(1, 4) // 4]
    steps["action"][places] |= np.uint8(Action.FENCE)
    writes = np.zeros(len(places), steps.dtype)
    writes["action"], writes["target"] = Action.WORD | Action.FENCE, BenchTarget.CONTROL
    writes["skipped"] = 0, 0b0001, 0b1110
    values = np.insert(scene.words, places, [_REGISTER & ~clear, _REGISTER, clear])
    return Scene("byte strobes and clears", np.insert(steps, places, writes), values)


def flag_writes(word_type: type, lanes: int) -> Iterator[Scene]:
    """Yield writes to an empty core that must leave `saturated` high, then one that lowers it."""
    for name, target, value, skipped in (
        ("a write to the other bits of STATUS", BenchTarget.STATUS, ~int(Status.SATURATED), 0),
        ("a write to the other bytes of STATUS", BenchTarget.STATUS, _REGISTER, 0b0001),
        ("a write to CONTROL", BenchTarget.CONTROL, ~int(Control.CLEAR), 0),
        ("a clear", BenchTarget.CONTROL, int(Control.CLEAR), 0),
        ("a write of 1 to SATURATED", BenchTarget.STATUS, int(Status.SATURATED), 0b1110),
    ):
        steps = np.zeros(1, step_type(lanes))
        steps["action"], steps["target"], steps["skipped"] = Action.WORD, target, skipped
        yield Scene(name, steps, np.array([value & _REGISTER], word_type))
