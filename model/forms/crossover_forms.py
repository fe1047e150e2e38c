"""A crossover in a faster form, as one series of sections that carry both of its branches.

The first section gives the low band and the allpass from the same states. Each later one filters
one of the two and lets the other pass, and the last takes their difference for the high band. So
the bands still add up to the allpass, whatever the low band's errors. Sections with the same poles
share their coefficients, as the plain ones do.
"""

from collections.abc import Mapping
from dataclasses import replace

from iirforge.model.errors import UnreachableError
from iirforge.model.forms.form import Form
from iirforge.model.forms.formed_network import FormedNetwork, FormedSection, Rewriter, alone
from iirforge.model.sfg.graph import OUTPUT, Builder, Graph, Sum, Wire, lane_names
from iirforge.model.structures.crossover import Crossover
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.network import Branch
from iirforge.model.tuning.variable import RealLaw, VariableFilter


def crossover_network(
    plain: VariableFilter, form: Form
) -> tuple[FormedNetwork, Mapping[str, RealLaw]]:
    """Rewrite the crossover `plain` in `form`, and return it with the laws of its coefficients."""
    network, builder, rewriter = plain.network, Builder(), Rewriter(plain, form, shares=True)
    assert isinstance(network, Crossover)
    if not form.scattered:
        raise UnreachableError("its low band would lag, and the high band is made from that")
    allpass, low = (branch.sections for branch in network.branches)
    sections = [rewriter.section(low[0].name, builder.finish(*network.split(builder)))]
    for part, branch in enumerate((low, allpass)):
        for section in branch[1:]:
            own = rewriter.section(section.name, alone(section, Allpass()))
            sections.append(_beside(own, section.name, part))
    sections.append(rewriter.mixer("band", lambda below, whole: (below, whole - below)))
    series = Branch((*low, *allpass[1:]))
    result = FormedNetwork((series,), Allpass(), form, (tuple(sections),), result=network.result)
    return result, rewriter.laws


def _beside(section: FormedSection, name: str, part: int) -> FormedSection:
    """Make `section` filter one `part` of each sample, and let the other pass."""
    own, graph = section.graph, Builder(2 * section.graph.input_lanes)
    taken = {x: graph.inputs[2 * lane + part].terms[0].source for lane, x in enumerate(own.inputs)}
    inner = (
        replace(n, terms=tuple(replace(t, source=taken.get(t.source, t.source)) for t in n.terms))
        for n in own.inner
    )
    outputs: list[Wire] = []
    for lane, node in enumerate(own.sums[len(own.inner) :]):
        passed = graph.sum(f"{name}_past{lane}", graph.inputs[2 * lane + 1 - part])
        outputs += [passed, Wire(node.terms)] if part else [Wire(node.terms), passed]
    ends = map(Sum, lane_names(OUTPUT, len(outputs)), (wire.terms for wire in outputs))
    both = Graph((*inner, *graph.sums, *ends), own.delays, len(outputs), len(outputs))
    return replace(section, graph=both)
