"""Measures the noise of a core with a mixer or a change of rate, against a finer copy of itself.

Such a core has no one linear system through which to follow each rounding. The copy has the same
coefficients and angles, and more fraction bits in every other node. So the two outputs differ by
the core's own roundings.
"""

import math
from dataclasses import replace

import numpy as np

from iirforge.model.arrays import Integers
from iirforge.model.sfg.graph import INPUT
from iirforge.quant.built_response import BuiltResponse
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.linear_form import driving_angles
from iirforge.sim.bitexact.span_channel import channel_maker
from iirforge.sim.bitexact.weights import word_array
from iirforge.studies.dut import CoreUnderTest, Tables, rows
from iirforge.studies.noise import AGREEMENT_DB

_FINER = 12
_OUTPUTS, _FEWEST_OUTPUTS, _MOST_SAMPLES, _BLOCK = 1 << 14, 64, 1 << 21, 1 << 16
"""A run has the first number of outputs, or fewer if a rate would need over `_MOST_SAMPLES`."""


def _finer(arithmetic: Arithmetic) -> Arithmetic:
    formats, angles = dict(arithmetic.formats), driving_angles(arithmetic)
    for name, form in arithmetic.formats.items():
        if name not in angles:
            limits = form.limits and (form.limits[0] << _FINER, form.limits[1] << _FINER)
            bits, frac_bits = form.bits + _FINER, form.frac_bits + _FINER
            formats[name] = replace(form, bits=bits, frac_bits=frac_bits, limits=limits)
    return replace(arithmetic, formats=formats)


def measured(dut: CoreUnderTest, word: int, seed: int) -> Tables:
    """Make the row of "noise" for `word`. Where a core has several outputs, it is the last's."""
    design, built = dut.design, dut.design.arithmetic
    graph, response = built.graph, BuiltResponse(design, word)
    core, exact = channel_maker(built)(), channel_maker(_finer(built))()
    slowest, fastest = response.rates
    seconds = max(min(_OUTPUTS / slowest, _MOST_SAMPLES / fastest), _FEWEST_OUTPUTS / slowest)
    step_rate = built.register.sample_rate / design.beat
    steps, block = math.ceil(seconds * step_rate), math.ceil(_BLOCK / math.ceil(graph.ratio))
    generator, errors = np.random.default_rng([seed, word]), []
    for start in range(0, steps, block):
        x = _signal(dut, generator, start, min(block, steps - start), response.middle)
        retune = np.zeros(1, np.int64), word_array([word])
        y, finer = core.run(x, *retune), exact.run(x << _FINER, *retune)
        errors.append(((y << _FINER) - finer).reshape(len(y), graph.output_lanes)[:, -1])
    error = np.concatenate(errors) / 2.0**_FINER
    rms, predicted = math.sqrt(np.mean(error**2)), design.certificate["noise"].worst
    difference, note = 20 * math.log10(max(rms, 1e-150) / max(predicted, 1e-150)), ""
    if core.saturated:
        note = "a node or the output saturated, and no figure here counts that error"
    elif abs(difference) > AGREEMENT_DB:
        settles = 2 * np.pi * abs(response.poles.real).min(initial=np.inf) * seconds > 8
        note = "the prediction is for the worst word, and takes every rounding as white"
        note = note if settles else f"a run of {seconds:.3g} s is too short for so slow a filter"
    total = rows(
        word=word,
        predicted_lsb=predicted,
        measured_lsb=rms,
        difference_db=difference,
        measured_offset_lsb=error.mean(),
        bound_lsb=design.certificate["rounding"].worst,
        samples=steps * design.beat,
        note=note,
    )
    return {"noise": total}


def _signal(
    dut: CoreUnderTest, generator: np.random.Generator, start: int, steps: int, hz: float
) -> Integers:
    """Make white noise on a tone at `hz`, since a narrow band would pass little of the noise."""
    design, coding = dut.design, dut.design.coding(INPUT)
    times = (start * design.beat + np.arange(steps * design.beat)) / dut.register.sample_rate
    tone = np.exp(2j * np.pi * (hz * times + 0.1))
    level = np.stack([tone.real, tone.imag][: design.given.count], axis=1).reshape(steps, -1) / 4
    noise = generator.uniform(-1, 1, level.shape)
    if coding.bits == 1:
        return coding.decode((level + noise > 0).astype(np.int64))
    return np.rint((level + noise / 4) * 2.0**coding.format.frac_bits).astype(np.int64)
