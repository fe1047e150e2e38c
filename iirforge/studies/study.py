"""`iirforge.study` checks its options, runs the jobs, and returns their tables as a `Study`."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING

from iirforge.core import Core
from iirforge.flow import structuring
from iirforge.io.files import write_together
from iirforge.model import progress
from iirforge.model.errors import InputError
from iirforge.model.tuning.kinds import FreeFilter
from iirforge.quant.design import Design
from iirforge.quant.search.tables import MOST_BITS
from iirforge.quant.starting import from_zero
from iirforge.spec.specification import SpecLike, as_spec
from iirforge.studies import executing, executors
from iirforge.studies.agenda import Agenda
from iirforge.studies.chain_dut import whole
from iirforge.studies.dut import CoreUnderTest, Tables
from iirforge.studies.findings import sorted_out
from iirforge.studies.journal import Journal
from iirforge.studies.methods import METHODS
from iirforge.studies.row_arrays import Table, as_csv
from iirforge.studies.structure_study import STRUCTURES, obstacle

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE = "study.html"
_STILL = (
    "A study leaves out tuning.glide and tuning.track: its words jump, and its sizes are those of "
    "the filter alone."
)


class Study:
    """`iirforge.study` returns this. docs/studies.md lists the tables and the figures."""

    def __init__(self, dut: CoreUnderTest, found: Tables, seed: int, built: Design) -> None:
        self._tables, self._findings = sorted_out(dut, found)
        self._seed, self._built = seed, built

    def __repr__(self) -> str:
        return f"<Study of {self._built.name}>"

    @property
    def core(self) -> Core:
        """This is the core that was studied, as `iirforge.build` gives it."""
        return Core(self._built)

    @property
    def tables(self) -> Mapping[str, Table]:
        """The tables are NumPy structured arrays: `study.tables["noise"]["measured_lsb"]`.

        A table that does not apply, such as the transients of a fixed filter, is empty. A chain's
        tables have a column `stage`, which is empty in the rows of the whole core.
        """
        return MappingProxyType(self._tables)

    @property
    def notes(self) -> tuple[str, ...]:
        """These sentences say which structure to take, what the figures are of, and why any table
        is left empty.
        """
        return tuple(note for each in self._findings for note in each.notes)

    def figure(self, name: str, stage: str | None = None) -> Figure:
        """Draw a new Matplotlib figure, which pyplot does not know of: `study.figure("pareto")`.

        In a chain it is of the whole core, unless a `stage` is named.
        """
        from iirforge.studies import figures

        parts = {each.stage or None: each for each in self._findings}
        stages = ", ".join(filter(None, parts))
        if not isinstance(stage, str | None) or stage not in parts:
            has = f"the stages {stages}" if stages else "no stages"
            raise InputError(f"this core has {has}, so there is no figure of {stage!r:.60}")
        dut, tables = parts[stage].dut, parts[stage].tables
        if name not in (names := figures.available(dut, tables)):
            whose = f"the stage {stage}" if stage else "this study"
            others = f"; each stage has others: give stage as one of {stages}" * bool(dut.stages)
            raise InputError(
                f"{whose} has the figures {', '.join(names)}, not {name!r:.60}{others}"
            )
        return figures.draw(name, dut, tables)

    def save(self, directory: str | PathLike[str]) -> None:
        """Write `study.html` and a CSV file for each table: all of them, or none."""
        from iirforge.studies.study_page import page

        progress.report("Drawing the page")
        texts = {f"{name}.csv": as_csv(array) for name, array in self._tables.items()}
        texts[PAGE] = page(self._built, self._findings, self._seed)
        write_together(Path(directory), texts)


def study(
    spec: SpecLike,
    *,
    tunings: int = 9,
    trials: int = 200,
    coefficient_bits: Iterable[int] | None = None,
    state_bits: Iterable[int] | None = None,
    methods: Iterable[str] = METHODS,
    structures: Iterable[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Study:
    """Build `spec`, and study its sensitivity, word lengths, noise, retuning and tuning method.

    `tunings` words are studied, with `trials` Monte Carlo draws at each. The sweep takes every
    pair of `coefficient_bits` and `state_bits`, by default some widths around the build's own.
    `methods` are compared side by side: any of "exact", "equal", "mnr" and "direct".
    So are the `structures` of a fixed filter, at each of `coefficient_bits`: by default, all that
    `filter.structure` can name.

    The jobs run on `workers` local processes (by default one a core; 1 is this process), on your
    own `executor`, or on the Dask cluster at the address `scheduler`. The results are the same.
    Finished jobs are kept in the file `checkpoint`, and a later call takes them from there.
    """
    tunings, trials = _whole("tunings", tunings, 1, 10**4), _whole("trials", trials, 1, 10**7)
    seed = _whole("seed", seed, 0, 2**63)
    coefficients = _widths("coefficient_bits", coefficient_bits, MOST_BITS)
    states = _widths("state_bits", state_bits, 128)
    compared = _among("methods", methods, METHODS)
    built_as = _among("structures", STRUCTURES if structures is None else structures, STRUCTURES)
    pool = _pool(workers, executor, scheduler)
    spec = as_spec(spec)
    if spec.data.input_bits == 1 and spec._each_stage[0].filter:
        raise InputError(
            "a study measures with tones and noise of several levels, which a 1-bit input cannot "
            "carry: study the filter with data.input_bits = 16"
        )
    planned, design = structuring.plan(spec)
    if spec.tuning.glide or any(own.tuning.track for own in spec._filters):
        design = replace(design, notes=(*design.notes, _STILL))
    variables = [v for v, own in zip(planned, spec._each_stage, strict=True) if own.filter]
    if not variables and (coefficients or states):
        raise InputError(
            "this chain has no filter whose word lengths could be swept: leave them out"
        )
    if coefficients and all(isinstance(variable, FreeFilter) for variable in variables):
        raise InputError(
            "coefficient_bits does not apply to a tuned equaliser or a loadable core, which "
            "computes its coefficients: leave it out, and vary filter.accuracy_db"
        )
    dut = whole(spec, planned, from_zero(design))
    if structures is not None and built_as and all(map(obstacle, [dut, *dut.stages.values()])):
        raise InputError(
            f"structures does not apply to this core, since {obstacle(dut)}: leave it out, or "
            "study a fixed, real filter"
        )
    jobs = Agenda(tunings, trials, coefficients, states, compared, built_as, seed).jobs(dut)
    journal = Journal(None if checkpoint is None else Path(checkpoint))
    return Study(dut, executing.run(dut, jobs, pool, journal), seed, design)


def _pool(
    workers: int | None, executor: Executor | None, scheduler: str | None
) -> AbstractContextManager[Executor | None]:
    choices = {"workers": workers, "executor": executor, "scheduler": scheduler}
    if len(given := [name for name, value in choices.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(given)} each say where the jobs run: give only one")
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise InputError(f"executor must be a concurrent.futures one, not {executor!r:.60}")
        return executors.Borrowed(executor)
    if scheduler is not None:
        return executors.cluster(scheduler)
    return executors.local(None if workers is None else _whole("workers", workers, 1, 1024))


def _whole(name: str, value: int, least: int, most: int) -> int:
    try:
        if not isinstance(value, bool) and least <= operator.index(value) <= most:
            return operator.index(value)
    except TypeError:
        pass
    raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r:.60}")


def _among(option: str, given: Iterable[str], known: tuple[str, ...]) -> list[str]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if unknown := [name for name in listed if not isinstance(name, str) or name not in known]:
        raise InputError(f"{option} are {', '.join(known)}, not {unknown[0]!r:.60}")
    return [name for name in known if name in listed]


def _widths(name: str, given: Iterable[int] | None, most: int) -> list[int]:
    if given is None:
        return []
    listed = list(given) if isinstance(given, Iterable) else [given]
    if not listed:
        raise InputError(f"{name} is empty: give some widths, or leave it out")
    return sorted({_whole(f"each of {name}", bits, 2, most) for bits in listed})
