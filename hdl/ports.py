"""The top module: the component under the port names that Verilog users know."""

from dataclasses import dataclass

from amaranth import Elaboratable, Module, Signal, Value

from iirforge.hdl.component import Filter
from iirforge.quant.design import Design


@dataclass(frozen=True)
class Port:
    """`signal` has the port's name and width."""

    signal: Signal
    output: bool
    meaning: str


class Top(Elaboratable):
    """`ports` lists every port but `clk` and `rst`."""

    def __init__(self, design: Design) -> None:
        self.core = core = Filter(design)
        self.ports: list[Port] = []
        self._m = Module()
        ids = design.hardware.channel_bits
        self._stream(core.i, "s_axis_t", False, "signed sample in", ids)
        self._stream(core.o, "m_axis_t", True, "signed sample out", ids)
        if design.arithmetic.register.fields:
            self._stream(
                core.tune, "tune_", False, "tuning word", ids * design.hardware.per_channel_tuning
            )
        self._port(
            "saturated", core.saturated, True, "a state or the output has clipped since reset"
        )

    def _port(self, name: str, inner: Value, output: bool, meaning: str) -> None:
        signal = Signal(len(inner), name=name)
        self._m.d.comb += signal.eq(inner) if output else inner.eq(signal)
        self.ports.append(Port(signal, output, meaning))

    def _stream(self, stream: Value, prefix: str, output: bool, meaning: str, ids: int) -> None:
        payload = Value.cast(stream.p)
        self._port(f"{prefix}data", payload[: len(payload) - ids], output, meaning)
        if ids:
            self._port(f"{prefix}id", payload[-ids:], output, "its channel")
        self._port(f"{prefix}valid", stream.valid, output, "it is offered")
        self._port(f"{prefix}ready", stream.ready, not output, "it is taken, if offered")

    def elaborate(self, platform: object) -> Module:
        self._m.submodules.core = self.core
        return self._m
