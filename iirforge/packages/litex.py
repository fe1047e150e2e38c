"""`iirforge export --as litex`: a module with LiteX's streams, and CSRs or the core's own bus."""

from iirforge.hdl.rtl.addresses import AddressMap
from iirforge.hdl.rtl.ports import Top, padded
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.packages.common import package
from iirforge.quant.design import Design


def files(design: Design) -> dict[str, str]:
    top = Top(design)
    return package(
        design,
        top,
        f"{design.name}_litex.py",
        "litex.py.j2",
        streams={
            "sink": (top.interfaces["s_axis"], _payload(design, INPUT)),
            "source": (top.interfaces["m_axis"], _payload(design, OUTPUT)),
        },
        tune=top.interfaces.get("tune") or top.interfaces.get("s_axis_tune"),
        bus=top.interfaces.get("s_axil"),
        tracked=top.interfaces.get("tracked"),
        address_bits=AddressMap.of(design).address_bits,
        reset_word=design.arithmetic.register.reset,
    )


def _payload(design: Design, node: str) -> tuple[int, bool]:
    """The width and sign of an endpoint's data. Several lanes are packed as on the port."""
    coding, lanes = design.coding(node), len(design.lanes(node))
    if lanes == 1:
        return coding.bits, coding.signed
    return lanes * padded(design.hardware, coding.bits), False
