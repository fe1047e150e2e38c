"""Predicts each rounding's noise from the graph, and measures it on the integer model.

The model runs on full-scale white noise. Each sum's actual rounding error is recovered from the
trace, exactly, and passed through the transfer from that sum to the output. By linearity those
contributions add up to the difference between the core's output and exact arithmetic.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.sfg.statespace import LAST, Lanes, StateSpace
from iirforge.model.transfer import evaluate
from iirforge.model.transfer.conditioning import conditioned
from iirforge.model.tuning.register import Codes
from iirforge.quant.analysis.gains import gains
from iirforge.quant.analysis.rounding import Errors
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.formats import Rounding
from iirforge.sim.bitexact.channel import squeezed
from iirforge.sim.bitexact.exact_distance import largest_roundings
from iirforge.sim.bitexact.probe import Probe
from iirforge.studies.dut import CoreUnderTest, Tables, rows

AGREEMENT_DB = 1.0
_TIME_CONSTANTS, _FEWEST_TIME_CONSTANTS, _MOST_BLOCKS = 400, 8, 8
_MOST_VALUES = 6_000_000
"""One block has at most this many samples times nodes, which bounds a measurement's memory."""


def errors_of(arithmetic: Arithmetic) -> Errors:
    """Describe each sum's error by the rounding that its format really has."""
    graph = arithmetic.graph
    formats = [arithmetic.formats[node.name] for node in graph.sums]
    step = 2.0 ** -np.array([form.frac_bits for form in formats])
    fine = step * 2.0 ** -np.array([arithmetic.addition(node).drop for node in graph.sums])
    nearest = np.array([form.rounding is Rounding.NEAREST for form in formats]) & (fine < step)
    mean = np.where(nearest, fine / 2, (fine - step) / 2)
    return Errors(largest_roundings(arithmetic), mean, (step**2 - fine**2) / 12, graph.output_lanes)


def budget(dut: CoreUnderTest, word: int, seed: int, *, brief: bool = False) -> Tables:
    """Make a row of "noise_sites" for each sum that rounds, and one of "noise" for them all.

    A `brief` run is only as long as the total needs: the output's own rounding settles at once.
    Where a core has several outputs, the noise is the last one's.
    """
    arithmetic, lsb = dut.design.arithmetic, dut.lsb
    graph, errors = arithmetic.graph, errors_of(arithmetic)
    paths = gains(dut.settling, arithmetic.law, dut.word_set([word]), fixed=dut.structured)
    powers, offsets = paths.power[-1] * errors.variance, paths.dc[-1] * errors.mean
    predicted = float(powers.sum() + offsets.sum() ** 2)
    inner = 1 - powers[-1] / predicted if brief and predicted else 1
    run = _Measurement(dut, word, seed, max(_FEWEST_TIME_CONSTANTS, _TIME_CONSTANTS * inner))

    sites = []
    for i in np.flatnonzero(errors.worst).tolist():
        difference = _db(run.powers[i], powers[i])
        sites += rows(
            word=word,
            node=graph.sums[i].name,
            frac_bits=arithmetic.formats[graph.sums[i].name].frac_bits,
            predicted_lsb=math.sqrt(powers[i]) / lsb,
            measured_lsb=math.sqrt(run.powers[i]) / lsb,
            difference_db=difference,
            predicted_offset_lsb=offsets[i] / lsb,
            measured_offset_lsb=run.offsets[i] / lsb,
            bound_lsb=paths.l1[-1, i] * errors.worst[i] / lsb,
            note=""
            if abs(difference) <= AGREEMENT_DB
            else run.site_reason(i, difference, errors.variance[i]),
        )
    measured = run.power + run.offsets.sum() ** 2
    difference, note = _db(measured, predicted), ""
    if abs(difference) > AGREEMENT_DB or run.saturated:
        note = run.total_reason(powers, offsets, errors.variance)
    total = rows(
        word=word,
        predicted_lsb=math.sqrt(predicted) / lsb,
        measured_lsb=math.sqrt(measured) / lsb,
        difference_db=difference,
        measured_offset_lsb=run.offsets.sum() / lsb,
        bound_lsb=paths.l1[-1] @ errors.worst / lsb,
        samples=run.samples * dut.design.beat,
        note=note,
    )
    return {"noise": total, "noise_sites": sites}


