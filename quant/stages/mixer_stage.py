"""A mixer is outside every loop, so its tables' greatest values bound it for any words."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from iirforge.model.sfg.graph import Builder, lane_names
from iirforge.model.sfg.parts import Parts
from iirforge.model.structures import mixer
from iirforge.model.tuning.oscillator import FREQUENCY, OFFSET_BITS, PHASE_DEG, Oscillator
from iirforge.quant.analysis.certificate import Certificate, Check
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.prover import Prover, without_memory
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import FixedFormat, Overflow
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.oscillator_tables import OscillatorTables, oscillator_tables
from iirforge.quant.stages.framing import preceded
from iirforge.quant.stages.stage import Quantised, Stage


class MixerStage(Stage):
    def __init__(
        self, oscillator: Oscillator, given: Parts, result: Parts, beat: int, goals: Goals
    ) -> None:
        super().__init__(mixer.mixing(given, result, beat), oscillator.register, goals)
        self._oscillator, self._iq, self._beat = oscillator, given.iq, beat

    @cached_property
    def _turning(self) -> dict[str, Coefficient]:
        """The step, and any offset, in turns. Each is a constant, or one plus its field's code."""
        own, found = self._oscillator, {}
        if own.span:
            field, first = self.register.field(FREQUENCY), own.step(own.span[0])
            bits = max(abs(first), abs(first + field.highest)).bit_length() + 1
            found[mixer.STEP] = Coefficient(
                bits, own.step_bits, (first,), FREQUENCY, (1,), field.bits
            )
        else:
            step, frac_bits = own.step(own.hz), own.step_bits
            while step % 2 == 0 and frac_bits > 2:
                step, frac_bits = step // 2, frac_bits - 1
            found[mixer.STEP] = Coefficient(max(2, abs(step).bit_length() + 1), frac_bits, (step,))
        if own.tunes_phase:
            # The code 0 is a whole turn, which is no offset.
            found[mixer.OFFSET] = Coefficient.of_code(PHASE_DEG, OFFSET_BITS + 1, OFFSET_BITS)
        return found

    @cached_property
    def _tables(self) -> OscillatorTables:
        phase_bits = max(each.frac_bits for each in self._turning.values())
        return oscillator_tables(self._oscillator.spur_db, phase_bits, min(self.goals.multiplier))

    def fit(self) -> tuple[Law, Certificate]:
        own, found, coefficients = self._oscillator, self._tables, dict(self._turning)
        names = (lane_names(each, self._beat) for each in (mixer.ANGLE, mixer.COSINE, mixer.SINE))
        for angle, *waves in zip(*names, strict=True):
            coefficients |= zip(waves, found.of(angle), strict=True)
        step = math.ldexp(own.sample_rate, -own.step_bits)
        error = step / 2 if own.span else abs(own.step(own.hz) * step - own.hz)
        how = "every word and " * bool(self.register.fields) + f"all {1 << found.angle_bits} angles"
        check = partial(Check, word=self.register.reset, every_word=True, coverage=how)
        checks = (
            check("spurs", found.spur_db, own.spur_db, "dB", found.spur_db >= own.spur_db),
            check("frequency", error, None, "Hz", True),
            check("gain", -20 * math.log10(found.amplitude - found.error), None, "dB", True),
        )
        return Law(coefficients), Certificate(checks, {})

    def prove(self) -> Prover:
        codes = {field.name: np.array([field.reset]) for field in self.register.fields}
        most = self._tables.most_of_both if self._iq else self._tables.most
        prover = without_memory(
            self.graph, most, WordSet(self.register, codes, True, "every angle")
        )
        prover.how = "since the mixer is outside every loop"
        return prover

    def completed(self, arithmetic: Arithmetic, certificate: Certificate) -> Quantised:
        front, formats = Builder(self.graph.input_lanes), {}
        mixer.add_angles(front, self._beat, offset=self._oscillator.tunes_phase)
        for node in front.sums:
            phase = node.name.startswith(mixer.PHASE)
            bits = self._turning[mixer.STEP].frac_bits if phase else self._tables.angle_bits
            formats[node.name] = FixedFormat(bits, bits, overflow=Overflow.WRAP)
        arithmetic, certificate = preceded(arithmetic, certificate, front, front.inputs, formats)
        return replace(arithmetic, law=self.law.part(arithmetic.graph.coefficients)), certificate
