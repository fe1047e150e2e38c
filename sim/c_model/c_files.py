"""`iirforge export --as c` and `--as dpi`: the bit-exact model as C99, and its SystemVerilog."""

import math
import re
from fractions import Fraction
from functools import partial
from typing import Any

from iirforge.hdl.emit.templating import render
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.model.sfg.machine_code import LIMB
from iirforge.quant.design import Design
from iirforge.sim.c_model.c_law import LawWriter, column
from iirforge.sim.c_model.c_rates import RateWriter
from iirforge.sim.c_model.c_sources import source_function
from iirforge.sim.c_model.c_spelling import CNames, comment, heading, identifier, literal, statement

_PACKAGE = "iirforge.sim.c_model"
_PART = 32
"""A word is given in parts of so many bits."""


def files(design: Design) -> dict[str, str]:
    arithmetic, codes, locals_ = design.arithmetic, CNames(), CNames()
    fields = {codes(field.name): field for field in arithmetic.register.fields}
    law = LawWriter(arithmetic.law)
    rates = RateWriter(design, law, codes)

    def code(name: str) -> str:
        return f"k->codes.{codes(name)}"

    lines = law.prepared(rates.held, code, locals_)
    for name, member in rates.held.items():
        lines += statement(f"k->{member} = {law.value(name, code, locals_)};")
    motion, tracked = arithmetic.motion, arithmetic.tracked
    values = _interface(design) | {
        "fields": fields,
        "rates": rates,
        "law": law,
        "law_lines": lines,
        "sources": {codes(name): source_function(own) for name, own in arithmetic.sources.items()},
        "tracked": tracked and codes(tracked.name),
        "stride": motion.stride if motion else 1,
        "speeds": _speeds(design),
        "column": column,
        "comment": comment,
        "heading": heading,
        "literal": literal,
        "statement": statement,
    }
    body = render("model.c.j2", _PACKAGE, **values)
    # A product of two limbs serves every wide type.
    sizes = sorted(rates.sizes - {1} | {2}) if max(rates.sizes) > 1 else []
    text = partial(render, **values, widths=[LIMB * size for size in sizes])
    helpers = _used(text("numbers.c.j2", _PACKAGE), body)
    return {
        f"{design.name}_model.c": text("head.c.j2", _PACKAGE) + helpers + body,
        f"{design.name}_model.h": text("model.h.j2", _PACKAGE),
    }


def dpi_files(design: Design) -> dict[str, str]:
    values = _interface(design)
    return files(design) | {
        f"{design.name}_dpi.c": render("dpi.c.j2", _PACKAGE, **values),
        f"{design.name}_dpi.sv": render("dpi.sv.j2", _PACKAGE, **values),
    }


def _interface(design: Design) -> dict[str, Any]:
    """Gather what a caller must know. The only text of the user's is the core's name."""
    arithmetic, hardware = design.arithmetic, design.hardware
    register, seams, most = arithmetic.register, arithmetic.graph.seams, 1
    for seam in seams:
        most = math.ceil(most / seam.down) * seam.up
    apart = bool(register.fields) and hardware.per_channel_tuning
    return {
        "name": design.name,
        "register": register,
        "parts": math.ceil(register.bits / _PART),
        "channels": hardware.channels,
        "apart": apart,
        "moving": bool(arithmetic.motion),
        "tunings": hardware.channels if apart or arithmetic.motion else 1,
        "beat": design.beat,
        "given": design.given,
        "result": design.result,
        "bands": list(map(identifier, design.result.bands)),
        "input": design.coding(INPUT),
        "output": design.coding(OUTPUT),
        "seams": seams,
        "most": most,
    }


def _speeds(design: Design) -> list[Fraction]:
    """List each rate as a share of the input's."""
    speeds = [Fraction(1)]
    for seam in design.arithmetic.graph.seams:
        speeds.append(speeds[-1] * seam.ratio)
    return speeds


def _used(helpers: str, body: str) -> str:
    """Leave out the functions that nothing calls. Each is a paragraph, after those it calls."""
    kept = ""
    for paragraph in reversed(helpers.strip().split("\n\n")):
        defined = re.search(r"^INLINE \w+ (\w+)\(", paragraph, re.MULTILINE)
        if not defined or re.search(rf"\b{defined[1]}\(", kept + body):
            kept = f"{paragraph}\n\n{kept}"
    return kept
