"""Lists the jobs of a study: which questions are asked of which core."""

from dataclasses import dataclass, replace

from iirforge.quant.search.tables import MOST_BITS
from iirforge.studies import (
    noise,
    nonlinear,
    retuning_study,
    sensitivity,
    structure_study,
    whole_noise,
    wordlength,
)
from iirforge.studies.dut import CoreUnderTest, DesignUnderTest, Tables
from iirforge.studies.executing import StudyTask
from iirforge.studies.methods import compare


@dataclass(frozen=True)
class Agenda:
    """These are the options of `iirforge.study`, checked. Empty widths stand for the defaults."""

    tunings: int
    trials: int
    coefficient_bits: list[int]
    state_bits: list[int]
    methods: list[str]
    structures: list[str]
    seed: int

    def jobs(self, dut: CoreUnderTest) -> list[StudyTask]:
        """List the longest jobs first, so that no worker is left alone with one at the end."""
        words, seed = dut.tunings(self.tunings), self.seed
        measure = whole_noise.measured if dut.design.arithmetic.in_spans else noise.budget
        asked = {
            "methods": [],
            "structures": [],
            "attacks": [StudyTask(retuning_study.attacks, (seed,))],
            "noise": [StudyTask(measure, (word, seed)) for word in words],
            "limit_cycles": [StudyTask(nonlinear.limit_cycles, (word, seed)) for word in words],
            "tunings": [StudyTask(_tunings, (words,))],
        }
        if isinstance(dut, DesignUnderTest):
            compared = filter(dut.comparable, self.methods)
            asked["methods"] = [StudyTask(compare, (method, seed)) for method in compared]
            asked |= self._of_filter(dut, words)
        jobs = _applying(dut, asked)
        for name, stage in dut.stages.items():
            own = _applying(stage, self._of_filter(stage, stage.tunings(self.tunings)))
            jobs += (replace(job, stage=name) for job in own)
        return jobs

    def _of_filter(self, dut: DesignUnderTest, words: list[int]) -> dict[str, list[StudyTask]]:
        seed, widest = self.seed, wordlength.coefficient_bits(dut)
        widths = self.coefficient_bits or range(max(widest - 8, 2), min(widest + 4, MOST_BITS) + 1)
        built = wordlength.state_bits(dut.design.arithmetic)
        states = self.state_bits or [b for b in range(built - 14, built + 5, 2) if b >= 2]
        states = [built] if "state_noise" in dut.omitted else sorted({built, *states})
        measured = () if "state_measurement" in dut.omitted else states
        compared = () if structure_study.obstacle(dut) else self.structures
        rounded = self.coefficient_bits or [*structure_study.WIDTHS]
        return {
            "structures": [
                StudyTask(structure_study.side_by_side, (name, rounded, seed)) for name in compared
            ],
            "word_lengths": [StudyTask(wordlength.sweep, (wordlength.SEARCHED, states, words))],
            "coefficient_bits": [StudyTask(wordlength.sweep, (b, states, words)) for b in widths],
            "monte_carlo": [
                StudyTask(sensitivity.monte_carlo, (word, self.trials, seed)) for word in words
            ],
            "state_noise": [StudyTask(wordlength.measured, (bits, seed)) for bits in measured],
            "transients": [
                StudyTask(nonlinear.transient, jump) for jump in nonlinear.jumps(dut, words)
            ],
            "sensitivity": [StudyTask(sensitivity.sensitivity, (word,)) for word in words],
            "tunings": [StudyTask(_tunings, (words,))],
        }


def _applying(dut: CoreUnderTest, asked: dict[str, list[StudyTask]]) -> list[StudyTask]:
    return [job for name, jobs in asked.items() if name not in dut.omitted for job in jobs]


def _tunings(dut: CoreUnderTest, words: list[int]) -> Tables:
    return {"tunings": [{"word": word, "setting": dut.label(word)} for word in words]}
