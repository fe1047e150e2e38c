"""One flat, synchronous module: ports, and sections of wires, registers and memories."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, groupby
from string import digits

from iirforge.hdl.circuit.expressions import (
    HIGH,
    LOW,
    Bits,
    Const,
    Expression,
    Index,
    Net,
    nets_in,
    whole,
)
from iirforge.hdl.names import KEYWORDS, OWN_FUNCTIONS, VHDL_WORDS


@dataclass(frozen=True)
class Assign:
    """This assigns at the clock's edge. Of two assignments to a bit, the later counts."""

    target: Bits | Index
    value: Expression


@dataclass(frozen=True)
class If:
    """The first branch whose condition is high is taken. That of an `else` is `HIGH`."""

    branches: tuple[tuple[Expression, tuple[Statement, ...]], ...]


Statement = Assign | If


@dataclass(eq=False)
class Memory(Net):
    """A memory holds `rows` at power-up. `columns` are the fields of a row, lowest first.

    `statements` are its clocked ports, and `outputs` the registers into which they read.
    A table that is a `function` of its address is written as logic, and needs no loading.
    """

    rows: tuple[int, ...] = ()
    columns: tuple[Net, ...] = ()
    writable: bool = False
    function: bool = False
    statements: list[Statement] = field(default_factory=list)
    outputs: list[Net] = field(default_factory=list)


@dataclass(eq=False)
class ModuleSection:
    """This is one titled part of a module. Each of its `wires` follows those that it reads."""

    title: str
    text: Sequence[str] = ()
    registers: list[Net] = field(default_factory=list)
    memories: list[Memory] = field(default_factory=list)
    wires: list[Net] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)

    @property
    def nets(self) -> list[Net]:
        stored = [net for memory in self.memories for net in (memory, *memory.outputs)]
        return [*self.registers, *stored, *self.wires]

    @property
    def all_statements(self) -> list[Statement]:
        return [*self.statements, *(s for memory in self.memories for s in memory.statements)]

    @property
    def reads(self) -> list[Net]:
        expressions = [wire.value for wire in self.wires if wire.value]
        expressions += [e for _, found in assignments(self.all_statements) for e in found]
        return list(dict.fromkeys(net for e in expressions for net in nets_in(e)))


@dataclass(frozen=True)
class Circuit:
    """A circuit is one module. Its reset is synchronous, and acts while `reset` is high.

    Unless it is `preloaded`, its registers and RAMs hold nothing known at power-up.
    """

    name: str
    ports: list[Net]
    clock: Net
    reset: Expression
    sections: list[ModuleSection]
    preloaded: bool = True

    @property
    def memories(self) -> list[Memory]:
        return [memory for section in self.sections for memory in section.memories]

    @property
    def reads(self) -> set[Net]:
        return {net for section in self.sections for net in section.reads}

    def processes(self, section: ModuleSection) -> list[list[Statement]]:
        """List a process for each memory, as in vendors' templates, and one for the registers."""
        resets = [
            Assign(whole(n), Const(n.init or 0, n.bits)) for n in section.registers if n.resets
        ]
        clocked = [*section.statements, *conditional([(self.reset, resets)])]
        return [each for each in (*(m.statements for m in section.memories), clocked) if each]


def conditional(branches: Iterable[tuple[Expression, Iterable[Statement]]]) -> list[Statement]:
    """Make an `If` without the branches that cannot matter, or none if none is needed."""
    kept: list[tuple[Expression, tuple[Statement, ...]]] = []
    for condition, body in branches:
        if condition != LOW and not (kept and kept[-1][0] == HIGH):
            kept.append((condition, tuple(body)))
    while kept and not kept[-1][1]:
        kept.pop()
    if kept and kept[0][0] == HIGH:
        return list(kept[0][1])
    return [If(tuple(kept))] if kept else []


def assignments(
    statements: Iterable[Statement], conditions: tuple[Expression, ...] = ()
) -> Iterator[tuple[Net, tuple[Expression, ...]]]:
    """Each net that is assigned, with all the expressions that bear on that assignment."""
    for statement in statements:
        if isinstance(statement, Assign):
            yield statement.target.net, (*conditions, statement.target, statement.value)
            continue
        tested = conditions
        for condition, body in statement.branches:
            tested += (condition,)
            yield from assignments(body, tested)


def families(nets: Iterable[Net]) -> list[list[Net]]:
    """Group nets that differ only in the number that ends their names, as a delay line's do."""
    found: dict[object, list[Net]] = defaultdict(list)
    for net in nets:
        alone = isinstance(net, Memory) or net.note or net.attributes
        kind = net.name.rstrip(digits), net.bits, net.signed, net.init or 0
        found[net if alone else kind].append(net)
    return list(found.values())


