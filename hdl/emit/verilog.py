"""The core as one Verilog-2005 module, made to be read as well as compiled."""

import json
from collections.abc import Iterable

from iirforge.hdl.circuit.expressions import HIGH, Const, Net, nets_in
from iirforge.hdl.circuit.module import Assign, Circuit, Memory, ModuleSection, Statement, families
from iirforge.hdl.emit import layout
from iirforge.hdl.emit.banner import banner
from iirforge.hdl.emit.layout import comment, filled, paragraphs, statement
from iirforge.hdl.emit.top_circuit import circuit_of
from iirforge.hdl.emit.verilog_expressions import expression, literal
from iirforge.hdl.rtl.ports import Top
from iirforge.quant.design import Design

_LONGEST_LOOP = 4096
"""Quartus refuses a loop of more than 5000 turns."""
_BLOCK_ROWS = 1024
"""Yosys takes time by the square of an initial block's rows, so a long RAM has several blocks."""


def verilog(design: Design, top: Top | None = None) -> str:
    """Write the core as a single module, so that cores with different names link together."""
    top = top or Top(design)
    return banner(design, top) + module(circuit_of(top, design.name))


def files(design: Design) -> dict[str, str]:
    return {f"{design.name}.v": verilog(design)}


def module(circuit: Circuit) -> str:
    early = _used_early(circuit)
    lines = [
        "`default_nettype none",
        "// Rounding discards bits, and a core may ignore some of an input's.",
        "/* verilator lint_off UNUSEDSIGNAL */",
        f"module {circuit.name} (",
        *_ports(circuit.ports),
        ");",
    ]
    if early:
        lines += layout.heading(
            "//", "Signals that are read above the place where they are computed"
        )
        for net in early:
            lines += [*comment("  ", "//", net.note * net.register), f"  {_declaration(net)};"]
    tables = [memory for memory in circuit.memories if memory.function]
    declared = {*circuit.ports, *early, *tables}
    for section in circuit.sections:
        lines += [
            *layout.heading("//", section.title, section.text),
            *_section(circuit, section, declared),
        ]
    if tables:
        lines += [*layout.heading("//", "The tables"), *paragraphs(map(_function, tables))]
    if circuit.preloaded:
        lines += _power_up(circuit)
    if circuit.preloaded and circuit.memories:
        lines += layout.heading("//", "The tables, and the other memories at power-up")
        lines += paragraphs(map(_content, circuit.memories))
    lines += ["endmodule", "/* verilator lint_on UNUSEDSIGNAL */", "`default_nettype wire"]
    return "\n".join(lines) + "\n"


def _used_early(circuit: Circuit) -> list[Net]:
    """List the nets that are read above their own place, which Verilog wants declared first."""
    known, early = set(circuit.ports), list[Net]()
    for section in circuit.sections:
        known.update(net for net in section.nets if net.value is None)
        for wire in section.wires:
            early += [net for net in nets_in(wire.value or HIGH) if net not in known]
            known.add(wire)
        early += [net for net in (*section.reads, *nets_in(circuit.reset)) if net not in known]
    return list(dict.fromkeys(early))


def _attributes(net: Net) -> str:
    pairs = ", ".join(f"{key} = {json.dumps(value)}" for key, value in net.attributes.items())
    return f"(* {pairs} *)" if pairs else ""


def _type(net: Net) -> str:
    return f"{'signed ' * net.signed}[{net.bits - 1}:0] " if net.bits > 1 else ""


def _declaration(net: Net) -> str:
    if isinstance(net, Memory):
        text = f"reg {_type(net)}{net.name} [0:{len(net.rows) - 1}]"
    else:
        text = f"{'reg' if net.register else 'wire'} {_type(net)}{net.name}"
    return f"{_attributes(net)} {text}".lstrip()


def _ports(ports: list[Net]) -> list[str]:
    width, lines = max(len(_type(port)) for port in ports), list[str]()
    for port in ports:
        kind, end = "reg" if port.register else "wire", "," * (port is not ports[-1])
        lines += [f"  {_attributes(port)}"] * bool(port.attributes)
        lines.append(f"  {port.direction:<6} {kind:<4} {_type(port):<{width}}{port.name}{end}")
    return lines


