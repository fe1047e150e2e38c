"""The arithmetic and the certificate of a controller.

An integrator that does not leak rounds nothing, so it has neither a dead band nor a drift. Nor does
the derivative's state, so that term falls to exactly 0 while the error stays the same.
"""

from dataclasses import replace

import numpy as np

from iirforge.model.errors import InputError
from iirforge.model.forms.formed_filter import FormedController
from iirforge.model.forms.formed_network import FormedNetwork, FormedResponse, Imaged
from iirforge.model.sfg.statespace import Values
from iirforge.model.structures import pid
from iirforge.model.structures.network import Branch, Network
from iirforge.model.transfer.response import FrequencyResponse
from iirforge.model.tuning import level
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.mask import Figure
from iirforge.model.tuning.variable import Linear, VariableFilter
from iirforge.quant.analysis.certificate import Certificate
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.integrator import OpenLoop, corners
from iirforge.quant.analysis.prover import Prover
from iirforge.quant.analysis.rounding import Demands, Errors
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.formats import Overflow, signed_bits
from iirforge.quant.search import tables
from iirforge.quant.search.goals import Goals
from iirforge.quant.stages.gain_stage import GainStage
from iirforge.quant.stages.stage import FilterStage, Quantised

_LEAST_BITS = 8


class ControllerStage(FilterStage):
    def __init__(self, variable: VariableFilter, goals: Goals) -> None:
        super().__init__(variable, goals)
        names, leaky = {node.name for node in self.graph.sums}, pid.LEAK in variable.laws
        self._corners, ranged = corners(self.register), bool(goals.output_range)
        self._clamped = [name for name in pid.clamped(self.graph) if name == pid.SUM or ranged]
        self._exact = [n for n in (pid.STEP, pid.LAG, *[pid.SUM] * (not leaky)) if n in names]
        self._limit = max(map(abs, _limits(goals))) * 2.0**-goals.output.frac_bits
        self.stops_at = self._limit * (pid.SUM in self._exact)
        for name in filter(goals.pin, [*self._clamped, *self._exact]):
            raise InputError(
                f"formats: {name} cannot be pinned, since its format is what keeps the controller "
                "from drifting or winding up; pin the other nodes by name"
            )

    def fit(self) -> tuple[Law, Certificate]:
        """Round the coefficients, and check the controller's stability and deviation.

        A tuned gain keeps the steps of its field. The constants share the least width that is
        accurate.
        """
        variable, codes, lines = (
            self.variable,
            self._corners.codes,
            tables.fit(self.variable, 0),
        )
        pins = {n: pin.rounded(lines[n], n) for n in lines if (pin := self.goals.pin(n))}
        for bits in range(_LEAST_BITS, tables.MOST_BITS + 1):
            coefficients = {}
            for name, line in lines.items():
                own = variable.laws[name]
                exact = own.frac_bits if isinstance(own, Linear) else None
                coefficients[name] = line.rounded(bits - line.int_bits if exact is None else exact)
            if _deviation(variable, Law(coefficients).values(codes)).margin.min() >= 0:
                break
        law = Law(coefficients | pins)
        values, integrates = law.values(codes), pid.SUM in self._exact
        poles = variable.network.response(values).poles()[0]
        poles = np.delete(poles, np.argmin(abs(poles - 1))) if integrates else poles
        radius, deviation = abs(poles).max(initial=0, keepdims=True), _deviation(variable, values)

        one = self.register.unpack([self.register.reset])
        every = WordSet(self.register, one, True, self._corners.coverage)
        but = ", but for the integrator's pole at z = 1" * integrates
        own_poles = replace(every, coverage=("every word" if one else every.coverage) + but)
        terms = replace(every, coverage="every word, in each term apart") if one else every
        checks = (
            own_poles.check("stability", radius, 1 - 1e-14 - radius, 1.0, ""),
            terms.check("deviation", deviation.values, deviation.margin, deviation.limit, "dB"),
        )
        self.refuse_misses(shape := Certificate(checks, {}))
        return law, shape

    def prove(self) -> Prover:
        clamped = pid.OUT in self._clamped
        return OpenLoop(self.graph, self.law, self._corners, self._limit, clamped=clamped)

    def demands(self, goals: Goals) -> Demands:
        """Name the sums that must not round, and the fraction bits that each clamp needs.

        A clamp's steps are at least as fine as the output's, in which its limits are given.
        """
        return Demands(self._exact, dict.fromkeys(self._clamped, goals.output.frac_bits))

    def finished(self, arithmetic: Arithmetic, certificate: Certificate, goals: Goals) -> Quantised:
        formats, checks = dict(arithmetic.formats), certificate.checks
        low, high = _limits(self.goals)
        for name in self._clamped:
            finer = formats[name].frac_bits - self.goals.output.frac_bits
            limits = low << finer, high << finer
            bits = max(2, signed_bits(*limits))
            formats[name] = replace(
                formats[name], bits=bits, overflow=Overflow.SATURATE, limits=limits
            )
        if pid.SUM in self._exact:
            fractions = {name: form.frac_bits for name, form in formats.items()}
            names, words = [node.name for node in self.graph.sums], self._corners
            error = Errors.of(self.graph, self.law, fractions).worst[names.index(pid.SUM)]
            drift = np.full(len(words), error * 2.0**goals.output.frac_bits)
            checks += (words.check("drift", drift, -drift, 0.0, "LSB a sample"),)
        # The corners bound every word, but are no profile of those between.
        checks = tuple(replace(check, profile=((), ())) for check in checks)
        certificate = replace(certificate, checks=checks, rests=pid.SUM not in self._exact)
        return replace(arithmetic, formats=formats), certificate


