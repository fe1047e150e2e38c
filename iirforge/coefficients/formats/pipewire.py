"""The built-in biquads of a PipeWire filter chain, in the order that its links give them."""

import re
from collections.abc import Iterator
from typing import Any, get_args

import numpy as np

from iirforge.coefficients.formats import spa_json
from iirforge.coefficients.formats.contents import MAX_SECTIONS, Contents
from iirforge.coefficients.formats.keys import Keys
from iirforge.coefficients.formats.name_hints import TERMS
from iirforge.coefficients.formats.presets import Preset, chosen, needed, placed
from iirforge.model.errors import InputError
from iirforge.model.prototypes.cookbook import WITH_GAIN, CookbookBand, Kind

MARK = re.compile(r'^[^#\n]*?\bfilter\.graph"?\s*+[=:]?\s*+\{', re.MULTILINE)
_KINDS: dict[str, Kind] = {f"bq_{kind}": kind for kind in get_args(Kind)}
_AS_APO = {"lowshelf": "LSC", "highshelf": "HSC", "lowpass": "LPQ", "highpass": "HPQ"}
"""These kinds have another Q in some versions. Each maps to its name in Equalizer APO."""
_MAX_OUTPUTS = 64


def read(contents: Contents, text: str, fs: float | None) -> Preset:
    chains: dict[tuple[str, ...], Preset] = {}
    for count, module in enumerate(_modules(spa_json.parsed(contents, text)), 1):
        title = str(module.get("node.description", count)).replace("/", " ")
        title += f" {count}" * any(title == earlier for earlier, _ in chains)
        with placed(contents.path, "filter.graph"):
            paths = _paths(Keys(module["filter.graph"]))
        for output, nodes in paths.items():
            chain = chains[title, output] = Preset()
            for name, node in nodes.items():
                with placed(contents.path, f"node {name!r:.60}"):
                    _add(contents, chain, Keys(node), fs)
    return chosen(contents, chains, ("filter chains", "output nodes"))


def _modules(body: object) -> Iterator[dict[str, Any]]:
    """Yield each mapping that has a filter graph, wherever it lies."""
    if isinstance(body, dict) and "filter.graph" in body:
        yield body
    elif isinstance(body, dict | list):
        for part in body.values() if isinstance(body, dict) else body:
            yield from _modules(part)


def _paths(graph: Keys) -> dict[str, dict[str, object]]:
    """For each output of the graph, find the nodes that lead to it from an input, in order."""
    listed = graph.listed("nodes")
    nodes = {str(Keys(node).take("name", "")): node for node in listed}
    if not 0 < len(listed) == len(nodes) <= 4 * MAX_SECTIONS:
        raise InputError(f"it needs 1 to {4 * MAX_SECTIONS} nodes, each with a name of its own")
    first, last = next(iter(nodes)), next(reversed(nodes))

    def node_of(port: object, default: str) -> str:
        name, colon, _ = str(port).rpartition(":")
        if colon and name not in nodes:
            raise InputError(f"the port {port!r:.60} belongs to no node: mend its name")
        return name if colon else default

    feeders: dict[str, str] = {}
    for link in map(Keys, graph.listed("links")):
        port = str(link.take("input"))
        if (target := node_of(port, last)) in feeders or not re.search(r"(^|:)(In|0)$", port):
            raise InputError(
                f"the link to {port!r:.60} mixes signals or sets a control: "
                "keep one chain of filters, each linked to the next"
            )
        feeders[target] = node_of(link.take("output"), first)
    inputs = [node_of(port, first) for port in graph.listed("inputs") if port] or [first]
    outputs = [node_of(port, last) for port in graph.listed("outputs") if port] or [last]
    if len(outputs) > _MAX_OUTPUTS:
        raise InputError(f"it has over {_MAX_OUTPUTS} outputs, which is the limit: keep one")
    paths = {}
    for output in outputs:
        path = [output]
        while path[-1] in feeders and len(path) <= len(nodes):
            path.append(feeders[path[-1]])
        if path[-1] not in inputs or len(path) > len(nodes):
            raise InputError(f"no links lead from an input to the node {output!r:.60}: add them")
        paths[output] = {name: nodes[name] for name in reversed(path)}
    return paths


def _add(contents: Contents, chain: Preset, node: Keys, fs: float | None) -> None:
    label = node.word("label") if node.word("type") == "builtin" else "a plugin"
    controls = Keys(node.take("control", {}))
    if label in _KINDS:
        _add_band(chain, _KINDS[label], controls, fs)
    elif label == "bq_raw":
        sets = [Keys(each) for each in node.part("config").listed("coefficients")]
        if not (rates := {keys.number("rate"): keys for keys in sets}):
            raise InputError("its config has no coefficients: add them")
        # Like PipeWire, take the nearest rate. The account warns if that is another rate.
        rate = min(rates, key=lambda each: abs(each - needed(fs)) if len(rates) > 1 else 0)
        if not (row := np.array([rates[rate].number(term) for term in TERMS]))[3]:
            raise InputError("its a0 is 0: mend it")
        chain.add(row / row[3], fs)
        contents.add("fs", rate)
    elif label == "linear" and not controls.number("add", 0):
        chain.gain *= controls.number("mult", 1)
    elif label == "invert":
        chain.gain *= -1
    elif label == "param_eq":
        raise InputError("a param_eq is not read: name the file of settings that it loads instead")
    elif label != "copy":
        raise InputError(f"it is {label!r:.40}, which is no biquad or plain gain: remove it")
    controls.finish()


def _add_band(chain: Preset, kind: Kind, controls: Keys, fs: float | None) -> None:
    frequency, q = controls.number("freq"), controls.number("q", 0)
    gain_db = controls.number("gain", 0) * (kind in WITH_GAIN)
    if kind in WITH_GAIN and not (frequency and gain_db):
        chain.amplify(gain_db * (kind == "highshelf"))  # A shelf at 0 Hz is the usual preamp.
    elif kind in _AS_APO and not (kind in WITH_GAIN and abs(q - 0.5**0.5) < 0.01):
        gain = f" Gain {gain_db:g} dB" * (kind in WITH_GAIN)
        shelf = "set Q to 0.7071 if yours ignores it, or " * (kind in WITH_GAIN)
        raise InputError(
            f"PipeWire may not mean the Cookbook's Q for a {kind}: {shelf}write the chain for "
            f"Equalizer APO, as in Filter: ON {_AS_APO[kind]} Fc {frequency:g} Hz{gain} Q {q:g}"
        )
    else:
        chain.add(CookbookBand(kind, frequency, q, gain_db), fs)
