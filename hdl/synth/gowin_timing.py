"""Finds a routed Gowin core's slowest path, from the SDF file that nextpnr writes.

nextpnr 0.11.1 has a delay for every wire, but none for a LUT of under four inputs, for the LUT that
it puts before a lone flip-flop, for a block RAM's second port or for a multiplier. It drops every
path through one of those, which is most paths, so its own Fmax can be twice the truth. Here the
missing delays are filled in, and all paths are timed. The clock is taken to have no skew.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from graphlib import TopologicalSorter

from iirforge.quant.chips import Chip

Pin = tuple[str, str]
"""The name of a cell, and that of one of its ports."""


@dataclass(frozen=True)
class _Speed:
    """These are nanoseconds: through each input of a LUT, and after and before a block RAM's clock.

    They come from Apycula's database, as nextpnr's own do. That has none for a `product`, which is
    therefore a judgement.
    """

    lut: tuple[float, float, float, float]
    block_output: float
    block_setup: float
    product: float


_SPEEDS = {
    "GW1N": _Speed((1.032, 1.099, 0.822, 0.626), 3.46, 0.35, 5.0),
    "GW2A": _Speed((0.549, 0.570, 0.462, 0.371), 2.26, 0.44, 3.8),
}
_BLOCKS = ("SP", "DP", "SDP")
_SLOWEST = r" \(\d+:\d+:(\d+)\)"


def note(chip: Chip, *, multiplies: bool) -> str:
    """Say how a core on this chip was timed."""
    product = f" A multiplier is assumed to take {_SPEEDS[chip.name[:4]].product:g} ns."
    return "Fmax includes the paths that nextpnr leaves untimed." + product * multiplies


def slowest_path(sdf: str, chip: Chip) -> tuple[float | None, str | None]:
    """Return the clock rate in MHz and the path that limits it, if any joins two registers."""
    timing = _Timing(sdf.replace("\\", ""), _SPEEDS[chip.name[:4]])
    arrivals: dict[Pin, tuple[float, Pin | None]] = {}
    for pin in TopologicalSorter(timing.sources).static_order():
        ways: list[tuple[float, Pin | None]] = [
            (arrivals[source][0] + delay, source)
            for source, delay in timing.sources.get(pin, {}).items()
            if source in arrivals
        ]
        ways += [(timing.launches[pin], None)] if pin in timing.launches else []
        if ways:
            arrivals[pin] = max(ways, key=lambda way: way[0])
    ends = [(arrivals[p][0] + setup, p) for p, setup in timing.setups.items() if p in arrivals]
    if not ends:
        return None, None
    period, end = max(ends)
    lines, step = [f"{period:6.2f} the next clock"], end
    while True:
        time, before = arrivals[step]
        lines.append(f"{time:6.2f} {timing.kinds[step[0]]:<10} {'.'.join(step)}")
        if before is None:
            return round(1000 / period, 2), "\n".join(["    ns cell       pin", *lines[::-1]])
        step = before


class _Timing:
    """This holds each pin's `sources` with their delays, and where paths start and end."""

    def __init__(self, sdf: str, speed: _Speed) -> None:
        self.sources = defaultdict[Pin, dict[Pin, float]](dict)
        self.launches, self.setups = dict[Pin, float](), dict[Pin, float]()
        self.kinds, self._speed = dict[str, str](), speed
        self._known = dict[tuple[str, str, str], float]()
        for text in sdf.split("(CELLTYPE ")[2:]:
            self._learn(text)
        inputs, outputs = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
        wires = re.findall(rf"INTERCONNECT (\S+)/(\S+) (\S+)/(\S+){_SLOWEST}", sdf)
        for driver, output, reader, port, picoseconds in wires:
            self.sources[reader, port][driver, output] = int(picoseconds) / 1000
            outputs[driver].add(output)
            inputs[reader].add(port)
        for cell, kind in self.kinds.items():
            for port, output, delay in self._arcs(kind, sorted(inputs[cell]), outputs[cell]):
                if port == "clock":
                    self.launches[cell, output] = delay
                elif output == "clock":
                    self.setups[cell, port] = delay
                else:
                    self.sources[cell, output][cell, port] = delay

    def _learn(self, text: str) -> None:
        """Note a cell's kind, and the delays that nextpnr knows for cells of that kind."""
        kind, cell = re.findall(r'"(\w+)"\)\s+\(INSTANCE (\S+)\)', text)[0]
        self.kinds[cell] = kind
        paths = re.findall(rf"IOPATH (\S+) (\S+){_SLOWEST}", text)
        paths += re.findall(rf"SETUPHOLD \(posedge (\S+)\) \(posedge (\w+)\){_SLOWEST}", text)
        for *ends, picoseconds in paths:
            first, last = ("clock" if end.startswith("CLK") else end for end in ends)
            self._known[kind, first, last] = int(picoseconds) / 1000

    def _arcs(
        self, kind: str, inputs: list[str], outputs: set[str]
    ) -> Iterator[tuple[str, str, float]]:
        """Yield each delay through a cell, from an input or the clock to an output or the clock."""
        speed, known = self._speed, self._known
        if kind in _BLOCKS:
            yield from (("clock", output, speed.block_output) for output in outputs)
            yield from ((port, "clock", speed.block_setup) for port in inputs)
        elif kind.startswith(("DFF", "RAM16")):
            for port in (*inputs, "clock"):
                through = (each for each in outputs if (kind, port, each) in known)
                yield from ((port, each, known[kind, port, each]) for each in through)
            # A small RAM's data have no setup time in the file. Its address has much the same.
            ends = (port for port in inputs if not port.startswith("RAD"))
            yield from ((port, "clock", known.get((kind, port, "clock"), 0.05)) for port in ends)
        elif kind.startswith(("LUT", "ALU", "MULT")):
            for port in inputs:
                usual = speed.lut[int(port[1])] if re.fullmatch(r"I\d", port) else max(speed.lut)
                usual = speed.product if kind.startswith("MULT") else usual
                yield from ((port, out, known.get((kind, port, out), usual)) for out in outputs)
