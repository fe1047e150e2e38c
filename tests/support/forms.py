"""Filters in a form of one's own choosing, which a specification leaves to the clock."""

from functools import cache

import numpy as np

import iirforge
from iirforge.flow import planning
from iirforge.model.forms.form import Form
from iirforge.model.forms.formed_filter import formed
from iirforge.model.tuning.reference import Reference
from iirforge.quant.design import Design, HardwareSettings
from iirforge.quant.quantise import quantise
from support.cores import small_spec

SLOW = {"family": "butterworth", "order": 2, "passband_edge": 1, "stopband_edge": None}
BAND = {"kind": "bandstop", "family": "butterworth", "order": 1, "passband_edge": [140, 180]}
BAND |= {"stopband_edge": None, "ripple_db": 3, "attenuation_db": 25}
SPECS = {
    "lowpass": small_spec(tuning={"cutoff": [20, 400], "tolerance": 0.1}, data={"input_bits": 10}),
    "slow": small_spec(filter=SLOW, tuning={"cutoff": [0.5, 3]}, data={"input_bits": 10}),
    "notch": small_spec(filter=BAND, tuning={"cutoff": None, "centre": [100, 400]}),
}
CASES = {
    "delayed": ("slow", Form("delayed", 4)),
    "look-ahead": ("lowpass", Form("look-ahead", 3)),
    "block": ("slow", Form("block", 2, 3)),
    "lattice": ("notch", Form("block", 2, 5)),
}


def plain(spec):
    return next(planning.candidates(iirforge.Spec(**spec)))


def in_form(spec, form, **hardware):
    variable, goals = formed(plain(spec), form), planning.goals(iirforge.Spec(**spec))
    arithmetic, certificate = quantise(variable, goals)
    parts = {"given": variable.network.given, "result": variable.network.result}
    return iirforge.Core(
        Design("formed", {}, arithmetic, HardwareSettings(**hardware), certificate, **parts)
    )


@cache
def case(name):
    spec, form = CASES[name]
    return in_form(SPECS[spec], form)


def lane_responses(core, word, cycles, length=4096):
    """Of each lane (rows), from the impulse responses of the core's own graph and coefficients."""
    arithmetic, lanes = core._design.arithmetic, core._design.beat
    responses = np.zeros((lanes, len(cycles)), complex)
    for lane in range(lanes):
        x = np.eye(1, length * lanes, lane).reshape(-1, lanes)
        model = Reference(arithmetic.graph, arithmetic.register, arithmetic.law.values)
        y = model.run_lanes(x, [(0, word)])
        for out, column in enumerate(y.T):
            ages = lanes * np.arange(length) + out - lane
            responses[out] += np.exp(-2j * np.pi * np.outer(cycles, ages)) @ column
    return responses


def tone_gains(core, word, cycles, length=400):
    """Each output over a complex tone, by (frequency, one of the last 12 samples, band).

    They come from running the core's own graph and coefficients in floating point, so any alias or
    image shows as a gain that changes from one sample to the next.
    """
    design, arithmetic = core._design, core._design.arithmetic
    model, found = Reference(arithmetic.graph, arithmetic.register, arithmetic.law.values), []

    def run(x):
        model.reset()
        y = model.run_lanes(design.given.split(x).reshape(length, -1), [(0, word)])
        return design.result.joined(y.reshape(len(x), -1)).reshape(len(x), -1)

    for each in cycles:
        x = np.exp(2j * np.pi * each * np.arange(length * design.beat))
        y = run(x) if design.given.iq else run(x.real) + 1j * run(x.imag)
        found.append((y / x[:, None])[-12:])
    return np.array(found)
