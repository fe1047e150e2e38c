"""From an elaborated component to a `Circuit`. Each `Block` in it becomes a section."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from amaranth.hdl import ClockDomain, ClockSignal, Fragment, ResetSignal, Signal, Value

from iirforge.hdl.circuit import expressions as ex
from iirforge.hdl.circuit.assignments import Step, Write, signals_in, steps, writes
from iirforge.hdl.circuit.expressions import Expression, Index, Net
from iirforge.hdl.circuit.internals import MemoryInstance, MemoryParts, memory_parts
from iirforge.hdl.circuit.module import (
    Assign,
    Circuit,
    Memory,
    ModuleSection,
    Statement,
    conditional,
    tidied,
)
from iirforge.hdl.circuit.power_up import from_reset
from iirforge.hdl.circuit.signals import fields
from iirforge.hdl.circuit.values import ValueLowering
from iirforge.hdl.rtl.blocks import Block
from iirforge.hdl.rtl.ports import Top
from iirforge.quant.design import HardwareSettings


def flatten(
    fragment: Fragment,
    name: str,
    ports: Sequence[tuple[Signal, bool]],
    titles: Mapping[type, str],
) -> Circuit:
    """Flatten `fragment`, which defines the one clock domain, `sync`, into a circuit.

    `ports` has each port, the clock among them, and whether it is an output. `titles` has the
    components' headings.
    """
    circuit = tidied(_Flattener(titles, fragment.domains["sync"]).circuit(fragment, name, ports))
    for top in (origin for origin in fragment.origins or () if isinstance(origin, Top)):
        _keep_out_of_blocks(circuit, hardware := top._design.hardware)
        circuit = circuit if hardware.preloaded else from_reset(circuit)
    return circuit


def _keep_out_of_blocks(circuit: Circuit, hardware: HardwareSettings) -> None:
    """Mark the memories that the core's limit on block RAM leaves to logic."""
    ram = "registers" if hardware.device in ("ice40", "asic") else "distributed"
    for memory in circuit.memories:
        if hardware.in_logic(len(memory.rows)):
            memory.attributes |= {"ram_style": ram} if memory.writable else {"rom_style": "logic"}


@dataclass(eq=False)
class _Signal:
    """What is known of a signal. A `row` is the memory and the address that it reads, unclocked."""

    signal: Signal
    nets: list[tuple[int, Net]]
    section: ModuleSection | None = None
    steps: list[Step] = field(default_factory=list)
    row: tuple[Memory, Value] | None = None
    wiring: Expression | None = None
    visited: bool = False


