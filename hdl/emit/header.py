"""`NAME.h`: the register map, and C functions from settings to the tuning word."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

from iirforge.hdl.emit.c_numbers import FRACTION_BITS, PI, Unit, fixed, step_bits, warped
from iirforge.hdl.emit.templating import render
from iirforge.hdl.rtl import addresses
from iirforge.model.tuning.edges import EdgeTuning
from iirforge.model.tuning.load_limits import GAIN_SLACK_DB, SLACK
from iirforge.model.tuning.register import Field, Register
from iirforge.model.tuning.targets import Targets
from iirforge.quant.design import Design


@dataclass(frozen=True)
class _Placement:
    """A filter's edges or targets are the one setting `name`, which fills all of its `fields`.

    In a chain, `tag` ends the names of the internal functions that serve this stage alone.
    """

    name: str
    edges: EdgeTuning
    fields: tuple[Field, ...]
    tag: str
    unit: str = "Hz"


def header(design: Design) -> str:
    """Write the header, in which every name is the design's, exactly as spelt, and then an ending.

    No ending is the tail of another, unless one field's name is the tail of another's. So two
    headers do not clash.
    """
    register, layout = design.arithmetic.register, addresses.AddressMap.of(design)
    mask, limits, settings = (1 << addresses.DATA_BITS) - 1, register.loadable, _settings(register)
    placements = [each for each in settings if isinstance(each, _Placement)]
    poles_hz = limits.frequency if limits else ()
    section = [register.field(name) for name in limits.names(0)] if limits else []
    load_rate = register.rate_of(section[0]) if section else register.sample_rate
    return render(
        "header.h.j2",
        name=design.name,
        register=register,
        channels=design.hardware.channels,
        arguments=settings,
        knobs=[each for each in settings if isinstance(each, Field)],
        placements=placements,
        refusing=any(each.edges.targets for each in placements),
        halves=_halves,
        limits=limits,
        section=section,
        load_rate=load_rate,
        output_rate=design.output_rate,
        log_range=[math.log(math.tan(math.pi * hz / load_rate)) for hz in poles_hz],
        slack=SLACK,
        gain_slack_db=GAIN_SLACK_DB,
        reset_parts=[register.reset >> addresses.DATA_BITS * i & mask for i in range(layout.parts)],
        bus=addresses if design.hardware.control == "axi-lite" else None,
        layout=layout,
        tracked=design.arithmetic.tracked,
        warped=partial(warped, name=design.name),
        hertz=Unit.hertz(register),
        unit=partial(Unit.of, register=register),
        step_bits=step_bits,
        fixed=fixed,
        fraction_bits=FRACTION_BITS,
        half_pi=fixed(PI / 2),
        ln2=fixed(sum(Fraction(1, n << n) for n in range(1, 70))),
        sine_terms=[fixed(Fraction(1, n * (n + 1))) for n in range(22, 0, -2)],
        log_terms=[fixed(Fraction(2, n)) for n in range(21, 0, -2)],
    )


def _settings(register: Register) -> list[Field | _Placement]:
    """List the arguments of `NAME_word`, stage by stage: any edges or centre, and then the rest."""
    found = list[Field | _Placement]()
    for stage, own in register.stages or [("", register)]:
        prefix = stage and f"{stage}_"
        if own.edges:
            fields = tuple(register.field(prefix + field.name) for field in own.placing)
            found += [_Placement(prefix + own.edges.name, own.edges, fields, stage and f"_{stage}")]
        knobs = sorted(own.knobs, key=lambda field: field.name != "centre")
        found += (register.field(prefix + field.name) for field in knobs)
    return found


def _halves(targets: Targets) -> dict[str, list[int]]:
    """Tabulate the cosine, the sine and the whole eighths of a turn of half of each lag.

    The first two are scaled down, to leave the equations' entries room to grow.
    """
    halves = [lag / 2 for lag in targets.lags]
    return {
        "cosines": [fixed(math.cos(half) / 8) for half in halves],
        "sines": [fixed(math.sin(half) / 8) for half in halves],
        "eighths": [math.floor(half / (math.pi / 4)) for half in halves],
    }
