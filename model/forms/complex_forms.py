"""A complex filter in a faster form. Each section is a real one with I and Q for its two lanes.

Its matrices are complex ones written out, so their entries come in equal and opposite pairs. Each
pair is one coefficient, and so rounding leaves a tone no image.

A one-sided band has no shears here. Its turn is multiplied into the matrices, at the angle that the
shears would give. If its width is fixed, its sections are first split into those of one complex
pole, whose loops take half the products. If its width is tuned, it keeps the state-variable
sections, since only their states keep their meaning when the width jumps.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.forms.form import Form
from iirforge.model.forms.formed_network import FormedNetwork, Rewriter, alone
from iirforge.model.methods.onesided_method import one_sided
from iirforge.model.sfg.graph import Builder, Graph, Term, Wire
from iirforge.model.sfg.pairs import paired
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.network import Branch
from iirforge.model.structures.onesided import OnePole, OneSided, times
from iirforge.model.structures.shifted import Shifted
from iirforge.model.transfer.roots import Zpk
from iirforge.model.tuning.variable import (
    Constant,
    RealLaw,
    Smooth,
    VariableFilter,
    too_many_settings,
    values_at,
)

_TURN = "turn_cos", "turn_sin"


def complex_network(
    plain: VariableFilter, form: Form
) -> tuple[FormedNetwork, Mapping[str, RealLaw]]:
    """Rewrite the complex filter `plain` in `form`, and return it with its coefficients' laws."""
    network, fields = plain.network, plain.register.fields
    if len(fields) > 1:
        raise UnreachableError(too_many_settings("a section", fields))
    if not form.scattered:
        raise UnreachableError("it needs a real section whose poles are near DC")
    rewriter, turns = Rewriter(plain, form), isinstance(network, Shifted) and bool(fields)
    if isinstance(network, Shifted):
        rewriter.laws |= _turn_laws(plain, network)
        if all(isinstance(plain.laws[name], Constant) for name in network.plain.coefficients):
            split = _in_poles(plain, network, rotated=not turns)
            network, rewriter.laws = split.network, rewriter.laws | dict(split.laws)

    if isinstance(network, OneSided):
        branch, names = Branch(()), [pole.name for pole in network.poles]
        graphs = [_of_pole(p, iq=network.given.iq or i > 0) for i, p in enumerate(network.poles)]
    else:
        (branch,) = network.branches
        names = [section.name for section in branch.sections]
        graphs = [
            paired(alone(section, Allpass()), real_input=not (network.given.iq or i))
            for i, section in enumerate(branch.sections)
        ]
    if not graphs:
        raise UnreachableError("its zeros cancel all its poles, which leaves no section to rewrite")
    sections = list(map(rewriter.section, names, map(_turned, graphs) if turns else graphs))
    if isinstance(network, OneSided):
        gain = network.gain
        sections.append(rewriter.mixer("scaled", lambda i, q: times(gain, (i, q))))
    result = FormedNetwork(
        (branch,), Allpass(), form, (tuple(sections),), given=network.given, result=network.result
    )
    return result, rewriter.laws


def _of_pole(section: OnePole, *, iq: bool) -> Graph:
    graph = Builder(1 + iq)
    return graph.finish(*section.add(graph, (graph.input, graph.inputs[1] if iq else Wire())))


def _turn_laws(plain: VariableFilter, network: Shifted) -> dict[str, RealLaw]:
    """Make the laws of the cosine and the sine of the centre's angle."""
    own = {name: plain.laws[name] for name in network.turn.coefficients}
    field = next((law.field for law in own.values() if not isinstance(law, Constant)), "")

    def at(part: Callable[[Floats], Floats], code: Floats) -> Floats:
        angle = network.turn.angle(values_at(own, {field: code}))
        return part(angle).reshape(np.shape(code))

    return {
        name: Smooth(field, partial(at, part))
        if field
        else Constant(round(float(at(part, np.zeros(1))[0]), 15))
        for name, part in zip(_TURN, (np.cos, np.sin), strict=True)
    }


def _in_poles(plain: VariableFilter, network: Shifted, *, rotated: bool) -> VariableFilter:
    """Split a band's real sections into complex poles, and move them to its centre if `rotated`.

    The roots are found in p, where those of a narrow band are well apart.
    """
    values = plain.values(plain.nominal)
    sections = network.response(values).branches[0][0]
    zeros, poles = (np.concatenate([np.roots(c[::-1]) for c in sections[:, i]]) for i in (0, 1))
    turn = np.exp(1j * network.turn.angle(values)[0] * rotated)
    zeros = np.append((1 + zeros) / (1 - zeros), -np.ones(len(poles) - len(zeros)))
    # At p = 1, z is infinite.
    gain = float(np.divide(*sections.sum(axis=2).T).prod())
    zpk = Zpk(turn * zeros, turn * (1 + poles) / (1 - poles), gain)
    return one_sided(zpk, plain.register.sample_rate, network.given)


def _turned(section: Graph) -> Graph:
    """Turn each state, which is two delays in a row, through the centre's angle as it is read."""
    graph, reads = Builder(), dict[str, str]()
    for pair in zip(section.delays[::2], section.delays[1::2], strict=True):
        i, q = (Wire((Term(delay.name),)) for delay in pair)
        for delay, value in zip(pair, times(_TURN, (i, q)), strict=True):
            reads[delay.name] = graph.sum(f"{delay.name}_turned", value).terms[0].source
    sums = (
        replace(n, terms=tuple(replace(t, source=reads.get(t.source, t.source)) for t in n.terms))
        for n in section.sums
    )
    return replace(section, sums=(*graph.sums, *sums))
