"""A complex filter in a faster form. Each section is a real one with I and Q for its two lanes.

Its matrices are complex ones written out, so their entries come in equal and opposite pairs. Each
pair is one coefficient, and so rounding leaves a tone no image.
"""

from collections.abc import Mapping

from iirforge.model.errors import UnreachableError
from iirforge.model.forms.form import Form
from iirforge.model.forms.formed_network import FormedNetwork, Rewriter
from iirforge.model.sfg.graph import Builder, Graph, Wire
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.network import Branch
from iirforge.model.structures.onesided import OnePole, OneSided, times
from iirforge.model.tuning.variable import (
    RealLaw,
    VariableFilter,
)


def complex_network(
    plain: VariableFilter, form: Form
) -> tuple[FormedNetwork, Mapping[str, RealLaw]]:
    """Rewrite the complex filter `plain` in `form`, and return it with its coefficients' laws."""
    network = plain.network
    assert isinstance(network, OneSided)
    if not form.scattered:
        raise UnreachableError("it needs a real section whose poles are near DC")
    if not network.poles:
        raise UnreachableError("its zeros cancel all its poles, which leaves no section to rewrite")
    rewriter = Rewriter(plain, form)
    sections = [
        rewriter.section(pole.name, _of_pole(pole, iq=network.given.iq or index > 0))
        for index, pole in enumerate(network.poles)
    ]
    sections.append(rewriter.mixer("scaled", lambda i, q: times(network.gain, (i, q))))
    given, result = network.given, network.result
    whole = FormedNetwork(
        (Branch(()),), Allpass(), form, (tuple(sections),), given=given, result=result
    )
    return whole, rewriter.laws


def _of_pole(section: OnePole, *, iq: bool) -> Graph:
    graph = Builder(1 + iq)
    return graph.finish(*section.add(graph, (graph.input, graph.inputs[1] if iq else Wire())))
