"""A module's ports, in the groups that tools connect as one, and how Vivado is told of them."""

from dataclasses import dataclass
from typing import Literal

from amaranth import Signal

_VIVADO_TYPES = {
    "clock": ("signal:clock", "CLK"),
    "reset": ("signal:reset", "RST"),
    "flag": ("signal:interrupt", "INTERRUPT"),
    "stream": ("interface:axis", ""),
    "bus": ("interface:aximm", ""),
}
"""For each kind, its type and, if it has one port, that port's role."""


@dataclass(frozen=True)
class Port:
    """A port's `signal` has its name and width, and the attributes that tools should read."""

    signal: Signal
    output: bool
    meaning: str


@dataclass(frozen=True)
class Interface:
    """Ports that belong together, each under its name in the AXI specification, such as `tdata`.

    A clock, a reset and a flag have one port, whose role is the kind. Wires follow no standard.
    """

    name: str
    kind: Literal["clock", "reset", "stream", "bus", "flag", "wires"]
    ports: dict[str, Port]

    @property
    def output(self) -> bool:
        """Whether the core is its source."""
        return next(iter(self.ports.values())).output


def mark_for_vivado(interfaces: dict[str, Interface], reset_level: int) -> None:
    """Give each port the attributes by which a block design and the IP packager know its part."""
    (reset,) = (each.name for each in interfaces.values() if each.kind == "reset")
    clocked = [each.name for each in interfaces.values() if each.kind in ("stream", "bus")]
    parameters = {
        "clock": f"ASSOCIATED_BUSIF {':'.join(clocked)}, ASSOCIATED_RESET {reset}",
        "reset": f"POLARITY ACTIVE_{'HIGH' if reset_level else 'LOW'}",
        "flag": "SENSITIVITY LEVEL_HIGH",
        "bus": "PROTOCOL AXI4LITE",
    }
    has_bus = any(each.kind == "bus" for each in interfaces.values())
    for interface in interfaces.values():
        if interface.kind == "flag" and not has_bus:
            continue  # It is no interrupt, since only reset lowers it.
        if interface.kind == "wires":
            continue
        kind, only_role = _VIVADO_TYPES[interface.kind]
        for place, (role, port) in enumerate(interface.ports.items()):
            part = f"{interface.name} {only_role or role.upper()}"
            port.signal.attrs["X_INTERFACE_INFO"] = f"xilinx.com:{kind}:1.0 {part}"
            if place == 0 and interface.kind in parameters:
                port.signal.attrs["X_INTERFACE_PARAMETER"] = parameters[interface.kind]
