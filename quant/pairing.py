"""One filter for I and Q, or for two bands. Both copies have its arithmetic, and share its law."""

from dataclasses import replace

from iirforge.model.sfg.pairs import I_AND_Q, Pair, halved, paired, twins
from iirforge.model.structures.network import Network
from iirforge.quant.design import Design
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.joining import Joint


def doubled(arithmetic: Arithmetic, pair: Pair = I_AND_Q) -> Arithmetic:
    names = twins(arithmetic.graph, pair)
    formats = {twin: form for name, form in arithmetic.formats.items() for twin in names[name]}
    return replace(arithmetic, graph=paired(arithmetic.graph, pair=pair), formats=formats)


def for_both(part: Joint, pair: Pair = I_AND_Q) -> Joint:
    """Double a filter for two signals. They never meet, so all that was proved holds of each."""
    names, certificate = twins(part.arithmetic.graph, pair), part.certificate
    bounds = {twin: bound for name, bound in certificate.bounds.items() for twin in names[name]}
    if limit := certificate.gain_limit:
        cuts = (tuple(twin for node in cut for twin in names[node]) for cut in limit.cuts)
        limit = replace(limit, cuts=tuple(cuts))
    certificate = replace(certificate, bounds=bounds, gain_limit=limit)
    return replace(part, arithmetic=doubled(part.arithmetic, pair), certificate=certificate)


def as_quantised(design: Design, network: Network) -> Design:
    """Undo any doubling for I and Q, so that `design` has the graph of `network` again."""
    if design.given == network.given:
        return design
    graph = halved(design.arithmetic.graph)
    own = {i: name for name, (i, _) in twins(graph).items()}
    formats = {own[i]: form for i, form in design.arithmetic.formats.items() if i in own}
    bounds = {own[i]: bound for i, bound in design.certificate.bounds.items() if i in own}
    if limit := design.certificate.gain_limit:
        limit = replace(limit, cuts=tuple(cut[::2] for cut in limit.cuts))
    return replace(
        design,
        arithmetic=replace(design.arithmetic, graph=graph, formats=formats),
        certificate=replace(design.certificate, bounds=bounds, gain_limit=limit),
        given=network.given,
        result=network.result,
    )