class _Flattener:
    def __init__(self, titles: Mapping[type, str], domain: ClockDomain) -> None:
        self._titles, self._domain = titles, domain
        self._wired: list[Signal] = []
        self._owners: dict[Net, Signal] = {}
        self._signals: dict[int, _Signal] = {}
        self._sections: list[ModuleSection] = []
        self._clocked: dict[ModuleSection, list[Step]] = defaultdict(list)
        self._memories: list[tuple[ModuleSection, Memory, MemoryParts]] = []
        self._section = ModuleSection("")
        self._lower = ValueLowering(self._read, lambda net: self._section.wires.append(net))

    def circuit(self, top: Fragment, name: str, given: Sequence[tuple[Signal, bool]]) -> Circuit:
        domain = self._domain
        assert domain.clk_edge == "pos" and not domain.async_reset
        self._sections.append(self._section)
        self._gather(top, "", self._section)
        ports = [self._port(*port) for port in given]
        self._resolve([*self._wired, *(signal for signal, output in given if output)])
        ranks = {id(signal): rank for rank, signal in enumerate(self._wired)}
        for section in self._sections:
            section.wires.sort(key=lambda net: ranks.get(id(self._owners.get(net)), -1))
        for section, clocked in self._clocked.items():
            self._section = section
            section.statements += self._statements(clocked)
        for section, memory, parts in self._memories:
            self._section = section
            self._connect(memory, parts)
        clock = self._read(domain.clk)
        assert isinstance(clock, ex.Bits) and clock.whole, "the clock must be a port"
        reset = self._read(domain.rst)
        return Circuit(name, ports, clock.net, reset, self._sections)

    def _of(self, signal: Value) -> _Signal:
        if isinstance(signal, ClockSignal | ResetSignal):
            assert signal.domain == "sync"
            signal = self._domain.clk if isinstance(signal, ClockSignal) else self._domain.rst
        if id(signal) not in self._signals:
            self._signals[id(signal)] = _Signal(signal, fields(signal, signal.name))
        return self._signals[id(signal)]

    def _port(self, signal: Signal, output: bool) -> Net:
        known = self._of(signal)
        ((_, net),) = known.nets
        net.name, net.direction = signal.name, "output" if output else "input"
        if output and not known.section:
            known.section = self._sections[0]
        return net

    def _gather(self, fragment: Fragment, name: str, section: ModuleSection) -> None:
        """Note who drives what, in `fragment` and below it."""
        if isinstance(fragment, MemoryInstance):
            return self._memory(memory_parts(fragment), name, section)
        others = [each for each in fragment.domains.values() if each is not self._domain]
        if type(fragment) is not Fragment or others or set(fragment.statements) - {"comb", "sync"}:
            raise NotImplementedError(f"{name} is an instance, or has a second clock domain")
        for origin in fragment.origins or ():
            if isinstance(origin, Block):
                self._sections.append(section := ModuleSection(origin.title, origin.text))
                for signal, note in origin.notes:
                    for _, net in self._of(signal).nets[:1]:
                        net.note = note
            elif type(origin) in self._titles:
                self._sections.append(section := ModuleSection(self._titles[type(origin)]))
            self._name_members(origin, name)
        for domain, statements in fragment.statements.items():
            for step in steps(statements, domain == "sync"):
                for known in dict.fromkeys(self._of(write.signal) for write, _ in writes(step)):
                    self._drive(known, step, domain == "sync", section)
                if domain == "sync":
                    self._clocked[section].append(step)
        for inner, inner_name, _ in fragment.subfragments:
            self._gather(inner, inner_name or name, section)

    def _name_members(self, component: object, name: str) -> None:
        """Prefix a submodule's ports: the `i__ready` of `engine` becomes `engine__i__ready`."""
        if name and hasattr(component, "signature"):
            for path, _, member in component.signature.flatten(component):
                if len(path) > 1 and isinstance(signal := Value.cast(member), Signal):
                    for _, net in self._of(signal).nets:
                        net.name = f"{name}__{net.name}"

    def _drive(self, known: _Signal, step: Step, clocked: bool, section: ModuleSection) -> None:
        elsewhere = clocked and known.section != section
        if known.section and (bool(known.steps) == clocked or elsewhere):
            raise NotImplementedError(f"{known.signal.name} has two drivers")
        if not clocked:
            known.steps.append(step)
            self._wired.append(known.signal)
        elif not known.section:
            for low, net in known.nets:
                net.register, net.resets = True, not known.signal.reset_less
                net.init = ex.const(known.signal.init >> low, net.bits).value
                section.registers.append(net)
        known.section = known.section or section

    def _memory(self, parts: MemoryParts, name: str, section: ModuleSection) -> None:
        row = Value.cast(Signal(parts.shape, name="row"))
        if len(row) == 0:
            return
        memory = Memory(name, len(row), row.shape().signed, attributes=parts.attributes)
        memory.rows = tuple(ex.const(value, len(row)).value for value in parts.rows)
        memory.columns = tuple(net for _, net in fields(row, ""))
        memory.writable = bool(parts.write_ports)
        section.memories.append(memory)
        self._memories.append((section, memory, parts))
        for kind, ports in (("read", parts.read_ports), ("write", parts.write_ports)):
            for port in ports:
                for role in ("addr", "data", "en"):
                    if isinstance(signal := getattr(port, role), Signal):
                        self._of(signal).nets[:] = fields(signal, f"{name}__{kind}_{role}")
        for port in parts.read_ports:
            known = self._of(port.data)
            output = Net(f"{name}_row", memory.bits, memory.signed)
            if port.domain == "comb":
                known.nets, known.section, known.row = [(0, output)], section, (memory, port.addr)
                self._wired.append(known.signal)
                continue
            output.register, known.wiring, known.visited = True, ex.whole(output), True
            memory.outputs.append(output)
            if len(memory.columns) > 1:
                known.nets, known.wiring, known.section = fields(port.data, ""), None, section
                for low, net in known.nets:
                    net.value = ex.Bits(output, low, net.bits)
                    section.wires.append(net)

    def _connect(self, memory: Memory, parts: MemoryParts) -> None:
        """Write a memory's clocked ports. Reading a row as it is written gives the old data."""
        lower, clocked = self._lower, [p for p in parts.read_ports if p.domain != "comb"]
        lower.owner = memory.name
        assert all(port.domain == "sync" for port in (*clocked, *parts.write_ports))
        in_parts = any(len(port.en) > 1 for port in parts.write_ports)
        if in_parts or any(port.transparent for port in clocked):
            raise NotImplementedError(f"{memory.name} has byte enables, or a transparent port")
        for port in parts.write_ports:
            write = Assign(self._row(memory, port.addr), lower.entire(port.data))
            memory.statements += conditional([(lower.entire(port.en), [write])])
        for port, output in zip(clocked, memory.outputs, strict=True):
            read = Assign(ex.whole(output), self._row(memory, port.addr))
            memory.statements += conditional([(lower.entire(port.en), [read])])

    def _row(self, memory: Memory, address: Value) -> Index:
        """Index a row. Past the last, Amaranth reads 0 and Verilog X, so no core may use that."""
        return Index(memory, self._lower.window(address, 0, max(1, len(address))), memory.bits)

    def _read(self, signal: Value) -> Expression:
        known = self._of(signal)
        if known.wiring:
            return known.wiring
        if known.section or any(net.direction for _, net in known.nets):
            return ex.concat(ex.whole(net) for _, net in known.nets)
        return ex.const(known.signal.init, len(known.signal))

    def _resolve(self, signals: Iterable[Value]) -> None:
        """Give each wire its value, after those that it reads. Their chains can be long."""
        stack: list[tuple[_Signal | None, Iterable[Value]]] = [(None, iter(signals))]
        while stack:
            waiting, needs = stack[-1]
            known = next((k for k in map(self._of, needs) if not k.visited), None)
            if known is None:
                stack.pop()
                if waiting and waiting.section and not waiting.nets[0][1].register:
                    self._section = waiting.section
                    self._wires(waiting)
            elif known.nets:
                known.visited, values = True, [known.row[1]] if known.row else []
                for write, tests in (found for step in known.steps for found in writes(step)):
                    values += [*tests, write.value] if self._of(write.signal) is known else []
                stack.append((known, iter(signals_in(values))))

    def _wires(self, known: _Signal) -> None:
        """Make a signal's wires. One that only passes bits on stays only for its name or note."""
        parts = []
        for low, net in known.nets:
            self._lower.owner, first = net.name, len(self._section.wires)
            net.value = value = self._row(*known.row) if known.row else self._value(known, low, net)
            self._section.wires.append(net)
            renames = isinstance(value, ex.Const) or (isinstance(value, ex.Bits) and value.whole)
            passes = renames or ("__" in net.name and ex.is_wiring(value))
            parts.append(value if passes and not net.note else ex.whole(net))
            # The comment stands above the wires that serve this one, too.
            note, net.note = net.note, ""
            self._section.wires[first].note = note
            self._owners |= dict.fromkeys(self._section.wires[first:], known.signal)
        known.wiring = ex.concat(parts)

    def _value(self, known: _Signal, low: int, net: Net) -> Expression:
        """Work out a wire's value, choosing together the bits that are assigned together."""
        mine = [w for step in known.steps for w, _ in writes(step) if self._of(w.signal) is known]
        ends = {end for write in mine for end in (write.low, write.high)}
        ends = {low, low + net.bits, *(end for end in ends if low < end < low + net.bits)}
        last = known.steps[-1] if known.steps else None
        if isinstance(last, Write) and last.low <= low and low + net.bits <= last.high:
            return self._lower.assigned(last.value, last.offset + low - last.low, net.bits)
        return ex.concat(
            self._after(known.steps, known, a, ex.const(known.signal.init >> a, b - a))
            for a, b in pairwise(sorted(ends))
        )

    def _after(self, body: list[Step], known: _Signal, low: int, value: Expression) -> Expression:
        """Return what the bits from `low` on, which start as `value`, are after `body`."""
        for step in body:
            if not isinstance(step, Write):
                before = value
                for patterns, inner in reversed(step.cases):
                    taken = self._after(inner, known, low, before)
                    value = ex.mux(self._lower.matches(step.test, patterns), taken, value)
            elif self._of(step.signal) is known and step.low <= low < step.high:
                value = self._lower.window(step.value, step.offset + low - step.low, value.bits)
        return value

    def _statements(self, body: list[Step]) -> list[Statement]:
        found: list[Statement] = []
        for step in body:
            if isinstance(step, Write):
                found += self._assignments(step)
            else:
                bodies = [self._statements(inner) for _, inner in step.cases]
                tests = [self._lower.matches(step.test, patterns) for patterns, _ in step.cases]
                found += conditional(zip(tests, bodies, strict=True))
        return found

    def _assignments(self, write: Write) -> list[Statement]:
        found: list[Statement] = []
        for low, net in self._of(write.signal).nets:
            self._lower.owner = net.name
            start, stop = max(write.low, low), min(write.high, low + net.bits)
            if write.index is not None:
                target = Index(net, self._lower.entire(write.index), 1)
                found.append(Assign(target, self._lower.window(write.value, write.offset, 1)))
            elif start < stop:
                value = self._lower.assigned(
                    write.value, write.offset + start - write.low, stop - start
                )
                found.append(Assign(ex.Bits(net, start - low, stop - start), value))
        return found
