"""Sorts a study's rows into the findings of the whole core and of each stage of a chain."""

from collections.abc import Mapping
from dataclasses import dataclass

from iirforge.studies import structure_answer, wordlength
from iirforge.studies.chain_dut import OF_THE_WHOLE
from iirforge.studies.dut import CoreUnderTest, Row, Tables
from iirforge.studies.row_arrays import Table, as_rows, table

TABLES = (
    *("tunings", "sensitivity", "coefficients", "magnitude", "poles", "edges", "monte_carlo"),
    *("word_lengths", "state_noise", "noise", "noise_sites", "limit_cycles"),
    *("transients", "transient_envelopes", "pumping", "attacks", "methods", "method_noise"),
    *("structure_summary", "structures", "structure_responses", "structure_poles"),
)


@dataclass(frozen=True)
class Findings:
    """These are the tables of one `stage`, or of the whole core if that is empty."""

    stage: str
    dut: CoreUnderTest
    tables: Mapping[str, Table]

    @property
    def omitted(self) -> dict[str, str]:
        """Say why tables are empty, apart from those that a stage leaves to the whole core."""
        others = OF_THE_WHOLE if self.stage else ()
        return {name: why for name, why in self.dut.omitted.items() if name not in others}

    @property
    def answer(self) -> list[str]:
        """These sentences say which structure to take and why, if any were compared."""
        summaries = as_rows(self.tables["structure_summary"])
        return structure_answer.answer(summaries) if summaries else []

    @property
    def notes(self) -> list[str]:
        sentences = dict.fromkeys([*self.answer, *self.dut.remarks, *self.omitted.values()])
        return [f"{self.stage}: " * bool(self.stage) + each for each in sentences]


def sorted_out(dut: CoreUnderTest, found: Tables) -> tuple[dict[str, Table], list[Findings]]:
    """Return the tables with every row, and then the findings of the whole and of each stage."""
    parts, every = [], {name: list[Row]() for name in TABLES}
    for stage, part in {"": dut, **dut.stages}.items():
        own = {n: [r for r in found.get(n, []) if r.get("stage", "") == stage] for n in TABLES}
        if points := own["word_lengths"]:
            own["word_lengths"] = wordlength.with_front(points, points[0]["mask_share"])
        summaries = own["structure_summary"]
        own["structure_summary"] = structure_answer.ranked(summaries, dut.design.hardware)
        parts.append(Findings(stage, part, {name: table(own[name]) for name in TABLES}))
        for name in TABLES:
            every[name] += own[name]
    return {name: table(rows) for name, rows in every.items()}, parts
