"""The floating-point filter of a specification, before any word length is chosen."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from iirforge.flow import designing, loading
from iirforge.flow.rate_candidates import oscillator
from iirforge.flow.sweeps import swept
from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError, in_stage
from iirforge.model.sfg.graph import Graph
from iirforge.model.sfg.pairs import I_AND_Q, Pair, paired, twins
from iirforge.model.sfg.parts import Parts
from iirforge.model.sfg.series import Naming, in_series, node_names
from iirforge.model.structures import pid
from iirforge.model.structures.sections import second_order_sections
from iirforge.model.transfer import roots
from iirforge.model.transfer.allpass import Array, Mapping
from iirforge.model.transfer.roots import Zpk
from iirforge.model.tuning import level
from iirforge.model.tuning.kinds import BankFilter, Controller
from iirforge.model.tuning.reference import Reference
from iirforge.model.tuning.register import GAIN, Codes, Register
from iirforge.model.tuning.variable import VariableFilter
from iirforge.spec.specification import Spec, SpecLike, as_spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike


class _FloatStage:
    """One filter in floating point, with its overall gain."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.job = spec, spec._job()
        if (designed := designing.design(self.job)) is None:
            variable = next(designing.candidates(replace(self.job, prototypes=()), None))
            if not self.job.prototypes:
                self.variable = variable
            sos = second_order_sections(variable.network, variable.values(variable.nominal))
            designed = designing.Designed(sos)
        self.designed = designed

    @cached_property
    def variable(self) -> VariableFilter:
        return next(designing.candidates(self.job, self.designed))

    @property
    def order(self) -> int:
        if self.job.tuner:
            return len(roots.from_sos(self.designed.sos).poles)
        variable = self.variable
        return variable.mask.orders[0] if isinstance(variable, BankFilter) else variable.order

    @cached_property
    def register(self) -> Register:
        register, span = self.variable.register, self.spec.tuning._gain
        return level.in_register(register, level.field(span)) if span else register

    def values(self, codes: Codes) -> dict[str, Floats]:
        values = self.variable.values(codes)
        if GAIN in codes:
            values[level.LEVEL] = level.level(self.register.field(GAIN), codes[GAIN])
        return values

    def sos(self, word: int | None, band: str | None) -> Array:
        if word is None and band is None:
            return self.designed.sos.copy()
        values = self.variable.values(self.variable.nominal)
        if word is not None:
            values = self.values(self.register.unpack([word]))
        sos = second_order_sections(self.variable.network, values, band)
        sos[0, :3] *= values.get(level.LEVEL, 1.0)
        return sos

    @property
    def bands(self) -> tuple[str, ...]:
        return () if self.job.tuner else self.variable.network.result.bands

    @property
    def result(self) -> Parts:
        result = self.variable.network.result
        return replace(result, iq=result.iq or self.job.given.iq)

    def graph(self, bands: tuple[str, ...]) -> tuple[Graph, dict[str, tuple[float, float]]]:
        """Return the stage's graph for any `bands` that enter, and the limits of its clamps.

        The limits count in steps of the core's input.
        """
        from iirforge.flow import planning

        graph, goals, limits = self.variable.network.graph, planning.goals(self.spec), {}
        if goals.gain and isinstance(self.variable, Controller):
            graph = in_series([level.graph(1), graph], (Naming(ending=level.LEADING), Naming()))
        elif goals.gain:
            namings = Naming(ending=level.BEFORE), Naming()
            graph = in_series([graph, level.graph(graph.output_lanes)], namings)
        if goals.output_range:
            step = 2.0 ** (goals.input.frac_bits - goals.output.frac_bits)
            ends = step * goals.output_range[0], step * goals.output_range[1]
            limits = dict.fromkeys([*graph.outputs, *pid.clamped(graph)], ends)
        pairs = [I_AND_Q] * (self.job.given != self.variable.network.given)
        pairs += [Pair.of_bands(bands, self.job.given, self.result)] if bands else []
        for pair in pairs:
            names, graph = twins(graph, pair), paired(graph, pair=pair)
            limits = {twin: ends for name, ends in limits.items() for twin in names[name]}
        return graph, limits


