"""What a built core does to a tone, with its own coefficients and in its own form."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.sfg.graph import INPUT
from iirforge.quant import linear_form
from iirforge.quant.design import Design

_AT_ONCE = 4096
_MOST_ALIASES = 512
"""A grid follows no more than so many aliases or images on each side of the signal."""


def lead(design: Design) -> float:
    """Find the seconds by which an output's time is before that of the input that completes it."""
    total, period = Fraction(0), Fraction(1)
    for seam in design.arithmetic.graph.seams:
        total += (seam.down - 1) * period
        period /= seam.ratio
    return float(total) / design.arithmetic.register.sample_rate


def mixer_hertz(mixer: Design, word: int) -> float:
    """Find the frequency that a stage which is a mixer brings to 0 Hz, at its own `word`."""
    (_, step), *_ = linear_form.oscillations(mixer.arithmetic, word).values()
    return float(step) * mixer.arithmetic.register.sample_rate / mixer.beat


class BuiltResponse:
    """This is the response of `design` at one `word`."""

    def __init__(self, design: Design, word: int) -> None:
        self._design, self._word = design, word
        self._nodes = linear_form.nodes_at(design.arithmetic, word)
        self._step_rate = design.arithmetic.register.sample_rate / design.beat

    @cached_property
    def _shift(self) -> Fraction:
        """The cycles in a step of the input by which the mixers move a tone, upwards."""
        angles = linear_form.oscillations(self._design.arithmetic, self._word)
        total, rate = Fraction(0), Fraction(1)
        for stage in self._design.stages:
            if stage.is_mixer:
                total -= rate * angles[f"{stage.name}_{stage.arithmetic.angles[0]}"][1]
            rate *= stage.arithmetic.graph.ratio
        return total

    @property
    def centre(self) -> float:
        """This frequency of the input, in Hz, comes to 0 Hz."""
        return -float(self._shift) * self._step_rate

    @cached_property
    def middle(self) -> float:
        """This frequency of the input is at 0 Hz in the last filter that has the lowest rate."""
        design, total, found = self._design, 0.0, dict[float, float]()
        words = design.arithmetic.register.split(self._word)
        for stage, own in zip(design.stages, words, strict=True):
            if stage.is_mixer:
                total += mixer_hertz(stage, own)
            else:
                found[min(stage.arithmetic.register.sample_rate, stage.output_rate)] = total
        return found[min(found)] if found else total

    def at(self, hertz: Floats) -> Complexes:
        """Compute the response, with a last axis for the bands even if there is only one."""
        batches = np.array_split(hertz.ravel() / self._step_rate, 1 + hertz.size // _AT_ONCE)
        found = np.concatenate([self._at(cycles) for cycles in batches])
        return found.reshape(*hertz.shape, found.shape[-1])

    def _at(self, cycles: Floats) -> Complexes:
        design, graph = self._design, self._design.arithmetic.graph
        places = np.arange(design.beat)[:, None] / design.beat
        # I and Q are the real parts of the tone, and of -j times it.
        halves = np.array([1, -1j][: design.given.count])[:, None]
        lanes = np.exp(2j * np.pi * places * cycles)[:, None] * halves
        inputs = dict(zip(graph.inputs, np.concatenate(lanes), strict=True))
        outputs = np.zeros((graph.output_lanes, len(cycles)), complex)
        for shift, signals in linear_form.tones(self._nodes, cycles, inputs).items():
            if (shift - self._shift) % graph.ratio == 0:
                outputs += [signals.get(name, 0 * cycles) for name in graph.outputs]
        samples = outputs.reshape(design.beat, design.result.count, len(cycles))
        back = np.exp(-2j * np.pi * places * (cycles + float(self._shift)))
        mean = (samples * back[:, None]).mean(axis=0)
        if design.result.iq:
            mean = (mean[::2] + 1j * mean[1::2]) / design.given.count
        return np.asarray(mean.T)

    @cached_property
    def rates(self) -> tuple[float, float]:
        """These are the lowest and the highest sample rate in the core."""
        periods = [Fraction(1), *(node.period for node in self._nodes)]
        rate = self._design.arithmetic.register.sample_rate
        return rate / float(max(periods)), rate / float(min(periods))

    @cached_property
    def poles(self) -> Complexes:
        """List each pole as its rate of decay plus j times its frequency, both in Hz.

        Those of integrators are left out.
        """
        found = [np.zeros(0, complex)]
        for run, fed_back in linear_form.loops(self._nodes):
            if fed_back:
                a = linear_form.system(run, INPUT, {run[-1].name: 1})[:-1, :-1]
                z = 1 + np.linalg.eigvals(a - np.eye(len(a))).astype(complex)
                rate = self._step_rate / float(run[0].period)
                found.append(-np.log(z[(abs(z) > 1e-3) & (z != 1)]) * rate / (2 * np.pi))
        return np.concatenate(found)

    def grid(self, low: float, high: float) -> Floats:
        """Choose frequencies from `low` to `high` Hz that follow the poles, and their aliases."""
        turns = {tap.turns for node in self._nodes for tap in node.taps if tap.turns}
        centres = [
            0.0,
            self.middle,
            *(s * float(t) * self._step_rate for t in turns for s in (1, -1)),
        ]
        poles, (slowest, _) = np.unique(self.poles), self.rates
        widths = np.maximum(abs(poles.real), 1e-12 * slowest)
        near = poles.imag[:, None] + np.outer(widths, np.sinh(np.linspace(-6, 6, 97)))
        beats = self._step_rate * np.arange(-self._design.beat, self._design.beat + 1)
        offsets = np.unique([*centres, *beats[: len(beats) * (self._design.beat > 1)]])
        band = np.union1d(near[:, 32:65:16], np.linspace(-0.5, 0.5, 33) * slowest)
        band = np.append(band[:: 1 + len(band) // 96], 0)
        count = min(math.ceil((high - low) / slowest), _MOST_ALIASES)
        aliases = self.middle + slowest * np.arange(-count, count + 1)[:, None] + band
        parts = (np.add.outer(offsets, near), aliases, np.linspace(low, high, 2049))
        points = np.unique(np.concatenate([part.ravel() for part in parts]))
        return points[(low <= points) & (points <= high)]