def _section(circuit: Circuit, section: ModuleSection, declared: set[Net]) -> list[str]:
    stored, wires = list[str](), list[str]()
    for first, *others in families(n for n in section.nets if not (n.value or n in declared)):
        names = layout.commas([first.name, *(net.name for net in others)])
        stored += comment("  ", "//", first.note)
        if others:
            stored += statement("  ", f"reg {_type(first)}".strip(), names, hang=True)
        else:
            stored.append(f"  {_declaration(first)};")
    for net in section.wires:
        assert net.value
        note = comment("  ", "//", net.note)
        head = f"assign {net.name} =" if net in declared else f"{_declaration(net)} ="
        wires += [""] * bool(note and wires) + note
        wires += statement("  ", head, expression(net.value, net.signed))
    return paragraphs([stored, wires, *(_always(circuit, p) for p in circuit.processes(section))])


def _always(circuit: Circuit, statements: list[Statement]) -> list[str]:
    return [f"  always @(posedge {circuit.clock.name}) begin", *_body(statements, "    "), "  end"]


def _body(statements: Iterable[Statement], indent: str) -> list[str]:
    lines: list[str] = []
    for each in statements:
        if isinstance(each, Assign):
            head = f"{layout.flat(expression(each.target, False))} <="
            signed = each.target.net.signed and each.target.bits == each.target.net.bits
            lines += statement(indent, head, expression(each.value, signed))
            continue
        for place, (test, body) in enumerate(each.branches):
            if place and test == HIGH:
                lines.append(f"{indent}end else begin")
            else:
                head = "end else if" if place else "if"
                lines += statement(indent, head, ("(", expression(test, False), ")"), " begin")
            lines += _body(body, indent + "  ")
        lines.append(f"{indent}end")
    return lines


def _rows(memory: Memory) -> tuple[str, list[str]]:
    """Return a legend, and a literal for each row up to the last that is not zero."""
    columns, rows = layout.table(memory)
    signs = [column.signed for column in reversed(memory.columns)]
    cells = layout.aligned([list(map(literal, row, signs)) for row in rows])
    return columns, [f"{{{', '.join(row)}}}" if len(row) > 1 else row[0] for row in cells]


def _function(table: Memory) -> list[str]:
    """Write a table as a function of its address, which synthesis makes of logic."""
    (columns, rows), name = _rows(table), table.name
    bits, digits = max(1, (len(table.rows) - 1).bit_length()), len(str(len(rows) - 1))
    cases = [f"{i:>{digits}}: {name} = {rows[i]};" for i in range(len(rows)) if table.rows[i]]
    return [
        *comment("  ", "//", columns),
        f"  function {_type(table)}{name}(input [{bits - 1}:0] {name}_i);",
        f"    {_attributes(table)}",
        f"    case ({name}_i)",
        *filled("      ", cases),
        f"      default: {name} = {literal(Const(0, table.bits), table.signed)};",
        "    endcase",
        "  endfunction",
    ]


def _content(memory: Memory) -> list[str]:
    """Initialise a memory as vendors' templates do: a table by its rows, and zeros by a loop."""
    (columns, rows), name, depth = _rows(memory), memory.name, len(memory.rows)
    digits = len(str(len(rows) - 1))
    lines = filled("    ", [f"{name}[{i:>{digits}}] = {value};" for i, value in enumerate(rows)])
    i, zero = f"{name}_i", literal(Const(0, memory.bits), memory.signed)
    end = max(len(rows), min(depth, _BLOCK_ROWS)) if memory.writable else depth
    for start in range(len(rows), end, _LONGEST_LOOP):
        loop = f"for ({i} = {start}; {i} < {min(end, start + _LONGEST_LOOP)}; {i} = {i} + 1)"
        lines += statement("    ", loop, f"{name}[{i}] = {zero}")
    counter = [f"  integer {i};"] * (len(rows) < end)
    lines = [*comment("  ", "//", columns), *counter, "  initial begin", *lines, "  end"]
    for start in range(end, depth, _BLOCK_ROWS):
        # Blocks may run at once, so each needs a counter of its own, and for that a name.
        loop = f"for (_i = {start}; _i < {min(depth, start + _BLOCK_ROWS)}; _i = _i + 1)"
        lines += [f"  initial begin : {name}__from{start}", "    integer _i;"]
        lines += [*statement("    ", loop, f"{name}[_i] = {zero}"), "  end"]
    return lines


def _power_up(circuit: Circuit) -> list[str]:
    lines: list[str] = []
    for section in circuit.sections:
        values = [
            f"{net.name} = {literal(Const(net.init, net.bits), net.signed) if net.init else 0};"
            for net in section.registers
        ]
        lines += statement("   ", "", layout.Items(values, fill=True), "") if values else []
    title = layout.heading("//", "The registers at power-up")
    return [*title, "  initial begin", *lines, "  end"] if lines else []
