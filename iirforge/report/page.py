"""`report.html`, made from a design alone. A single filter is shown as a chain of one stage."""

from dataclasses import replace
from itertools import cycle, groupby
from typing import Any

import numpy as np

from iirforge.hdl.emit.banner import by_stage, formula
from iirforge.hdl.rtl.addresses import FLAGS, Address, AddressMap
from iirforge.hdl.rtl.ports import Top
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.relay import Relay, Work
from iirforge.hdl.schedule.room import estimated, prospect
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.model.structures.network import Factors
from iirforge.model.tuning.register import GAIN, Register
from iirforge.quant.analysis.certificate import Check
from iirforge.quant.design import Design
from iirforge.quant.diagram import BlockDiagram
from iirforge.quant.lag import lag, whole_delay
from iirforge.quant.motion_notes import motion_notes
from iirforge.report import shifting
from iirforge.report.drawing import drawing
from iirforge.report.rendering import entries, render, setting
from iirforge.report.sliders import sliders
from iirforge.report.summary import TITLES, quantity, verdict

FILE_NAME = "report.html"


def certificate(design: Design) -> dict[str, Any]:
    """Gather what the `verdict` block of both pages shows."""
    register = design.arithmetic.register

    def row(check: Check) -> dict[str, Any]:
        return {
            "title": TITLES[check.name],
            "worst": quantity(check, check.worst),
            "limit": None if check.limit is None else quantity(check, check.limit),
            "holds": check.holds,
            "unproved": check.unproved,
            "word": check.word,
            "setting": _worst_setting(register, check),
        }

    groups = groupby(design.certificate.checks, lambda c: (c.every_word, c.coverage, c.stage))
    return {
        "design": design,
        "register": register,
        "verdict": verdict(design),
        "groups": [(*key, [row(check) for check in checks]) for key, checks in groups],
        "specification": list(entries(by_stage(design.specification))),
    }


def _worst_setting(register: Register, check: Check) -> str:
    """Say what a check's worst word stands for. A stage's check lists that stage's settings."""
    for (name, own), word in zip(register.stages, register.split(check.word), strict=True):
        if name == check.stage:
            return setting(own, word)
    return setting(register, check.word)


def report(design: Design, top: Top | None = None) -> str:
    arithmetic, register = design.arithmetic, design.arithmetic.register
    stages, shift, tables = [], 0, by_stage(design.specification)
    for own in design.stages or [design]:
        if own.diagram:
            stages.append(_stage(own, own.diagram, own.name if design.stages else "", shift))
        elif own.is_mixer:
            stages.append(_unfiltered(own, shifting.of_mixer(own), shift))
        elif own.arithmetic.graph.seams:
            kind = "decimate" if own.arithmetic.graph.ratio < 1 else "interpolate"
            data = shifting.of_rate_change(own, tables[f"stages.{own.name}.{kind}"])
            stages.append(_unfiltered(own, data, shift))
        shift += own.arithmetic.register.bits
    plan = schedule(arithmetic, design.hardware)
    slowest_clock = plan.interval * design.hardware.channels * register.sample_rate / design.beat
    clock = design.hardware.clock or slowest_clock
    top = top or Top(design)
    return render(
        "report.html.j2",
        **certificate(design),
        stages=stages,
        data={
            "rate": register.sample_rate,
            "margins": _margins(design),
            "stages": [stage["data"] for stage in stages],
            "shifts": any(not stage["design"].diagram for stage in stages),
            "gain": 2 if design.given.iq and not design.result.iq else 1,
            "latency": top.core.latency / clock + lag(design) / register.sample_rate,
        },
        clock=clock,
        slowest_clock=slowest_clock,
        engines=[_engine(design, work) for work in plan.engines] if isinstance(plan, Relay) else [],
        nodes=_nodes(design),
        coefficients=_coefficients(design),
        ports=top.ports,
        motion_notes=motion_notes(design),
        latency=top.core.latency,
        schedule=plan,
        size=(size := estimated(design)),
        prospect=prospect(size, design.hardware),
        delay=whole_delay(design, top.core.latency),
        scale=1 << arithmetic.formats[OUTPUT].frac_bits,
        formulas={field.name: formula(register, field) for field in register.knobs},
        bus=(Address, FLAGS, AddressMap.of(design)),
    )


def _stage(design: Design, diagram: BlockDiagram, name: str, shift: int) -> dict[str, Any]:
    """Gather one stage's drawings and the data of its plots. Its word begins at bit `shift`.

    A single filter has no `name`. In a chain, `id` goes before the ids of the stage's elements.
    """
    data = sliders(replace(design, arithmetic=diagram.plain or design.arithmetic), diagram)
    spans = {f.name: f.span for f in design.arithmetic.register.knobs if f.unit == "dB"}
    gains, allpass = spans.pop(GAIN, (0, 0)), diagram.allpass
    data |= {
        "id": name and f"{name}-",
        "shift": shift,
        "rate": design.arithmetic.register.sample_rate,
        "sign": allpass.sign,
        "shape": next(filter(None, data["shapes"]), None),
        "gains": gains,
        "boosts": sorted({end for span in spans.values() for end in span}),
        "twoSided": diagram.two_sided,
        "mirrored": bool(diagram.mixers and diagram.mixers.real),
        "bands": design.result.bands,
    }
    return {
        "name": name,
        "prefix": name and f"{name}_",
        "design": design,
        "data": data,
        "branches": [
            b for each in diagram.taps or [diagram.factors] for b in _branches(design, each)
        ],
        "lattice": drawing(allpass.alone(), "s_", {}) if allpass.lattice else None,
        "turn": drawing(diagram.turn.alone(), "s_", {}) if diagram.turn else None,
    }


