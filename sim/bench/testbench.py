"""`iirforge export --as testbench`: a bench in each language that needs only a simulator."""

import math

from iirforge.hdl.emit.templating import render
from iirforge.hdl.names import is_entity_name
from iirforge.hdl.rtl.ports import Top
from iirforge.quant.design import Design
from iirforge.sim.bench.program import latency_limit, settling
from iirforge.sim.bench.vectors import Line, control, payload, vectors


def files(design: Design) -> dict[str, str]:
    """Write the benches and their vectors. A core whose name VHDL forbids gets no VHDL bench."""
    name, top = design.name, Top(design)
    source, sink, tune = top.interfaces["s_axis"], top.interfaces["m_axis"], control(top)
    seams, held = design.arithmetic.graph.seams, top.core.latency // top.core.interval + 16
    settled = settling(design) if seams else top.core.interval + 16
    if design.arithmetic.in_spans:
        # While the output stalls, every station may fill up.
        held += top.core.latency + design.hardware.channels * len(seams)
    values = {
        "name": name,
        "top": top,
        "vectors": f"{name}_vectors.txt",
        "Line": Line,
        "source": {role: port.signal.name for role, port in source.ports.items()},
        "sink": {role: port.signal.name for role, port in sink.ports.items()},
        "tune": {role: port.signal.name for role, port in tune.ports.items()} if tune else {},
        "sent": [port.signal for port in payload(source).values()],
        "received": [port.signal for port in payload(sink).values()],
        "word": [port.signal for port in payload(tune).values()] if tune else [],
        "flag": top.interfaces["saturated"].ports["flag"].signal.name,
        "patience": 2 * max(latency_limit(design), top.core.latency, top.core.word_clocks, settled),
        "settling": settled,
        "depth": held * math.prod(seam.up for seam in seams),
        "paired": not seams,
    }
    endings = ("v", "vhd") if is_entity_name(name) else ("v",)
    texts = {
        f"{name}_tb.{e}": render(f"testbench.{e}.j2", "iirforge.sim.bench", **values)
        for e in endings
    }
    return texts | {f"{name}_vectors.txt": vectors(design, top)}
