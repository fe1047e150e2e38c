"""From a filter to the word of a loadable core, certified on that core.

The word keeps the sections in their order if that passes, and scales them by powers of two so that
each passes on a signal near full scale. Sections that are left over pass their input through.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from iirforge.coefficients import read_sos
from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError, UnreachableError, in_stage
from iirforge.model.methods import given, loadable_method
from iirforge.model.methods.loadable_method import KEY
from iirforge.model.sfg.graph import OUTPUT, Graph
from iirforge.model.sfg.pairs import halved
from iirforge.model.structures import sections
from iirforge.model.transfer import arguments, roots
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.tuning.load_limits import FILE_OPTIONS
from iirforge.model.tuning.register import GAIN, Register
from iirforge.quant.analysis import allowance, loaded
from iirforge.quant.analysis.certificate import Check
from iirforge.quant.analysis.prover import FULL_SCALE, ByNorms
from iirforge.quant.analysis.rounding import Errors
from iirforge.quant.design import Design
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.search.arrange import arrange
from iirforge.quant.search.sizing import certified

_MENDS = {
    "stability": f"raise {KEY}.max_q, which makes the codes finer",
    "deviation": f"raise {KEY}.max_q, which makes the codes finer, or filter.accuracy_db",
    "overflow": f"raise {KEY}.max_q",
    "rounding": f"raise {KEY}.max_gain_db, which widens every node",
    "noise": f"raise {KEY}.max_gain_db, which widens every node",
}


def word(register: Register, settings: Mapping[str, Any], design: Design | None = None) -> int:
    """Make the word for `sos` or `file` and other settings, and certify it on any `design`."""
    if register.stages:
        return _of_chain(register, settings, design)
    knobs = dict(settings)
    given_sos = _sections(register, knobs)
    others = {
        name: int(code[0]) for name, code in register.unpack([register.word(**knobs)]).items()
    }
    stages, gain = loadable_method.within_limits(register, given_sos)
    missed = []
    for positions in loadable_method.encodings(register, stages, gain, arrange):
        found = register.pack(others | {name: round(at) for name, at in positions.items()})
        if design is None or not (check := _missed(design, found, stages, gain)):
            return found
        missed.append(check)
    check = min(missed, key=lambda each: each.worst / (each.limit or 1))
    raise UnreachableError(
        f"{check.name}: on this core the filter would reach {check.worst:.5g} {check.unit}, "
        f"against a limit of {check.limit:g}; {_MENDS[check.name]}, and build again"
    )


def _place(register: Register) -> int:
    """Return the index of a chain's loadable stage."""
    return next(index for index, (_, part) in enumerate(register.stages) if part.loadable)


def _of_chain(register: Register, settings: Mapping[str, Any], design: Design | None) -> int:
    """Load a chain's loadable stage, and set the others as usual."""
    name, part = register.stages[index := _place(register)]
    keys = {f"{name}_{key}": key for key in ("sos", "file", *FILE_OPTIONS, *part.names)}
    others = register.word(**{key: given for key, given in settings.items() if key not in keys})
    own = {keys[key]: given for key, given in settings.items() if key in keys}
    with in_stage(name):
        found = word(part, own, design.stages[index] if design else None)
    return others + (found - part.reset << register.offsets[f"{name}_{part.fields[0].name}"])


def _sections(register: Register, settings: dict[str, Any]) -> Floats:
    """Read the filter from `sos` or `file`, and remove those keys from `settings`."""
    options = {key: settings.pop(key) for key in FILE_OPTIONS if key in settings}
    if "sos" in settings and ("file" in settings or options):
        raise InputError(f"sos does not go with {next(iter(options), 'file')}: give one filter")
    if "file" in settings:
        if not isinstance(path := settings.pop("file"), str | os.PathLike):
            raise InputError(f"file must be a path, not {path!r:.60}; give an array as sos")
        return read_sos(path, fs=register.sample_rate, **options)
    rows = np.atleast_2d(arguments.numbers("sos", settings.pop("sos"), real=True))
    roots.from_sos(rows)
    return rows


def _missed(design: Design, found: int, stages: list[AnalogueSection], gain: float) -> Check | None:
    """The first of the certificate's checks that the word misses, at any cutoff."""
    arithmetic, register = design.arithmetic, design.arithmetic.register
    assert design.diagram
    assert register.loadable
    graph, law, word_set = arithmetic.graph, arithmetic.law, loaded.tunings(register, found)
    wanted = given.as_response([*stages, AnalogueSection((gain, gain), (1.0, 1.0))])
    mask = loadable_method.mask(register.loadable, stages, gain)
    factors = design.diagram.with_level(None).factors
    if register.loadable.raw and (check := loaded.stability(factors, law, word_set)).missed:
        return check
    if (check := loaded.deviation(factors, law, word_set, wanted, mask)).missed:
        return check
    if design.certificate.allowance:
        own = allowance.checks(_sections_alone(design), design.certificate, word_set)
        return next((check for check in own if check.missed), None)
    if design.diagram.factors.level:  # A raw core, or an older stored one, has no allowance.
        word_set = word_set.but({GAIN: 0 * word_set.codes[GAIN] + register.field(GAIN).highest})
    fractions = {name: form.frac_bits for name, form in arithmetic.formats.items()}
    analysis = ByNorms(graph, law, word_set).analysed(FULL_SCALE, Errors.of(graph, law, fractions))
    checks = certified(arithmetic, analysis, design.certificate["noise"].limit).checks
    return next((check for check in checks if check.missed), None)


def _sections_alone(stage: Design) -> Arithmetic:
    """Cut a loadable `stage` down to its sections, without any Q half or overall gain."""
    graph = halved(stage.arithmetic.graph) if stage.given.iq else stage.arithmetic.graph
    if stage.diagram and stage.diagram.factors.level:
        graph = Graph((*graph.inner[:-1], replace(graph.inner[-1], name=OUTPUT)), graph.delays)
    return replace(stage.arithmetic, graph=graph)


def sos(design: Design, word: int) -> Floats:
    """The filter in `word`, with the core's own coefficients and every knob as after reset."""
    register = design.arithmetic.register
    if design.stages:
        index = _place(register)
        return sos(design.stages[index], register.split(word)[index])
    assert design.diagram
    knobs = {field.name: np.array([field.reset]) for field in register.knobs}
    values = design.arithmetic.law.values(register.unpack([word]) | knobs)
    return sections.in_z(design.diagram.with_level(None).factors.response(values).branches[0][0])