def _unfiltered(design: Design, data: dict[str, Any], shift: int) -> dict[str, Any]:
    """Gather what `_stage` does, for a mixer or a change of rate."""
    name, rate = design.name, design.arithmetic.register.sample_rate
    data |= {"id": f"{name}-", "shift": shift, "rate": rate, "bands": [], "boosts": []}
    return {"name": name, "prefix": f"{name}_", "design": design, "data": data}


def _engine(design: Design, work: Work) -> dict[str, Any]:
    """Describe an engine, with the stages whose nodes it computes."""
    own = work.span.arithmetic
    names = [*(node.name for node in own.graph.inner), *own.graph.coefficients, *work.span.writes]
    stages = [s.name for s in design.stages if any(n.startswith(f"{s.name}_") for n in names)]
    return {
        "work": work,
        "stages": stages or [stage.name for stage in design.stages[-1:]],
        "rate": own.register.sample_rate / design.beat,
        "kind": "machine" if isinstance(work.plan, Program) else "pipeline",
    }


def _margins(design: Design) -> list[dict[str, Any]]:
    """Chart each check across the range, along the field that its stretches follow."""
    register, charts = design.arithmetic.register, []
    for check in design.certificate.checks:
        words, figures = check.profile
        if len(words) < 2:
            continue
        codes = register.unpack(words)
        field = next(field for field in register.fields if np.ptp(codes[field.name]))
        values, limit = np.minimum(figures, 1e9), check.limit
        title, unit = TITLES[check.name], check.unit
        if check.name == "stability":
            title, values, limit = "1 \N{MINUS SIGN} " + title, 1 - values, None
        elif check.name in ("edge", "width"):
            values, limit, unit = 100 * values, 100 * (limit or 0), "%"
        if check.prototype is not None:
            title = f"prototype {check.prototype}: {title}"
        if design.stages:
            title = f"{check.stage or 'whole core'}: {title}"
        plain = field in register.knobs
        along = register.hertz(field.name, codes[field.name])
        charts.append(
            {
                "title": title + (f", {unit}" if unit else ""),
                "covers": "every word" if check.every_word else "sampled",
                "axis": field.name + (f" ({field.unit})" * bool(field.unit) if plain else " code"),
                "x": (along if plain else codes[field.name]).tolist(),
                "logX": field.warp in ("log_tan", "log_half_tan", "log") and plain,
                "y": values.tolist(),
                "logY": check.name == "stability" and bool(values.min() > 0),
                "limit": limit,
                "atLeast": check.name in ("attenuation", "image"),
            }
        )
    return charts


def _nodes(design: Design) -> list[dict[str, Any]]:
    graph, bounds = design.arithmetic.graph, design.certificate.bounds
    states = {delay.source for delay in graph.delays}
    roles = {
        lane: f"{role} {name}".strip()
        for node, role in ((INPUT, "input"), (OUTPUT, "output"))
        for lane, name in zip(design.lanes(node), cycle(design.parts(node).names))
    }
    return [
        {
            "name": name,
            "format": design.arithmetic.formats[name],
            "role": roles.get(name, "state" * (name in states)),
            "bound": bounds[name].peak if name in bounds else 1.0,
            "steady": name in bounds and (bounds[name].steady or bounds[name].peak),
        }
        for name in (*graph.inputs, *(node.name for node in graph.sums))
    ]


def _coefficients(design: Design) -> list[dict[str, Any]]:
    law, register = design.arithmetic.law, design.arithmetic.register
    angles = dict.fromkeys(design.arithmetic.angles, np.zeros(1, np.int64))
    values = law.values(register.unpack([register.reset]) | angles)
    return [
        {"name": name, "law": each, "shift": law.spread(name), "value": float(values[name][0])}
        for name, each in law.coefficients.items()
    ]


def _branches(design: Design, factors: Factors) -> list[dict[str, Any]]:
    formats = {} if design.diagram and design.diagram.plain else design.arithmetic.formats
    notes = {name: f"{f.bits}.{f.frac_bits}{' sat' * f.saturates}" for name, f in formats.items()}
    branches = list[dict[str, Any]]()
    for graphs, (factor, gain) in zip(factors.sections, factors.gains, strict=True):
        if factors.is_complex:  # The last graph is the gain.
            graphs, gain = graphs[:-1], "(gain_r + j gain_i)"
        names = [next(n for n in g.sums if n.boundary).name.removesuffix("_out") for g in graphs]
        sections = [
            {
                "name": name,
                "order": factors.order(len(branches), place),
                "svg": drawing(graph, f"{name}_", notes),
            }
            for place, (name, graph) in enumerate(zip(names, graphs, strict=True))
        ]
        weight = [f"{factor:g}"] * (factor != 1) + [gain] * bool(gain)
        branches.append({"sections": sections, "weight": " \N{MIDDLE DOT} ".join(map(str, weight))})
    return branches
