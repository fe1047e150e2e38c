"""What the bench plays into a core whose channels come in rotation, and so cannot be chosen."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from iirforge.quant.design import HardwareSettings
from iirforge.sim.bench.program import Action, BenchProgram, Records, Scene


def fewest_samples(hardware: HardwareSettings) -> int:
    """Count the samples that a run needs for the rotation to come round to channel 0 again."""
    return 4 * hardware.channels * hardware.rotation


def on_every_channel(
    write: Callable[[int], Iterator[Scene]], samples: int, channels: int
) -> Iterator[Scene]:
    """Yield the scenes that `write` makes for one channel, with each sample given to them all."""
    for scene in write(samples // channels):
        copies = np.where(_counted(scene.steps), channels, 1)
        steps = np.repeat(scene.steps, copies, axis=0)
        yield replace(scene, steps=steps, words=np.repeat(scene.words, copies))


def rotate(program: BenchProgram, hardware: HardwareSettings, rng: np.random.Generator) -> None:
    """Give each step the channel that the core must take it for, and end some packets early.

    A packet ends before the last channel only in a scene that stalls. The other scenes measure
    the rate or aim at a worst case, which a channel that missed its turn would spoil.
    """
    steps, channels = program.steps, hardware.channels
    counted = _counted(steps)
    stalling = [scene.steps["hold"].any() for scene in program.scenes]
    early = np.repeat(stalling, np.diff(program.ends, prepend=0)) & counted & hardware.tlast
    early &= rng.random(len(steps)) < 1 / min(4 * channels, 40)
    restarts = early | (steps["action"] & Action.RESET != 0)
    through = np.cumsum(counted)
    since = np.maximum.accumulate(np.where(restarts, through, 0))
    steps["channel"] = (through - counted - np.append(0, since[:-1])) % channels
    steps["last"] = early | steps["last"] & (steps["channel"] == channels - 1)


def _counted(steps: Records) -> Records:
    """Flag the steps whose sample the core accepts, which leaves out any offered in reset."""
    return steps["action"] & (Action.SAMPLE | Action.RESET) == Action.SAMPLE
