"""Designs a core with the sources that move its word, or says why it cannot have them."""

import math
from dataclasses import replace
from itertools import takewhile

from iirforge.flow import structuring
from iirforge.flow.pace import samples_per_clock
from iirforge.hdl.schedule.choice import TooLateError, meets, schedule
from iirforge.hdl.schedule.latency import least_latency
from iirforge.hdl.schedule.room import estimated
from iirforge.hdl.schedule.source_plan import SourcePlan, behind_sources
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.sfg.graph import INPUT
from iirforge.model.tuning.register import Field
from iirforge.quant.design import Design
from iirforge.quant.fixed.glide import MOST_STEPS, Glide
from iirforge.quant.fixed.motion import Motion
from iirforge.quant.motion_notes import motion_notes
from iirforge.quant.search.tracker_search import MOST_SAMPLES, TrackerSearch
from iirforge.spec import Spec

_MOST_BITS = 60
"""A gliding code and its fraction must fit in so many bits."""
_FEWEST_MOVES = 2
_FEWEST_BITS = 8
_DOUBLINGS = 6
"""A time to lock that fails is doubled so often, to find one that works."""
_WORTH_WAITING = 0.85
"""A law that waits must take no more than this share of the LUTs of one that does not."""
_HANDOVER = 2
"""A word that is ready takes so many clocks more to reach the engine."""


def designed(spec: Spec) -> Design:
    """Design the filter of `spec`, and put any glide and any tracker ahead of it."""
    tracking = next((own for own in spec._filters if own.tuning.track), None)
    if tracking:
        _check_input(spec, tracking)
    if spec.tuning.glide is None and not tracking:
        return structuring.plan(spec)[1]
    design = _still(spec)
    search = _search(spec, tracking, design) if tracking else None
    glide = _glide(spec, design, search.field if search else None)
    design = _strided(_with(design, Motion(glide, 1, search.fastest() if search else None)))
    if search and tracking and tracking.tuning.track:
        design = _locking(design, search, tracking.tuning.track)
    _check_moves(design)
    _check_timing(design)
    return replace(design, notes=(*design.notes, *motion_notes(design)))


def _still(spec: Spec) -> Design:
    """Design the filter alone. If it is too late, the latency on offer must count the sources."""
    try:
        return structuring.plan(spec)[1]
    except TooLateError as refusal:
        hardware = spec.hardware.model_copy(update={"max_latency": refusal.least})
        design = structuring.plan(spec.model_copy(update={"hardware": hardware}))[1]
        # `_check_timing` refuses it, once it has its sources.
        asked = replace(design.hardware, max_latency=spec.hardware.max_latency)
        return replace(design, hardware=asked)


def _with(design: Design, motion: Motion) -> Design:
    return replace(design, arithmetic=replace(design.arithmetic, motion=motion))


def _check_input(spec: Spec, tracking: Spec) -> None:
    """Check that the tracker of the stage `tracking` can find its tone in the core's input."""
    for stage in takewhile(lambda stage: stage.name != tracking.name, spec.stages):
        if not stage.filter:
            raise InputError(
                f"stage {tracking.name}: tuning.track listens to the core's input, and stage "
                f"{stage.name} changes the frequencies or the rate after that: put the tracking "
                "stage before it, or in a core of its own"
            )
    if (beat := samples_per_clock(spec)) > 1:
        raise InputError(
            f"tuning.track takes one sample a clock at most, and this core has {beat}: "
            "raise hardware.clock, or remove hardware.samples_per_clock"
        )
    if spec.data.input_bits < _FEWEST_BITS:
        raise InputError(
            f"tuning.track needs data.input_bits of {_FEWEST_BITS} or more, not "
            f"{spec.data.input_bits}: decimate the signal in a core before this one"
        )
    if (tracking.tuning.track or 0) * spec.sample_rate > MOST_SAMPLES:
        most = 0.995 * MOST_SAMPLES / spec.sample_rate
        raise InputError(
            f"tuning.track must be at most {most:.3g} seconds at this sample rate, so that locking "
            "can be measured: lower it, or decimate the signal in a core before this one"
        )


def _search(spec: Spec, tracking: Spec, design: Design) -> TrackerSearch:
    register, table = design.arithmetic.register, tracking.filter
    assert table
    field = register.field(f"{tracking.name}_" * bool(spec.stages) + "cutoff")
    bits = design.arithmetic.formats[INPUT].bits
    return TrackerSearch(field, table.centre / table.bandwidth, register.sample_rate, bits)