class LoopGain(GainStage):
    """A controller's overall gain multiplies the error, and so comes before the controller.

    The integrator then stops at the output's own limits at every gain, and keeps what it holds when
    the gain changes. It would add up any rounding of the product, so there is none before it.
    """

    ending = level.LEADING

    def __init__(self, controller: ControllerStage, goals: Goals) -> None:
        super().__init__(controller, replace(goals, output_range=None))
        self.rounds_nothing = controller.stops_at > 0


def _limits(goals: Goals) -> tuple[int, int]:
    """Return the limits at which the integrator stops, in the output's codes."""
    output = goals.output
    return output.limits or (0 if goals.unsigned else output.lowest, output.highest)


def _deviation(variable: VariableFilter, values: Values) -> Figure:
    """Measure the controller's worst deviation from its ideal response.

    Each term is measured alone, whatever its gain. A fixed controller is also measured as a whole.
    """
    plain = variable.mask.plain if isinstance(variable, FormedController) else variable
    mask, networks = plain.mask, (variable.network, plain.network)
    assert isinstance(mask, DeviationMask)
    ideal = plain.values(plain.register.unpack([plain.register.reset]))
    names = [name for name in (pid.KP, pid.KI, pid.KD) if name in ideal]

    def apart(given: Values) -> Values:
        first = {name: np.ravel(column)[0] for name, column in given.items()}
        return first | {
            name: row * (1 if isinstance(variable.laws[name], Linear) else first[name])
            for name, row in zip(names, np.eye(len(names)), strict=True)
        }

    with np.errstate(all="ignore"):
        responses = compared(*map(pid_alone, networks), values=apart(values), ideal=apart(ideal))
        figures = [replace(mask, floor=0.0).measure(*responses, {})["deviation"]]
        if not variable.register.fields:
            figures += mask.measure(*compared(*networks, values=values, ideal=ideal), {}).values()
    worst = np.concatenate([figure.values for figure in figures]).max(keepdims=True)
    margin = np.concatenate([figure.margin for figure in figures]).min(keepdims=True)
    return replace(figures[0], values=worst, margins=margin[None])


def pid_alone(network: Network) -> Network:
    branches = (Branch(network.branches[0].sections[:1]),)
    if isinstance(network, FormedNetwork):
        return replace(network, branches=branches, sections=(network.sections[0][:1],))
    return Network(branches)


def compared(
    *networks: Network, values: Values, ideal: Values
) -> tuple[FrequencyResponse, FrequencyResponse]:
    """Give the responses of a core's network and of the plain one, whose grid suits them both."""
    response, wanted = (n.response(v) for n, v in zip(networks, (values, ideal), strict=True))
    if not isinstance(response, FormedResponse):
        return response, wanted
    (branch,) = wanted.branches
    if pid.A in ideal:
        # The grid follows the images of one pole in each section, and the integrator's would win.
        # So the lag's pole gets a section of its own, in which a zero cancels it.
        a = float(np.ravel(ideal[pid.A])[0])
        branch = np.hstack([branch, np.broadcast_to([a, 1 - a, 0], (len(branch), 1, 2, 3))])
    return replace(response, branches=(branch,)), Imaged((branch,), response.period)
