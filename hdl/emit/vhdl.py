"""The core as one VHDL entity, with the names and the comments of the Verilog.

It is VHDL-93, since the free editions of Quartus take little of VHDL-2008. It is legal in both.
"""

import re
from collections.abc import Iterable, Sequence

from iirforge.hdl.circuit.expressions import HIGH, Const, Mux, Net, whole
from iirforge.hdl.circuit.module import (
    Assign,
    Circuit,
    If,
    Memory,
    ModuleSection,
    Statement,
    families,
)
from iirforge.hdl.emit import layout
from iirforge.hdl.emit.banner import banner
from iirforge.hdl.emit.layout import comment, paragraphs, statement
from iirforge.hdl.emit.top_circuit import circuit_of
from iirforge.hdl.emit.vhdl_expressions import (
    INTEGER_BITS,
    bit_string,
    condition,
    given,
    kind,
    kind_of,
    literal,
    name,
)
from iirforge.hdl.names import is_entity_name
from iirforge.hdl.rtl.ports import Top
from iirforge.model.errors import InputError
from iirforge.quant.design import Design

_CHOOSE = """\
  function choose(condition : std_logic; if_high, if_low : {0}) return {0} is
  begin
    if condition = '1' then return if_high; else return if_low; end if;
  end function;"""
_TO_STD_LOGIC = """\
  function to_std_logic(condition : boolean) return std_logic is
  begin
    if condition then return '1'; else return '0'; end if;
  end function;"""
_REDUCE = """\
  -- The `{0}` of all the bits of a vector.
  function {0}_reduce(bits : unsigned) return std_logic is
    variable so_far : std_logic := '{1}';
  begin
    for place in bits'range loop
      so_far := so_far {0} bits(place);
    end loop;
    return so_far;
  end function;"""
_FUNCTIONS = {
    "choose": [
        "  -- What `when` and `else` do, for use inside an expression.",
        *map(_CHOOSE.format, ("std_logic", "signed", "unsigned")),
    ],
    "to_std_logic": [_TO_STD_LOGIC],
    "and_reduce": [_REDUCE.format("and", 1)],
    "or_reduce": [_REDUCE.format("or", 0)],
    "xor_reduce": [_REDUCE.format("xor", 0)],
}
"""The lines that declare each function which an expression may call."""


def vhdl(design: Design) -> str:
    if not is_entity_name(design.name):
        raise InputError(
            f"{design.name!r} cannot name a VHDL entity: it must not be a word of VHDL or its "
            "libraries, and each underscore must stand between letters or digits. Change `name` in "
            "the specification, and build the core again"
        )
    top = Top(design)
    head = re.sub("^//", "--", banner(design, top), flags=re.MULTILINE)
    return head + entity(circuit_of(top, design.name))


def files(design: Design) -> dict[str, str]:
    return {f"{design.name}.vhd": vhdl(design)}


def entity(circuit: Circuit) -> str:
    declarations, body, preloaded = list[str](), list[str](), circuit.preloaded
    inner = [net for section in circuit.sections for net in section.nets if not net.direction]
    for section in circuit.sections:
        if signals := _signals(section, preloaded):
            declarations += ["", *comment("  ", "--", section.title), *signals]
        body += [*layout.heading("--", section.title, section.text), *_section(circuit, section)]
    for memory in circuit.memories:
        declarations += ["", *_memory(memory, preloaded)]
    if attributes := _attributes(inner, circuit.ports):
        declarations += ["", *attributes]
    if driven := [port for port in circuit.ports if port.inner_name]:
        declarations += ["", "  -- These drive the outputs, which VHDL-93 cannot read."]
        body += layout.heading("--", "Outputs")
    for port in driven:
        declarations += statement("  ", f"signal {port.inner_name} :", _typed(port, preloaded))
        body.append(f"  {port.name} <= {port.inner_name};")
    lines = [
        "library ieee;",
        "use ieee.std_logic_1164.all;",
        "use ieee.numeric_std.all;",
        "",
        f"entity {circuit.name} is",
        "  port (",
        *_ports(circuit.ports, preloaded),
        "  );",
        *_attributes(circuit.ports, []),
        "end entity;",
        "",
        f"architecture rtl of {circuit.name} is",
        *_functions(body),
        *declarations,
        "",
        "begin",
        *body,
        "",
        "end architecture;",
    ]
    return "\n".join(lines) + "\n"


def _functions(body: list[str]) -> list[str]:
    """Declare the functions that `body` calls. They come first, so their names hide no signal."""
    called = set(re.findall(r"(\w+)\(", "\n".join(body)))
    return [line for key, lines in _FUNCTIONS.items() if key in called for line in ("", *lines)]


def _type(net: Net) -> str:
    return f"{kind_of(net)}({net.bits - 1} downto 0)" if net.bits > 1 else "std_logic"


def _start(net: Net) -> str:
    """Write a net's initial value. Wires get one too, so that no index starts undefined."""
    return layout.flat(given(Const(net.init or 0, net.bits), net))


def _typed(net: Net, starts: bool) -> str:
    """Write a net's type, and its initial value if it `starts` with one."""
    return f"{_type(net)} := {_start(net)}" if starts else _type(net)


def _ports(ports: list[Net], preloaded: bool) -> list[str]:
    width = max(len(port.name) for port in ports)
    return [
        f"    {port.name:<{width}} : {'out' if port.direction == 'output' else 'in '} "
        + _typed(port, preloaded and port.direction == "output")
        + ";" * (port is not ports[-1])
        for port in ports
    ]


