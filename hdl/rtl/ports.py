"""The top module: the component under the port names that Verilog users know."""

from amaranth import Cat, ClockDomain, Const, Elaboratable, Fragment, Module, Signal, Value
from amaranth.lib import data, stream
from amaranth.lib.wiring import Out

from iirforge.hdl.rtl.axi import AxiLiteFilter
from iirforge.hdl.rtl.component import Filter, narrowed_word, watched
from iirforge.hdl.rtl.interfaces import Interface, Port, mark_for_vivado
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.quant.design import Design, HardwareSettings

_SIDEBAND = {
    "channel": ("id", "its channel"),
    "last": ("last", "it ends a packet"),
    "user": ("user", "bits that travel with it"),
}
_TRACKED = {"tracked": "the word that the latest sample was given", "tracked_id": "its channel"}


def component(design: Design) -> Filter | AxiLiteFilter:
    """A new component with the control port that the design asks for."""
    return AxiLiteFilter(design) if design.hardware.control == "axi-lite" else Filter(design)


def padded(hardware: HardwareSettings, bits: int) -> int:
    """The width that a word, or one lane of a sample, takes up in a data port."""
    return -(-bits // 8) * 8 if hardware.ports == "axi" else bits


def _meaning(design: Design, node: str, way: str) -> str:
    """What a port of samples carries."""
    text, names = design.coding(node).sample(way), design.parts(node).names
    if len(design.lanes(node)) == 1:
        return text
    bits = padded(design.hardware, design.coding(node).bits)
    if design.beat > 1:
        text += f"; {design.beat} of them, the earliest in the lowest bits"
    return (
        text
        + (f"; from bit 0, {', '.join(names)}" if len(names) > 1 else "")
        + f", {bits} bits each"
    )


class Top(Elaboratable):
    """The top module lists its `ports`, `clock` and `reset` first, and groups them in `interfaces`.

    It has a `sync` domain of its own, which is in reset while the port `reset` is at `reset_level`.
    A top may be made for these facts alone.
    """

    _MustUse__silence = True

    def __init__(self, design: Design) -> None:
        self.core = core = component(design)
        self.interfaces: dict[str, Interface] = {}
        self._m, self._design = Module(), design
        self._axi = design.hardware.ports == "axi"
        self.reset_level = int(not self._axi)
        self.clock, self.reset = self._clocking()
        self._stream("s_axis", core.i, False, _meaning(design, INPUT, "in"))
        self._stream("m_axis", core.o, True, _meaning(design, OUTPUT, "out"))
        if isinstance(core, AxiLiteFilter):
            self._bus(core)
        elif design.arithmetic.register.fields:
            self._stream("s_axis_tune" if self._axi else "tune", core.tune, False, "tuning word")
        if shown := {n: self._port(n, getattr(core, n), True, _TRACKED[n]) for n in watched(core)}:
            self._add(Interface("tracked", "wires", shown))
        since = "reset" + (" or the write that lowered it" if hasattr(core, "bus") else "")
        flag = self._port("saturated", core.saturated, True, f"a node has clipped since {since}")
        self._add(Interface("saturated", "flag", {"flag": flag}))
        self.ports = [port for each in self.interfaces.values() for port in each.ports.values()]
        if self._axi:
            mark_for_vivado(self.interfaces, self.reset_level)
        self._m.submodules.core = core
        self._fragment = Fragment.get(self._m, None)

    def _add(self, interface: Interface) -> None:
        self.interfaces[interface.name] = interface

    def _clocking(self) -> tuple[Port, Port]:
        self._m.domains.sync = domain = ClockDomain()
        clock = Port(domain.clk, False, "the one clock")
        level = "high" if self.reset_level else "low"
        meaning = f"synchronous, active {level}; clears the state, restores the tuning"
        reset = Port(Signal(name="aresetn") if self._axi else domain.rst, False, meaning)
        if self._axi:
            domain.clk.name = "aclk"
            self._m.d.comb += domain.rst.eq(~reset.signal)
        self._add(Interface(clock.signal.name, "clock", {"clock": clock}))
        self._add(Interface(reset.signal.name, "reset", {"reset": reset}))
        return clock, reset

    def _port(self, name: str, inner: Value, output: bool, meaning: str) -> Port:
        signal = Signal(len(inner), name=name)
        self._m.d.comb += signal.eq(inner) if output else inner.eq(signal)
        return Port(signal, output, meaning)

    def _stream(self, name: str, inner: stream.Interface, output: bool, meaning: str) -> None:
        prefix = "tune_" if name == "tune" else f"{name}_t"
        members = {"data": inner.p}
        if isinstance(inner.p.shape(), data.StructLayout):
            members = {member: inner.p[member] for member, _ in inner.p.shape()}
        payload = members.pop("data")
        lanes = list(payload) if isinstance(payload, data.View) else [payload]
        width = padded(self._design.hardware, len(lanes[0]))
        bits = width * len(lanes)
        port = Signal(bits, name=f"{prefix}data")
        for lane, low in zip(lanes, range(0, bits, width), strict=True):
            if output:
                self._m.d.comb += port[low : low + width].eq(lane)
            elif "tune" in name:
                self._m.d.comb += lane.eq(narrowed_word(port, self._design.arithmetic.register))
            else:
                self._m.d.comb += lane.eq(port[low : low + len(lane)])
        if width > len(lanes[0]):
            meaning += f"; in the low {len(lanes[0])} bit(s)"
            if output:
                meaning += ", sign-extended" if lanes[0].shape().signed else ", zero-extended"
        ports = {"tdata": Port(port, output, meaning)}
        wires = [(*_SIDEBAND[member], value) for member, value in members.items()]
        if output and self._axi and "last" in members:
            wires.append(("keep", "all ones", Cat(Const(1, 1) for _ in range(bits // 8))))
        for role, text, value in (*wires, ("valid", "it is offered", inner.valid)):
            ports[f"t{role}"] = self._port(prefix + role, value, output, text)
        taken = "it is taken, if offered"
        if not inner.signature.always_ready:
            ports["tready"] = self._port(f"{prefix}ready", inner.ready, not output, taken)
        self._add(Interface(name, "stream", ports))

    def _bus(self, core: AxiLiteFilter) -> None:
        ports = {}
        for role, member in core.bus.signature.members.items():
            meaning = "ignored" if role.endswith("prot") else "AXI4-Lite"
            inner = getattr(core.bus, role)
            ports[role] = self._port(f"s_axil_{role}", inner, member.flow == Out, meaning)
        self._add(Interface("s_axil", "bus", ports))

    def elaborate(self, platform: object) -> Fragment:
        return self._fragment