def _locking(design: Design, search: TrackerSearch, seconds: float) -> Design:
    """Give the tracker the slowest loop that locks in time, or refuse with a time that works."""
    motion = design.arithmetic.motion
    assert motion
    search = replace(search, lag=2 * motion.stride * (motion.stride > 1))
    if found := search.slowest(seconds):
        design = replace(design, certificate=replace(design.certificate, locking=found[1]))
        return _with(design, replace(motion, tracker=found[0]))
    mend = "narrow tuning.cutoff, or widen filter.bandwidth"
    least = max(seconds, 4 / search.field.span[0])
    for longer in (float(f"{least * 2**times:.2g}") for times in range(1, _DOUBLINGS + 1)):
        if longer * search.sample_rate <= MOST_SAMPLES and search.slowest(longer):
            mend = f"tuning.track = {longer:g} works"
            break
    raise UnreachableError(
        f"locking: no tracker was seen to lock in tuning.track = {seconds:g} seconds, and to stay "
        f"locked in noise; {mend}"
    )


def _glide(spec: Spec, design: Design, tracked: Field | None) -> Glide | None:
    register, seconds = design.arithmetic.register, spec.tuning.glide
    if seconds is None:
        return None
    if not (fields := [field for field in register.fields if field != tracked]):
        raise InputError(
            "tuning.glide has no setting to move: give one a range, such as tuning.gain_db, "
            "or remove tuning.glide"
        )
    step = design.beat / register.sample_rate
    most = min(MOST_STEPS, 1 << _MOST_BITS - max(field.bits for field in fields))
    if not _FEWEST_MOVES - 0.5 <= seconds / step <= most:
        longest = 0.995 * most * step  # It must not be rounded up.
        raise InputError(
            f"tuning.glide must be from {_FEWEST_MOVES * step:.3g} to {longest:.3g} seconds at "
            f"this sample rate, not {seconds:g}"
        )
    return Glide(tuple(field.name for field in fields), math.floor(seconds / step + 0.5))


def _strided(design: Design) -> Design:
    """Let the word wait for its coefficients if it may, and if that makes the core smaller."""
    motion, hardware = design.arithmetic.motion, design.hardware
    assert motion
    if hardware.retune_clocks == 1 or hardware.channels > 1:
        return design
    slow = _with(design, replace(motion, stride=2))
    if not (plan := schedule(slow.arithmetic, hardware)).retuning:
        return design
    waiting, eager = estimated(slow), estimated(design)
    saves = waiting.dsp < eager.dsp or waiting.lut <= _WORTH_WAITING * eager.lut
    if not saves and meets(schedule(design.arithmetic, hardware), hardware):
        return design
    stride = math.ceil((plan.retuning.clocks + _HANDOVER) / plan.interval)
    return _with(design, replace(motion, stride=max(stride, 2)))


def _check_moves(design: Design) -> None:
    motion = design.arithmetic.motion
    assert motion
    if motion.glide and motion.glide.steps < (least := _FEWEST_MOVES * motion.stride):
        seconds = least * design.beat / design.arithmetic.register.sample_rate
        raise UnreachableError(
            f"tuning.glide is too short for a law that takes {motion.stride} samples for each "
            f"word, and would be a jump: raise it to {1.005 * seconds:.3g} seconds or more, or "
            "lower hardware.retune_clocks"
        )


def _check_timing(design: Design) -> None:
    """Refuse sources that miss the clock or the latency, which the engine alone has met."""
    hardware, plan = design.hardware, schedule(design.arithmetic, design.hardware)
    own = SourcePlan.of(design.arithmetic, hardware, plan.interval)
    if own.clocks > plan.interval:
        own = SourcePlan.of(design.arithmetic, replace(hardware, clock=None), plan.interval)
    if hardware.max_latency and (least := plan.latency + own.latency) > hardware.max_latency:
        if not design.arithmetic.in_spans:
            behind = behind_sources(design.arithmetic, hardware)
            least = least_latency(design.arithmetic, behind, plan.latency) + own.latency
        raise UnreachableError(
            f"hardware.max_latency = {hardware.max_latency} is out of reach, since a word that "
            f"moves by itself adds {own.latency} clock(s): the least on offer is {least} clocks"
        )
    if hardware.clock and hardware.clock > 1e6 * (1 + 1e-6) * (mhz := min(own.mhz, plan.mhz)):
        raise UnreachableError(
            f"hardware.clock = {hardware.clock / 1e6:g} MHz is out of reach on {hardware.device} "
            f"for a word that moves by itself, with a sample every {plan.interval} clock(s): lower "
            f"the clock to {math.floor(mhz)} MHz, or move the word from outside the core"
        )
