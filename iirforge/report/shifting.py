"""The data of a mixer and of a change of rate, as `whole.js` reads them."""

from typing import Any

from iirforge.model.rates.change import USUAL_PASSBAND
from iirforge.model.sfg.graph import OUTPUT
from iirforge.model.tuning.oscillator import FREQUENCY
from iirforge.quant import linear_form
from iirforge.quant.built_response import lead, mixer_hertz
from iirforge.quant.design import Design
from iirforge.report.sliders import knobs_alone


def of_mixer(stage: Design) -> dict[str, Any]:
    """`hertz` has its frequency at each stop of its first slider, or its one fixed frequency."""
    register, data = stage.arithmetic.register, knobs_alone(stage)
    hertz = [mixer_hertz(stage, register.reset)]
    if FREQUENCY in register.names:
        hertz = register.hertz(FREQUENCY, [*map(int, data["sliders"][0]["codes"])]).tolist()
    return data | {"mixer": {"hertz": hertz, "gain": 1 if stage.result.iq else 0.5}}


def of_rate_change(stage: Design, table: dict[str, Any]) -> dict[str, Any]:
    """List the sums of its first lane, given its `table` in the specification.

    For each source that a sum reads, it has weights and the places of their delays among `lags`.
    The input is the source 0, and the sums count from 1.
    """
    rate = stage.arithmetic.register.sample_rate
    nodes = linear_form.needed(linear_form.nodes_at(stage.arithmetic, 0), [OUTPUT])
    places = {node.name: place for place, node in enumerate(nodes, 1)}

    lags = sorted({tap.lag for node in nodes for tap in node.taps})

    def taps(node: linear_form.Node) -> list[dict[str, Any]]:
        return [
            {
                "source": places.get(source, 0),
                "weights": [tap.weight.real for tap in node.taps if tap.source == source],
                "places": [lags.index(tap.lag) for tap in node.taps if tap.source == source],
            }
            for source in dict.fromkeys(tap.source for tap in node.taps)
        ]

    runs = [
        {"sums": [*map(taps, run)], "fedBack": [places[name] for name in fed_back]}
        for run, fed_back in linear_form.loops(nodes)
    ]
    stray = stage.certificate["image" if stage.output_rate > rate else "aliasing"]
    change = {
        "runs": runs,
        "lags": [float(lag) / rate for lag in lags],
        "lead": lead(stage),
        "rate": stage.output_rate,
        "edge": table.get("passband_edge") or USUAL_PASSBAND * min(rate, stage.output_rate),
        "attenuation": stray.limit,
        "ripple": stage.certificate["ripple"].limit,
        "delay": stage.certificate["delay"].worst,
    }
    return knobs_alone(stage) | {"change": change}
