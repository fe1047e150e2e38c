"""The core under study, and the floating-point filter that it was made from.

`dut_choice` picks the subclasses for filters that are more than a cascade with tables.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import INPUT, Graph, Term
from iirforge.model.sfg.statespace import StateSpace, Values, state_space
from iirforge.model.structures.shifted import Shifted
from iirforge.model.transfer import band_edges
from iirforge.model.transfer.response import FrequencyResponse
from iirforge.model.tuning.kinds import StructuredFilter
from iirforge.model.tuning.level import LEVEL
from iirforge.model.tuning.mask import BandMask, Figure
from iirforge.model.tuning.register import GAIN, Codes, Register, unwarp
from iirforge.model.tuning.variable import Smooth, VariableFilter
from iirforge.quant import run_gain
from iirforge.quant.analysis import coverage
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.rounding import Demands
from iirforge.quant.design import Design, HardwareSettings
from iirforge.quant.diagram import BlockDiagram, corners
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.search import law_search, tables
from iirforge.quant.search.goals import Pin
from iirforge.report.rendering import setting
from iirforge.sim.bitexact.model import Model
from iirforge.spec import Spec
from iirforge.studies import mixed_dut, word_choice

Row = dict[str, Any]
Tables = dict[str, list[Row]]
"""A job returns rows of plain numbers and text, under the names of their tables."""
HALF_POWER_DB = 10 * math.log10(2)
_WIDEST_END = 52


@dataclass(frozen=True)
class CoreUnderTest:
    """A core's integer arithmetic, which is all that noise, limit cycles and attacks need."""

    design: Design

    @property
    def omitted(self) -> dict[str, str]:
        """For each table or sweep that has no meaning for this core, a sentence says why."""
        return {}

    @property
    def remarks(self) -> list[str]:
        """These sentences say where the figures are not simply those of the core's ports."""
        found = []
        if self.design.specification.get("data", {}).get("start") == "steady":
            found.append(
                "Every figure is of the filter from a zero state, with the core's own formats and "
                "without the few sums that make data.start steady."
            )
        if self.design.arithmetic.formats["y"].limits:
            found.append(
                "The clamp of output_range is outside every loop. All figures are of the output "
                "before it, so that it hides no error, cycle or overshoot."
            )
        if (limit := self.design.certificate.gain_limit) and limit.cuts:
            found.append(
                "The tunings keep within data.max_gain_db, but attacks take any word. An attack's "
                "error is against arithmetic with the same clamps, and may be large beyond it."
            )
        return found

    @property
    def stages(self) -> Mapping[str, "DesignUnderTest"]:
        """A chain has its stages here, by name."""
        return {}

    @property
    def identity(self) -> object:
        """This plain data tells apart two studies whose designs are the same."""
        return None

    @property
    def register(self) -> Register:
        return self.design.arithmetic.register

    @property
    def structured(self) -> bool:
        """A filter in a chosen structure may need another basis before its norms can be found."""
        return any(stage.structured for stage in self.stages.values())

    @property
    def retunable(self) -> bool:
        return bool(word_choice.moving(self.register))

    @property
    def lsb(self) -> float:
        """This is the output's step, where full scale is 1."""
        return 2.0 ** -self.design.arithmetic.formats["y"].frac_bits

    @property
    def loudest(self) -> int:
        """No measurement plays a larger input sample than this."""
        return self.design.arithmetic.formats[INPUT].highest

    @property
    def clamps(self) -> list[str]:
        """These inner nodes are meant to saturate, at a range or at a limit on the gain."""
        built, limit = self.design.arithmetic, self.design.certificate.gain_limit
        cuts = {name for cut in (limit.cuts if limit else ()) for name in cut}
        return [
            node.name
            for node in built.graph.inner
            if (form := built.formats[node.name]).limits or (node.name in cuts and form.saturates)
        ]

    @property
    def integrators(self) -> list[str]:
        """These sums add up their input for ever."""
        return []

    @cached_property
    def settling(self) -> Graph:
        """The graph with its `integrators` cut out, so that every impulse response ends."""
        graph, nothing = self.design.arithmetic.graph, (Term(INPUT), Term(INPUT, sign=-1))
        sums = (replace(n, terms=nothing) if n.name in self.integrators else n for n in graph.sums)
        return replace(graph, sums=tuple(sums))

    def label(self, word: int) -> str:
        return setting(self.register, word)

    def codes(self, *words: int) -> Codes:
        return self.register.unpack(words)

    def word_set(self, words: Sequence[int]) -> WordSet:
        """Cover these words and no others, so with no margin for the words between them."""
        return WordSet(self.register, self.codes(*words), True, "")

    def quantised(self, word: int) -> dict[str, Floats]:
        return self.design.arithmetic.law.values(self.codes(word))

    def system(self, word: int) -> StateSpace:
        """Return the matrices of the `settling` graph with the core's own coefficients."""
        return state_space(self.settling, self.quantised(word))

    def time_constant(self, word: int) -> float:
        """Count the steps of the graph in which the slowest pole decays by a factor e."""
        return 1 / max(1 - abs(np.linalg.eigvals(self.system(word).a[0])).max(initial=0), 1e-15)

    def model(self) -> Model:
        """Make the integer model of one channel, without any `output_range` on its output."""
        built = self.design.arithmetic
        outputs = {name: replace(built.formats[name], limits=None) for name in built.graph.outputs}
        arithmetic = replace(built, formats=built.formats | outputs)
        return Model(replace(self.design, arithmetic=arithmetic, hardware=HardwareSettings()))

    def retune(self, sample: int, word: int) -> list[tuple[int, int]]:
        return [(sample, word)] if self.register.fields else []

    def tunings(self, count: int) -> list[int]:
        """Choose at most `count` words: that after reset, the extremes, and others between."""
        reset, *others = word_choice.candidates(self.register, count)
        spares = word_choice.candidates(self.register, 8 * count)[1:]
        allowed = filter(self.worth_studying, dict.fromkeys([*others, *spares]))
        words = [reset, *itertools.islice(allowed, count - 1)]
        return sorted(words, key=lambda word: list(self.register.settings(word).values()))

    def worth_studying(self, word: int) -> bool:
        """Leave out any word that `Core.word` would refuse for passing `data.max_gain_db`."""
        if (limit := self.design.certificate.gain_limit) is None:
            return True
        gain_db, *_ = run_gain.worst_run(self.design.arithmetic, limit, word)
        return gain_db <= limit.db + run_gain.SLACK_DB


