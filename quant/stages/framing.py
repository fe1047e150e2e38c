"""Puts a stage's seams, and the sums that round nothing, around the part that has been sized."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from iirforge.model.sfg.graph import INPUT, OUTPUT, Builder, Graph, Seam, Sum, Term, Wire
from iirforge.quant.analysis.certificate import Bound, Certificate
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.formats import FixedFormat
from iirforge.quant.stages.stage import Quantised


def preceded(
    arithmetic: Arithmetic,
    certificate: Certificate,
    front: Builder,
    feeds: Sequence[Wire],
    formats: Mapping[str, FixedFormat],
) -> Quantised:
    """Let the stage read `feeds` of `front` in place of its inputs.

    `formats` has the nodes of `front`, and its input if that is not as the stage's was.
    """
    graph, given = arithmetic.graph, formats.get(INPUT, arithmetic.formats[INPUT])
    names = {lane: feed.terms[0].source for lane, feed in zip(graph.inputs, feeds, strict=True)}
    sums = (*front.sums, *(node.reading(names) for node in graph.sums))
    seams = tuple(replace(seam, before=seam.before or graph.sums[0].name) for seam in front.seams)
    whole = Graph(sums, front.delays + graph.delays, len(front.inputs), graph.output_lanes, seams)
    own = {node.name: arithmetic.formats[node.name] for node in graph.sums}
    formats = dict.fromkeys(whole.inputs, given) | dict(formats) | own
    word = certificate.bounds[OUTPUT].word
    bounds = {s.name: Bound(2.0 ** (formats[s.name].int_bits - 1), word) for s in front.sums}
    certificate = replace(certificate, bounds=bounds | certificate.bounds)
    return replace(arithmetic, graph=whole, formats=formats), certificate


def in_turn(arithmetic: Arithmetic, certificate: Certificate) -> Quantised:
    """Let the stage's outputs leave one after the other, at so many times its rate."""
    graph, formats, bounds = arithmetic.graph, dict(arithmetic.formats), dict(certificate.bounds)
    names = {lane: f"phase{index}" for index, lane in enumerate(graph.outputs)}
    frac_bits = max(formats[lane].frac_bits for lane in names)
    bits = frac_bits + max(formats[lane].int_bits for lane in names)
    for lane, name in names.items():
        formats[name] = replace(formats.pop(lane), bits=bits, frac_bits=frac_bits)
        bounds[name] = bounds.pop(lane)
    formats["turn"] = formats[OUTPUT] = FixedFormat(bits, frac_bits)
    bounds[OUTPUT] = max((bounds[name] for name in names.values()), key=lambda each: each.peak)
    sums = [replace(node, name=names.get(node.name, node.name)) for node in graph.sums]
    sums.append(Sum(OUTPUT, (Term("turn"),), boundary=True))
    seam = Seam(tuple(names.values()), ("turn",), OUTPUT, up=len(names))
    whole = Graph(tuple(sums), graph.delays, graph.input_lanes, 1, (seam,))
    return replace(arithmetic, graph=whole, formats=formats), replace(certificate, bounds=bounds)