def _db(power: float, reference: float) -> float:
    return 10 * math.log10(max(power, 1e-300) / max(reference, 1e-300))


class _Measurement:
    """A run measures, at the output, each site's `powers` and `offsets` and their joint `power`."""

    def __init__(self, dut: CoreUnderTest, word: int, seed: int, time_constants: float) -> None:
        arithmetic = dut.design.arithmetic
        graph = arithmetic.graph
        self.names = [node.name for node in graph.sums]
        self.time_constant = dut.time_constant(word)
        wanted = max(1 << 15, time_constants * self.time_constant)
        most = _MOST_VALUES // (len(self.names) + len(arithmetic.graph.delays) // 2)
        self.length = length = 1 << min(math.ceil(math.log2(wanted)), most.bit_length() - 1)
        blocks = min(math.ceil(wanted / length), _MOST_BLOCKS)
        self.samples = blocks * length

        system = conditioned(dut.system(word)) if dut.structured else dut.system(word)
        transfers = _transfers(system.select(Lanes.of(graph).errors, LAST), length)
        # One standard deviation of each site's estimate: few bins carry a narrow filter's power.
        spreads = [
            (abs(g[1:]) ** 4).sum() / ((abs(g[1:]) ** 2).sum() ** 2 + 1e-300) for g in transfers
        ]
        self.scatter_db = 10 / math.log(10) * np.sqrt(np.array(spreads) / blocks)
        self.powers, self.offsets, self.variances, self.still = np.zeros((4, len(self.names)))
        self.power, self.saturated = 0.0, list[str]()

        generator, loudest = np.random.default_rng([seed, word]), dut.loudest
        oldest = max((graph.age(delay.name) for delay in graph.delays), default=1)
        probe, before = Probe(arithmetic), {name: [0] * oldest for name in arithmetic.formats}
        expected = (*graph.outputs, *dut.clamps)
        for _ in range(blocks):
            x = generator.integers(
                -loudest - 1, loudest, (length, graph.input_lanes), endpoint=True
            )
            trace = probe.run(squeezed(x), dut.retune(0, word))
            trace |= dict(zip(graph.inputs, x.T, strict=True))
            total = np.zeros(length // 2 + 1, complex)
            for i, error in enumerate(_roundings(arithmetic, dut.codes(word), trace, before)):
                spectrum = np.fft.rfft(error) * transfers[i] / length
                total += spectrum
                self.powers[i] += _power(spectrum) / blocks
                self.offsets[i] += spectrum[0].real / blocks
                self.variances[i] += error.var() / blocks
                self.still[i] += np.mean(abs(np.diff(trace[self.names[i]])) <= 1) / blocks
            self.power += _power(total) / blocks
            for name, values in trace.items():
                limits = arithmetic.formats[name]
                before[name] = np.clip(values[-oldest:], *limits.ends).tolist()
                clipped = values.min() < limits.lowest or values.max() > limits.highest
                if clipped and name not in (*expected, *self.saturated):
                    self.saturated.append(name)

    def site_reason(self, i: int, difference_db: float, variance: float) -> str:
        """Say which assumption of the white-noise model fails at sum `i`."""
        if self.length < _FEWEST_TIME_CONSTANTS * self.time_constant:
            return (
                f"the filter's time constant, {self.time_constant:.3g} samples, is too long "
                f"to measure in blocks of {self.length}"
            )
        if not self.variances[i]:
            return "at this word the bits that it drops never change"
        if abs(difference_db) < 3 * self.scatter_db[i]:
            return (
                f"within the scatter of a run of {self.samples} samples through so narrow a band, "
                f"{self.scatter_db[i]:.1f} dB rms"
            )
        if self.still[i] > 0.5:
            return (
                f"it moves by a step or less in {self.still[i]:.0%} of samples, so its error "
                "follows the signal and is not white"
            )
        if abs(spread := _db(self.variances[i], variance)) > AGREEMENT_DB / 2:
            return (
                f"its error is not uniform over the step: the variance is off by {spread:+.1f} dB"
            )
        return "its error has the predicted variance but is not white: it repeats between samples"

    def total_reason(self, powers: Floats, offsets: Floats, variances: Floats) -> str:
        if self.saturated:
            return f"{', '.join(self.saturated)} saturated, and no figure here counts that error"
        shifted = self.offsets.sum() ** 2 - offsets.sum() ** 2
        shared, own = self.power - self.powers.sum(), self.powers - powers
        if abs(shifted) > max(abs(shared), abs(own.sum())):
            name = self.names[np.argmax(abs(self.offsets - offsets))]
            return (
                f"the mean error of {name} is not that of evenly spread low bits, and the "
                "filter's gain at DC makes an offset of it"
            )
        if abs(shared) > abs(own.sum()):
            return (
                "the sites' errors are correlated, and the model takes them as independent: "
                f"together they make {_db(self.power, self.powers.sum()):+.1f} dB of their sum"
            )
        i = int(np.argmax(own * np.sign(own.sum())))
        reason = self.site_reason(i, _db(self.powers[i], powers[i]), variances[i])
        return f"{self.names[i]}: {reason}"


def _power(spectrum: Complexes) -> float:
    """Return the variance of a real signal of even length, given half of its spectrum."""
    squares = abs(spectrum[1:]) ** 2
    return float(2 * squares.sum() - squares[-1])


def _transfers(system: StateSpace, length: int) -> list[Complexes]:
    """Return the transfer from each sum to the output, on a transform of `length` samples."""
    a, b, c, d = (matrix[0] for matrix in system)
    dc = (d + c @ evaluate.of_states(a, b, 0.0).real)[0]
    while len(c) < length:
        c, a = np.vstack([c, c @ a]), a @ a
    transfers = [np.fft.rfft(np.append(d[0, i], c[:-1] @ b[:, i])) for i in range(b.shape[1])]
    for transfer, gain in zip(transfers, dc, strict=True):
        transfer[0] = gain
    return transfers


def _roundings(
    arithmetic: Arithmetic,
    codes: Codes,
    trace: Mapping[str, NDArray[Any]],
    before: Mapping[str, list[int]],
) -> Iterator[Floats]:
    """Recover each sum's rounding error. `before` has the values just ahead of the `trace`."""
    graph, weights = arithmetic.graph, arithmetic.law.integers(codes)

    def operand(name: str) -> NDArray[Any]:
        origin, limits = graph.origin(name), arithmetic.format(name)
        values = trace[origin]
        if limits.saturates:
            values = np.clip(values, *limits.ends)
        if origin != name:
            values = np.roll(values, age := graph.age(name))
            values[:age] = before[origin][-age:]
        return values

    for node in graph.sums:
        addition = arithmetic.addition(node)
        parts = [(trace[node.name], 1 << addition.drop)]
        for term, shift in addition.terms:
            weight = int(weights[term.coefficient][0]) if term.coefficient else 1
            parts.append((operand(term.source), -term.sign * weight << shift))
        if addition.drop > 62 or any(values.dtype == object for values, _ in parts):
            error = np.sum([values.astype(object) * factor for values, factor in parts], axis=0)
        else:
            # The products may pass 64 bits, but the error does not, so it survives their wrapping.
            wrapped = [v.view(np.uint64) * np.uint64(factor % (1 << 64)) for v, factor in parts]
            error = np.sum(wrapped, axis=0).view(np.int64)
        yield error.astype(float) * 2.0 ** -(
            arithmetic.formats[node.name].frac_bits + addition.drop
        )