@dataclass(frozen=True)
class DesignUnderTest(CoreUnderTest):
    """A core or a stage, with its specification and its floating-point filter."""

    spec: Spec
    variable: VariableFilter
    entering: float | None = None
    """In a chain, its inputs are played up to this size, where the core's full scale is 1."""
    padded: ClassVar[bool] = False
    """A filter may leave some of the core's sections idle, and their poles are then not its own."""

    @property
    def omitted(self) -> dict[str, str]:
        formats, mixed = self.design.arithmetic.formats, self._mixed
        own = self.meaningless | (mixed_dut.OMITTED if mixed else {})
        inside = mixed or self.entering is not None
        if not inside or max(formats[end].bits for end in (INPUT, "y")) <= _WIDEST_END:
            return own
        wide = f"This stage's signals have over {_WIDEST_END} bits, too many to run it alone."
        tables = ("state_measurement", *["transients"] * self.retunable)
        return dict.fromkeys(tables, wide) | own

    @property
    def _mixed(self) -> bool:
        return bool(self.design.diagram and self.design.diagram.mixers)

    @property
    def structured(self) -> bool:
        return isinstance(self.variable, StructuredFilter)

    @property
    def meaningless(self) -> dict[str, str]:
        """A kind of filter adds here what is `omitted` for every core of that kind."""
        return {}

    @property
    def loudest(self) -> int:
        if self.entering is None:
            return super().loudest
        frac_bits = self.design.arithmetic.formats[INPUT].frac_bits
        return min(super().loudest, math.ceil(self.entering * 2.0**frac_bits) - 1)

    @property
    def remarks(self) -> list[str]:
        gain = (
            "The response, its sensitivity and the mask's figures are the filter's, before "
            f"{GAIN}. Noise, cost, cycles, jumps and attacks include that product."
        )
        found = [gain] * (LEVEL in self.design.arithmetic.law.coefficients)
        return [mixed_dut.REMARK] * self._mixed + found + super().remarks

    @property
    def identity(self) -> object:
        return {name: values.tolist() for name, values in self.ideal(self.register.reset).items()}

    @property
    def plain(self) -> VariableFilter:
        """This filter has the sections to whose frequencies the mask and `hertz` refer."""
        return self.variable

    @property
    def two_sided(self) -> bool:
        """The response below 0 Hz is not the mirror image of that above."""
        return self.variable.network.result.iq

    @property
    def demands(self) -> Demands:
        """A change of word lengths must keep to these."""
        return Demands()

    @property
    def free(self) -> list[str]:
        """These coefficients have a width to choose. A field of the register has the field's."""
        laws, names = self.variable.laws, self.variable.network.graph.coefficients
        return [name for name in names if getattr(laws.get(name), "frac_bits", None) is None]

    def comparable(self, method: str) -> bool:
        return True

    def mask(self, word: int) -> BandMask | None:
        return BlockDiagram.of(self.plain).mask

    def intended(self, codes: Codes) -> Mapping[str, Any]:
        """Return the codes, perhaps fractional, of the filter that `codes` are meant to give."""
        return codes

    def ideal(self, word: int) -> dict[str, Floats]:
        return self.variable.values(self.intended(self.codes(word)))

    def response(self, word: int) -> FrequencyResponse:
        """Return the floating-point response, over the `log_omega` that `hertz` takes."""
        return self.variable.network.response(self.ideal(word))

    def magnitudes(self, values: Values, log_omega: Floats, images: Floats) -> Floats:
        """Return the magnitude at each of `images`, which `hertz` gave for `log_omega`."""
        sides = self.variable.network.response(values).sides
        sizes = np.transpose([abs(side.at(log_omega[None])[0]) for side in sides])
        return np.broadcast_to(sizes, images.shape)

    def passband(self, word: int, log_omega: Floats, images: Floats) -> Any:
        """Mark the `images` in the mask's passband; with no mask, those above half power."""
        if mask := self.mask(word):
            passes = (log_omega <= corners(mask, self.codes(word))[0]) != mask.shape.inverted
            return passes.repeat(images.shape[1])
        level = self.magnitudes(self.ideal(word), log_omega, images).ravel()
        return level >= level.max() * 10 ** (-HALF_POWER_DB / 20)

    def hertz(self, word: int, log_omega: Floats) -> Floats:
        """Return, for each `log_omega` of the sections, the frequencies that are mapped to it."""
        network, values = self.plain.network, self.plain.values(self.codes(word))
        allpass, rate = network.allpass, self.register.sample_rate
        if self.two_sided:
            centre = network.turn.angle(values) / (2 * np.pi) if isinstance(network, Shifted) else 0
            offsets = unwarp("log_tan", np.reshape(log_omega, (-1, 1))) * [1, -1]
            return ((centre + offsets + 0.5) % 1 - 0.5) * rate
        lattice = [float(k[0]) for k in allpass.reflections(values)]
        cycles = band_edges.locate(allpass.sign * np.reshape(log_omega, (-1, 1)), lattice)
        return cycles * rate

    def grid(self, word: int, fineness: int = 2) -> Floats:
        """Choose values of `log_omega` that follow the poles and zeros at one tuning."""
        response = self.response(word)
        low, high = self.span(response)
        knots = np.unique(np.round(np.clip(response.grid()[0], low, high), 4))
        even = np.linspace(knots[0], knots[-1], 24 * fineness)
        fine = np.interp(np.arange(0, len(knots) - 1, 1 / fineness), np.arange(len(knots)), knots)
        return np.union1d(even, fine)

    def span(self, response: FrequencyResponse) -> tuple[float, float]:
        """Return the ends of the `grid`, which lie well beyond the poles."""
        poles = natural_frequencies(np.concatenate(response.branches, axis=1)[0, :, 1])
        return min(poles, default=0) - 4, max(poles, default=0) + 4

    def mask_words(self, most: int = coverage.SAMPLED_WORDS) -> WordSet:
        """Return the words at which the mask is measured."""
        return self.completed(coverage.for_mask(self.variable, most))

    def completed(self, some: WordSet) -> WordSet:
        """Give the fields that `some` lacks, such as an overall gain, their codes after reset."""
        return some.but({**self.codes(*[self.register.reset] * len(some)), **some.codes})

    def peers(self, word: int) -> Codes:
        """Return the tunings whose coefficients' errors set the tolerances at `word`."""
        return self.mask_words().codes

    def measure(self, values: Values, codes: Codes) -> dict[str, Figure]:
        """Measure stability and the mask, for the coefficients `values` at the tunings `codes`."""
        return law_search.measure(self.variable, values, self.intended(codes))

    def pinned(self, bits: int) -> Law:
        """Round the design's own tables as a pin of `bits` on every `free` coefficient would."""
        law = self.design.arithmetic.law
        return replace(law, coefficients=law.coefficients | self.rounded(self.variable, bits))

    def rounded(self, variable: VariableFilter, bits: int) -> dict[str, Any]:
        """Fit the `free` coefficients of `variable` with the design's segments, in `bits`."""
        built = self.design.arithmetic.law.coefficients
        tabled = [name for name, law in variable.laws.items() if isinstance(law, Smooth)]
        lines = tables.fit(variable, max((built[n].segment_bits for n in tabled), default=0))
        return {name: Pin(bits).rounded(lines[name], name) for name in self.free}


def natural_frequencies(polynomials: Floats) -> list[float]:
    """Return the `log_omega` of each polynomial in p that has a root away from 0 and infinity."""
    found = []
    for each in abs(polynomials):
        if len(powers := np.flatnonzero(each)) > 1:
            low, high = powers[[0, -1]]
            found.append(math.log(each[low] / each[high]) / (high - low))
    return found


def rows(**columns: Any) -> list[Row]:
    """Turn columns, which may be single values, into rows of Python's own types."""
    arrays = np.broadcast_arrays(*(np.atleast_1d(np.array(c, object)) for c in columns.values()))
    return [
        {
            name: v.item() if isinstance(v, np.generic) else v
            for name, v in zip(columns, values, strict=True)
        }
        for values in zip(*arrays, strict=True)
    ]