def _attributes(nets: Sequence[Net], earlier: Sequence[Net]) -> list[str]:
    declared, lines = {key.lower() for net in earlier for key in net.attributes}, []
    for net in nets:
        for key, value in net.attributes.items():
            if key.lower() not in declared:
                declared.add(key.lower())
                lines.append(
                    f"  attribute {key} : {'string' if isinstance(value, str) else 'integer'};"
                )
            text = '"' + value.replace('"', '""') + '"' if isinstance(value, str) else str(value)
            what = "constant" if isinstance(net, Memory) and not net.writable else "signal"
            lines += statement("  ", f"attribute {key} of {net.name} : {what} is", text)
    return lines


def _signals(section: ModuleSection, preloaded: bool) -> list[str]:
    lines: list[str] = []
    for family in families(n for n in section.nets if not (n.direction or isinstance(n, Memory))):
        first, names = family[0], layout.commas([net.name for net in family])
        lines += comment("  ", "--", first.note * first.register)
        lines += statement(
            "  ", "signal", layout.Items([names, f": {_typed(first, preloaded)}"], fill=True)
        )
    return lines


def _memory(memory: Memory, preloaded: bool) -> list[str]:
    """Declare a memory with a row for every address, as a bad index would stop a simulation."""
    own, zero, (columns, rows) = memory.name, _start(memory), layout.table(memory)
    depth = 1 << max(1, (len(memory.rows) - 1).bit_length())
    lines = [f"  type {own}_type is array (0 to {depth - 1}) of {_type(memory)};"]
    if memory.writable and not preloaded:
        return [*lines, f"  signal {own} : {own}_type;"]
    head = f"{'signal' if memory.writable else 'constant'} {own} : {own}_type :="
    if not rows:
        return [*lines, *statement("  ", head, f"(others => {zero})")]
    fields = memory.columns[::-1]
    if len(fields) == 1:
        values = [literal(cell, memory.signed) for (cell,) in rows]
    elif max(field.bits for field in fields) > INTEGER_BITS:
        values = [" & ".join(map(bit_string, row)) for row in rows]
    else:
        lines += _entry(memory, fields)
        numbers = [
            [str(c.number(f.signed)) for c, f in zip(row, fields, strict=True)] for row in rows
        ]
        values = [f"{own}_entry({', '.join(row)})" for row in layout.aligned(numbers)]
    cells = layout.aligned([(str(i), value) for i, value in enumerate(values)])
    entries = layout.filled("    ", [f"{i} => {value}," for i, value in cells])
    if len(rows) < depth:
        entries.append(f"    others => {zero},")
    entries[-1] = entries[-1].removesuffix(",") + ");"
    return [*lines, *comment("  ", "--", columns), f"  {head} (", *entries]


def _entry(memory: Memory, fields: Sequence[Net]) -> list[str]:
    """A function that packs a row, so that the table holds plain numbers."""
    names = [f"column{i}" for i in range(len(fields))]
    parts = [f"to_{kind(f.signed)}({n}, {f.bits})" for n, f in zip(names, fields, strict=True)]
    first, *others = (f"unsigned({p})" if p.startswith("to_signed") else p for p in parts)
    arguments = ("(", layout.commas(names), " : integer)")
    return [
        *statement("  ", f"function {memory.name}_entry", arguments, " return unsigned is"),
        "  begin",
        *statement("    ", "return", layout.Items([first, *(f"& {p}" for p in others)], fill=True)),
        "  end function;",
    ]


def _section(circuit: Circuit, section: ModuleSection) -> list[str]:
    wires: list[str] = []
    for net in section.wires:
        assert net.value
        wires += [""] * bool(net.note and wires) + comment("  ", "--", net.note)
        wires += _assignment(Assign(whole(net), net.value), "  ")
    clock = circuit.clock.name
    start, end = (
        [f"  process ({clock})", "  begin", f"    if rising_edge({clock}) then"],
        ["    end if;", "  end process;"],
    )
    return paragraphs(
        [wires, *([*start, *_body(each, "      "), *end] for each in circuit.processes(section))]
    )


def _assignment(assign: Assign, indent: str) -> list[str]:
    head = f"{layout.flat(name(assign.target))} <="
    return statement(indent, head, given(assign.value, assign.target.net))


def _sequential(each: Statement) -> Statement:
    """Turn the assignment of a multiplexer into an `if`, since a process may not hold `when`."""
    if isinstance(each, If) or not isinstance(value := each.value, Mux):
        return each
    branches = []
    while isinstance(value, Mux):
        branches.append((value.condition, (Assign(each.target, value.high),)))
        value = value.low
    return If((*branches, (HIGH, (Assign(each.target, value),))))


def _body(statements: Iterable[Statement], indent: str) -> list[str]:
    lines: list[str] = []
    for each in map(_sequential, statements):
        if isinstance(each, Assign):
            lines += _assignment(each, indent)
            continue
        for place, (test, body) in enumerate(each.branches):
            if place and test == HIGH:
                lines.append(f"{indent}else")
            else:
                lines += statement(indent, "elsif" if place else "if", condition(test), " then")
            lines += _body(body, indent + "  ")
        lines.append(f"{indent}end if;")
    return lines
