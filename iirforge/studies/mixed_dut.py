"""A band between two mixers is studied by its real filter, with the formats of the core."""

from dataclasses import replace

from iirforge.model.sfg.graph import OUTPUT
from iirforge.model.sfg.pairs import twins
from iirforge.model.structures import heterodyne
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.design import Design
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.formats import FixedFormat, Rounding

REMARK = (
    "This band is two mixers around a real filter, and every figure is of that filter alone, on I. "
    "Its frequencies count from the band's centre, and an LSB is a step of its own output, which "
    "is finer than the core's. The certificate covers the mixers, the centre and any gain."
)
OMITTED = dict.fromkeys(
    ("methods", "structures"),
    "The filter between two mixers is compared with no other method or structure.",
)


def between_mixers(design: Design, real: VariableFilter) -> Design:
    """Cut out of `design` its `real` filter, once, with an input that keeps within full scale."""
    whole, graph, register = design.arithmetic, real.network.graph, real.register
    inner, own = [node.name for node in graph.inner], (1 << register.bits) - 1
    ends = {y: twins(graph)[y][0] + heterodyne.FILTERED for y in graph.outputs}
    entering, leaving = whole.formats[OUTPUT + heterodyne.DOWN], whole.formats[ends[OUTPUT]]
    formats = dict.fromkeys(graph.inputs, FixedFormat(entering.frac_bits + 1, entering.frac_bits))
    formats |= {name: whole.formats[name] for name in inner}
    formats |= dict.fromkeys(ends, replace(leaving, rounding=Rounding.NEAREST))
    certificate = design.certificate
    bounds = {name: certificate.bounds[ends.get(name, name)] for name in (*inner, *ends)}
    checks = (
        replace(check, word=check.word & own, limit=None if check.name == "noise" else check.limit)
        for check in certificate.checks
        if check.name != "level"
    )
    return replace(
        design,
        arithmetic=Arithmetic(graph, register, whole.law.part(graph.coefficients), formats),
        certificate=replace(
            certificate,
            checks=tuple(checks),
            bounds={name: replace(bound, word=bound.word & own) for name, bound in bounds.items()},
        ),
        given=real.network.given,
        result=real.network.result,
    )
