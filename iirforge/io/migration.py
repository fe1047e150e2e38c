"""These steps upgrade an older `design.json` as it is read. None changes its arithmetic."""

from dataclasses import replace
from typing import Any

from iirforge.model.structures.lattice import Reflection
from iirforge.quant.analysis.certificate import NOT_EXAMINED
from iirforge.quant.design import Design


def from_version_1(design: Design) -> Design:
    """Upgrade a version 1 certificate, where sampled checks held and retuning was unknown."""
    old = design.certificate
    checks = (check if check.every_word else check.narrowed(check.coverage) for check in old.checks)
    certificate = replace(old, checks=tuple(checks))
    reason = "the core was built before iirforge had that proof, so rebuild it"
    if can_be_pumped(design):
        reason = "the core has the old lattice, which retuning can pump, so rebuild it"
    retuning = replace(NOT_EXAMINED, coverage=reason)
    if not design.arithmetic.register.fields:
        retuning = certificate.without_register
    return replace(design, certificate=replace(certificate, retuning=retuning))


def share_out_the_scale(body: dict[str, Any]) -> None:
    """Move the law's one scale, as stored up to version 4, into the coefficients that use it."""
    try:
        for arithmetic in (body["arithmetic"], (body.get("outline") or {}).get("plain")):
            if arithmetic:
                scale = arithmetic["law"].pop("scale", None)
                for coefficient in arithmetic["law"]["coefficients"].values():
                    coefficient["scale"] = scale if coefficient.pop("scaled", False) else None
    except (KeyError, TypeError, AttributeError):
        raise ValueError("its law is not laid out as that of its format_version") from None


def can_be_pumped(design: Design) -> bool:
    """Whether the register moves the coefficient of a one-multiplier lattice stage."""
    stages = design.diagram.allpass.lattice if design.diagram else ()
    coefficients = design.arithmetic.law.coefficients
    names = (stage.coefficient for stage in stages if isinstance(stage, Reflection))
    return any(name in coefficients and coefficients[name].field for name in names)