class FloatFilter:
    """A `FloatFilter` is a filter in floating point, as `iirforge.design` returns it.

    A filter that was designed to a mask has margins, which leave room for the quantiser.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec, self._stages = spec, dict[str, _FloatStage]()
        for own in spec._filters:
            with in_stage(name := own.name if spec.stages else ""):
                self._stages[name] = _FloatStage(own)

    @property
    def _last(self) -> _FloatStage:
        return [*self._stages.values()][-1]

    @cached_property
    def stages(self) -> dict[str, FloatFilter]:
        """A chain has each of its filters here by name, alone and at its own sample rate."""
        return {own.name: FloatFilter(own) for own in self._spec._filters if self._spec.stages}

    @property
    def _only_filters(self) -> bool:
        return all(stage.filter for stage in self._spec.stages)

    def _require_filters(self, what: str, instead: str) -> None:
        if not self._only_filters:
            raise InputError(
                f"a chain with a mixer or a change of rate has no {what} in floating point; use "
                f"stages[NAME] for one of its filters, or iirforge.build(spec).{instead}"
            )

    def __repr__(self) -> str:
        return f"<FloatFilter {self._spec.name} of order {self.order}>"

    @property
    def order(self) -> int:
        """The order is the filter's own or, for a family and a mask, its lowpass prototype's.

        A chain's order is the sum of the orders of its stages.
        """
        return sum(stage.order for stage in self._stages.values())

    @property
    def mapping(self) -> Mapping | None:
        """The mapping is the allpass that `[transform]` applied. A chain has none of its own."""
        return None if self._spec.stages else self._last.designed.mapping

    @property
    def reflected(self) -> int:
        """How many poles `transform.force_stability` reflected."""
        return sum(stage.designed.reflected for stage in self._stages.values())

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Notes say how the design went: a fit's error, a mapping's faults, a delay's spread."""
        return tuple(
            designing.of_stage(name, note) if name else note
            for name, own in self._stages.items()
            for note in (
                *designing.notes(own.job, own.designed),
                *designing.clean_intervals(own.job),
            )
        )

    @property
    def bands(self) -> tuple[str, ...]:
        """The names of a crossover's bands or of `filter.outputs`, in order; otherwise empty."""
        return max((stage.bands for stage in self._stages.values()), default=())

    def sos(self, word: int | None = None, *, band: str | None = None) -> Array:
        """Return SciPy's second-order sections, at the specification's own tuning or at `word`.

        They are complex for a complex filter. For a crossover, they are those of `band`, or else of
        the first band. For a chain, they are those of its stages in order.
        """
        self._require_filters("sections or roots", "response(hz)")
        if band is not None and band not in self.bands:
            known = " or ".join(map(repr, self.bands)) or "left out, since this has one output"
            raise InputError(f"band must be {known}, not {band!r:.60}")
        words: list[Any] = [word] * len(self._stages)
        if word is not None and self._spec.stages:
            words = self._register.split(word)
        stages = zip(self._stages.values(), words, strict=True)
        return np.vstack([own.sos(w, band if own.bands else None) for own, w in stages])

    @cached_property
    def _register(self) -> Register:
        registers = {name: own.register for name, own in self._stages.items()}
        for table, own in zip(self._spec.stages, self._spec._each_stage, strict=False):
            if table.mixer:
                registers[table.name] = oscillator(table.mixer, own.sample_rate).register
            registers[table.name] = registers.pop(table.name, Register(own.sample_rate))
        return Register.in_series([*registers.items()])

    def _values(self, codes: Codes) -> dict[str, Floats]:
        found = dict[str, Floats]()
        for name, stage in self._stages.items():
            prefix = name and f"{name}_"
            own = {field.name: codes[prefix + field.name] for field in stage.register.fields}
            found |= {prefix + key: column for key, column in stage.values(own).items()}
        return found

    def zpk(self, word: int | None = None, *, band: str | None = None) -> Zpk:
        """Return SciPy's zeros, poles and gain for the filter that `sos(word, band=band)` gives."""
        if not (sos := self.sos(word, band=band))[:, :3].any(axis=1).all():
            raise InputError(
                "every gain is 0 at this setting, which leaves no zeros or poles to show: give "
                "[filter] a gain that is not"
            )
        return roots.from_sos(sos)

    def word(self, /, **settings: ArrayLike) -> Any:
        """Return the tuning word for settings in Hz, such as `word(cutoff=440)`, or for arrays."""
        return swept(self._register, settings, self._word)

    def _word(self, settings: dict[str, Any]) -> int:
        register = self._register
        if register.loadable and settings.keys() & register.loadable.settings:
            return loading.word(register, settings)
        return register.word(**settings)

    def model(self) -> Reference:
        """Return a new double-precision model, whose `run(samples, retunes)` retunes at any sample.

        The model keeps to `data.output_range`. For that limit, its samples count in steps of the
        core's input.
        """
        self._require_filters("model", "model()")
        stages = self._stages.values()
        entering = accumulate((stage.bands for stage in stages), max, initial=tuple[str, ...]())
        graphs, limits = zip(*map(_FloatStage.graph, stages, entering), strict=True)
        namings = [Naming(name and f"{name}_") for name in self._stages]
        named = zip(node_names(graphs, namings), limits, strict=True)
        clamps = {names[node]: ends for names, own in named for node, ends in own.items()}
        given, result = Parts(self._spec.data.complex), replace(self._last.result, bands=self.bands)
        graph = in_series(graphs, namings)
        integrators = [node.name for node in graph.inner if node.name.endswith(pid.SUM)]
        start: dict[str, Any] = {
            "steady": self._spec.data.start == "steady",
            "integrators": integrators,
        }
        return Reference(graph, self._register, self._values, clamps, given, result, **start)

    def plot(self, path: str | PathLike[str] | None = None, *, word: int | None = None) -> Figure:
        """Plot the magnitude, phase, group delay, poles and zeros, and the curve of any mapping.

        The figure is returned and, with a `path` ending in .png, .svg or .pdf, written too.
        """
        from iirforge.report import plots

        self._require_filters("plot", "plot()")
        mapping = self.mapping if word is None else None
        spec, bands = self._spec, [(name, self.zpk(word, band=name)) for name in self.bands]
        figure = plots.overview(
            spec.name,
            self.zpk(word),
            spec.sample_rate,
            mapping,
            iq=spec.data.complex,
            bands=bands,
        )
        if path is not None:
            plots.save(figure, Path(path))
        return figure


def design(spec: SpecLike) -> FloatFilter:
    """Design the filter of `spec`: a `Spec`, a dictionary of the same keys, or a TOML file."""
    return FloatFilter(as_spec(spec))
