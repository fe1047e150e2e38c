"""The graph in words, for the comments in the Verilog and the VHDL."""

from iirforge.hdl.schedule.scales import scale_names, scale_of
from iirforge.model.sfg.graph import OUTPUT, UNIT, Graph, Sum, Term
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.formats import Rounding


def sections(graph: Graph) -> dict[str, str]:
    """Find the section of each node. A section ends with a boundary, such as `s1_out`."""
    found, section = {}, OUTPUT
    for node in reversed(graph.sums):
        section = node.name.removesuffix("_out") if node.boundary else section
        found[node.name] = section
    return found | {delay.name: found[graph.origin(delay.name)] for delay in graph.delays}


def equation(arithmetic: Arithmetic, node: Sum) -> str:
    """Describe a sum, as in `s1_v = x - s1_i2: 18 bits in steps of 2^-15, rounded down.`"""
    result = arithmetic.format(node.name)
    terms = " ".join(map(_term, node.terms)).removeprefix("+ ")
    facts = [f"{result.bits} bits in steps of 2^{-result.frac_bits}"]
    if arithmetic.addition(node).drop:
        facts.append("rounded" if result.rounding is Rounding.NEAREST else "rounded down")
    if result.saturates:
        facts.append("held from {} to {}".format(*result.limits) if result.limits else "saturated")
    facts += ["modular"] * result.wraps
    law, names = arithmetic.law, dict.fromkeys(t.coefficient for t in node.terms if t.coefficient)
    fixed = [n for n in names if not (law.coefficients[n].field or law.spread(n))]
    values = [
        f"{n} = {law.coefficients[n].bases[0] / 2 ** law.format(n).frac_bits:.6g}" for n in fixed
    ]
    terms += f", where {' and '.join(values)}" * bool(values)
    return f"{node.name} = {terms}: {', '.join(facts)}."


def coefficient(law: Law, name: str) -> str:
    """Say what the integer of a tuned coefficient stands for."""
    own, scale = law.coefficients[name], scale_of(law, name)
    scaled = f", before the shift that {scale_names(law)[scale]} selects" if scale else ""
    return f"{name}, from {own.field}: {own.bits} bits in steps of 2^{-own.frac_bits}{scaled}."


def _term(term: Term) -> str:
    factors = [str(1 << term.shift)] if term.shift > 0 else []
    factors += [name for name in (term.coefficient, term.source) if name and name != UNIT]
    once = " at a channel's first sample" * term.once
    divisor = f" / {1 << -term.shift}" if term.shift < 0 else ""
    return f"{'+' if term.sign > 0 else '-'} {' '.join(factors)}{divisor}{once}"
