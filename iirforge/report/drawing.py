"""A graph as a signal-flow diagram in SVG.

Each sum has a row, which ends in its adder. From there the signal runs down a column, and later
rows tap it. So the picture is a staircase with no search for a layout, whatever the structure.
"""

from collections.abc import Mapping

from markupsafe import Markup, escape

from iirforge.model.sfg.graph import Graph, Term

_ROW, _TOP, _RADIUS, _TRACK, _LETTER = 46, 50, 10, 12, 6.7


def drawing(graph: Graph, prefix: str, notes: Mapping[str, str]) -> Markup:
    """The graph of one section. Names lose their `prefix`; `notes` go beside the sums' names."""
    sums = graph.inner  # The others only rename the section's outputs.
    names = [*graph.inputs, *(delay.name for delay in graph.delays), *(node.name for node in sums)]
    taps: dict[tuple[str, str], list[str]] = {}
    for node in sums:
        for term in node.terms:
            taps.setdefault((node.name, term.source), []).append(_weight(term, prefix))
    labels = {tap: " ".join(weights) for tap, weights in taps.items()}

    x, right = {}, 24.0
    for name in names:
        longest = max((len(text) for (_, s), text in labels.items() if s == name), default=0)
        x[name], right = right, right + max(48, 26 + _LETTER * longest)
    y = {node.name: _TOP + _ROW * row for row, node in enumerate(sums)}
    floor = _TOP + _ROW * len(sums)
    wires, marks = [], []

    def text(left: float, level: float, words: str, kind: str = "") -> None:
        marks.append(f'<text x="{left:.0f}" y="{level:.0f}" class="{kind}">{escape(words)}</text>')

    def readers(name: str) -> list[int]:
        return [y[node] for node, source in labels if source == name]

    for lane, label in zip(graph.inputs, "IQ" if graph.input_lanes > 1 else ["in"], strict=True):
        wires.append(f"M{x[lane]} 24V{max(readers(lane), default=24)}")
        text(x[lane], 17, label, "name middle")
    for index, delay in enumerate(graph.delays):
        track = floor + 18 + _TRACK * index
        left, top = x[delay.name], min(readers(delay.name))
        wires.append(f"M{x[delay.source]:.0f} {y[delay.source]}V{track}H{left:.0f}V{top}")
        marks.append(f'<rect x="{left - 16:.0f}" y="{floor - 22}" width="32" height="24"/>')
        marks.append(f'<path class="tip" d="M{left:.0f} {floor + 2}l-4 8h8z"/>')
        text(left, floor - 6, "z\N{SUPERSCRIPT MINUS}\N{SUPERSCRIPT ONE}", "middle")
    width = right
    for node in sums:
        here, level = x[node.name], y[node.name]
        wires.append(f"M{min(x[term.source] for term in node.terms):.0f} {level}H{here:.0f}")
        wires.append(f"M{here:.0f} {level}V{max(readers(node.name), default=level)}")
        marks.append(f'<path class="tip" d="M{here - _RADIUS:.0f} {level}l-8 -4v8z"/>')
        marks.append(f'<circle class="sum" cx="{here:.0f}" cy="{level}" r="{_RADIUS}"/>')
        text(here, level + 4, "\N{GREEK CAPITAL LETTER SIGMA}", "middle")
        name, note = node.name.removeprefix(prefix), notes.get(node.name, "")
        text(here + 16, level - 2, name, "name")
        text(here + 16, level + 12, note, "note")
        width = max(width, here + 24 + _LETTER * max(len(name), len(note)))
    for (reader, source), label in labels.items():
        kind = "product" if any(letter.isalpha() for letter in label) else ""
        marks.append(f'<circle class="tap" cx="{x[source]:.0f}" cy="{y[reader]}" r="3.5"/>')
        text(x[source] + 5, y[reader] - 6, label, kind)
    height = floor + 22 + _TRACK * len(graph.delays)
    return Markup(
        f'<svg class="flow" role="img" aria-label="Signal flow" width="{width:.0f}" '
        f'height="{height}" viewBox="0 0 {width:.0f} {height}">'
        f'<path class="wire" d="{"".join(wires)}"/>{"".join(marks)}</svg>'
    )


def _weight(term: Term, prefix: str) -> str:
    """Such as "+", "-2a" or "+1/2"."""
    name, power = (term.coefficient or "").removeprefix(prefix), 1 << abs(term.shift)
    size = name
    if term.shift:
        size = f"{power}{name}" if term.shift > 0 else f"{name or 1}/{power}"
    return ("+" if term.sign > 0 else "\N{MINUS SIGN}") + size