def tidied(circuit: Circuit) -> Circuit:
    """Changes `circuit` into one with only what its ports depend on, under legal, unique names."""
    live = _live(circuit)
    for section in circuit.sections:
        for nets in (section.registers, section.wires):
            nets[:] = [net for net in nets if net in live]
        section.wires = _in_order(section.wires)
        section.memories = [memory for memory in section.memories if memory in live]
        section.registers = [net for family in families(section.registers) for net in family]
        ranks = {net: rank for rank, net in enumerate(section.registers)}
        section.statements = _sorted(_merged(_only(section.statements, live.__contains__)), ranks)
        for memory in section.memories:
            memory.outputs = [net for net in memory.outputs if net in live]
            memory.statements = _only(memory.statements, live.__contains__)
    _absorb_outputs(circuit)
    circuit.sections[:] = [section for section in circuit.sections if section.nets]
    _name(circuit)
    return circuit


def _live(circuit: Circuit) -> set[Net]:
    reads: dict[Net, list[Expression]] = defaultdict(list)
    for section in circuit.sections:
        for net, expressions in assignments(section.all_statements):
            reads[net] += expressions
    live, pending = set(), [*circuit.ports, *nets_in(circuit.reset)]
    while pending:
        if (net := pending.pop()) not in live:
            live.add(net)
            for expression in [net.value] if net.value else reads[net]:
                pending += nets_in(expression)
    return live


def _in_order(wires: list[Net]) -> list[Net]:
    """Keep the wires' order, but move each above the first one that reads it."""
    unplaced, placed = set(wires), []

    def place(wire: Net) -> None:
        if wire in unplaced and wire.value:
            unplaced.remove(wire)
            for net in nets_in(wire.value):
                place(net)
            placed.append(wire)

    for wire in wires:
        place(wire)
    return placed


def _only(statements: Iterable[Statement], wanted: Callable[[Net], bool]) -> list[Statement]:
    kept: list[Statement] = []
    for statement in statements:
        if isinstance(statement, If):
            kept += conditional((test, _only(body, wanted)) for test, body in statement.branches)
        elif wanted(statement.target.net):
            kept.append(statement)
    return kept


def _merged(statements: list[Statement]) -> list[Statement]:
    """Merge each `if` into an earlier one on its condition, unless its nets are set between."""
    groups: list[tuple[Expression | None, list[Statement]]] = []
    places: dict[Expression, int] = {}
    written: dict[Net, int] = {}
    for statement in statements:
        nets, place = [net for net, _ in assignments([statement])], len(groups)
        if isinstance(statement, If) and len(statement.branches) == 1:
            ((test, body),) = statement.branches
            if places.get(test, -1) < max(written.get(net, 0) for net in nets):
                places[test] = place
                groups.append((test, []))
            place = places[test]
            groups[place][1].extend(body)
        else:
            groups.append((None, [statement]))
        written |= dict.fromkeys(nets, place)
    return [each for test, body in groups for each in conditional([(test or HIGH, body)])]


def _sorted(statements: Iterable[Statement], ranks: dict[Net, int]) -> list[Statement]:
    """Sort each run of adjacent assignments into the order of their nets."""
    found: list[Statement] = []
    for _, run in groupby(statements, type):
        assigns = []
        for each in run:
            if isinstance(each, Assign):
                assigns.append(each)
            else:
                found += conditional((test, _sorted(body, ranks)) for test, body in each.branches)
        found += sorted(assigns, key=lambda each: ranks[each.target.net])
    return found


def _absorb_outputs(circuit: Circuit) -> None:
    """Turn each net that is wired straight to an output into that port."""
    stored = {net for s in circuit.sections for memory in s.memories for net in memory.outputs}
    read = circuit.reads
    for place, port in enumerate(circuit.ports):
        if not isinstance(port.value, Bits) or port.value != whole(net := port.value.net):
            continue
        if net.direction or net.note or net in stored or port in read:
            continue
        net.name, net.signed, net.direction = port.name, port.signed, port.direction
        net.attributes, circuit.ports[place] = net.attributes | port.attributes, net
        for section in circuit.sections:
            section.wires = [wire for wire in section.wires if wire is not port]


def _name(circuit: Circuit) -> None:
    """Give each net a name that is legal in both languages, and unique whatever its case."""
    taken = {
        *KEYWORDS,
        *VHDL_WORDS,
        *OWN_FUNCTIONS,
        circuit.name.lower(),
        *(p.name.lower() for p in circuit.ports),
    }
    named: dict[str, list[Net]] = defaultdict(list)
    for net in (net for section in circuit.sections for net in section.nets if not net.direction):
        stem = "_".join(re.findall(r"[A-Za-z0-9]+", net.name))
        named[stem if stem[:1].isalpha() else f"n{stem}"].append(net)
    for stem, nets in sorted(named.items(), key=lambda pair: len(pair[1]) > 1):
        names = (f"{stem}_{n}" if n else stem for n in count(int(len(nets) > 1)))
        for net in nets:
            # The printers give a memory a type, a function or a counter, named after it.
            endings = ("", "_type", "_entry", "_i") if isinstance(net, Memory) else ("",)
            net.name = next(n for n in names if all(n.lower() + e not in taken for e in endings))
            taken.update(net.name.lower() + ending for ending in endings)
    read = circuit.reads
    for port in circuit.ports:
        if port.direction == "output" and port in read:
            names = (f"{port.name}_inner{n or ''}" for n in count())
            port.inner_name = next(name for name in names if name.lower() not in taken)
