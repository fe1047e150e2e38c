"""Draws the figures of a study from its tables, with Matplotlib's object interface."""

import io
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from iirforge.model.arrays import Floats
from iirforge.model.forms.form_mask import low_band
from iirforge.model.structures.taps import Tapped
from iirforge.quant.analysis.certificate import Check
from iirforge.quant.diagram import corners, peak_db
from iirforge.report.rendering import number
from iirforge.report.summary import TITLES
from iirforge.studies import word_choice, wordlength
from iirforge.studies.chain_dut import ChainUnderTest
from iirforge.studies.dut import CoreUnderTest, DesignUnderTest
from iirforge.studies.row_arrays import Table
from iirforge.studies.structure_study import STRUCTURES

Tables = Mapping[str, Table]
_BLUE, _ORANGE, _RED, _GREY = "#1763a6", "#c25e00", "#b3261e", "#7b8594"
_MOST_CURVES = 9
_TINY = 1e-300


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Let a notebook show the figure although pyplot has not set up its display."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def available(dut: CoreUnderTest, tables: Tables) -> list[str]:
    drawn = (name for name, (_, source, _) in _FIGURES.items() if len(tables[source]))
    return [name for name in drawn if name not in dut.omitted]


def draw(name: str, dut: CoreUnderTest, tables: Tables) -> Figure:
    paint, _, height = _FIGURES[name]
    figure = _Figure(figsize=(10.5, height), layout="constrained")
    paint(figure, dut, tables)
    for axes in figure.axes:
        axes.tick_params(labelsize=9, which="both")
        if not axes.collections or axes.lines:
            axes.grid(color="#e9ecf0")
            axes.set_axisbelow(True)
    return figure


def _in_hertz(dut: CoreUnderTest) -> bool:
    return all(field.unit == "Hz" for field in dut.register.knobs)


def _short(dut: CoreUnderTest, word: int) -> str:
    """Write a setting briefly: "440 Hz", "200 / 3000 Hz" or "440 Hz, prototype 2"."""
    register, settings = dut.register, dut.register.settings(word)
    if not settings:
        return "as after reset" if register.fields else "fixed"
    if _in_hertz(dut):
        return f"{' / '.join(number(hz, 3) for hz in np.hstack(list(settings.values())))} Hz"
    parts = [
        f"{number(value, 3)} {unit}" if unit in ("Hz", "dB") else f"{name} {number(value, 3)}"
        for name, values in settings.items()
        for unit in [register.unit(name)]
        for value in np.ravel(values)
    ]
    return ", ".join(parts) if len(parts) <= 4 else f"word {word:#x}"[:14] + "..."


def _some(words: Sequence[int], most: int = _MOST_CURVES) -> list[tuple[int, tuple[float, ...]]]:
    """Pick a few of `words`, and give each a colour."""
    picks = np.unique(np.linspace(0, len(words) - 1, most).round().astype(int))
    return [(words[i], colormaps["viridis"](0.88 * i / max(len(words) - 1, 1))) for i in picks]


def _words(tables: Tables) -> list[int]:
    return tables["tunings"]["word"].tolist()


def _of(table: Table, word: int) -> Table:
    return table[table["word"] == word]


def _tuning_axis(axes: Axes, dut: CoreUnderTest, words: list[int]) -> None:
    shown, unit = [word for word, _ in _some(words)], " Hz" * _in_hertz(dut)
    labels = [_short(dut, word).removesuffix(unit) for word in shown]
    names = " / ".join(dut.register.settings(words[0])) + " (Hz)" * bool(unit)
    if max(map(len, labels)) > 24:
        labels, names = [str(words.index(word) + 1) for word in shown], "row of the tunings"
    slant = {"rotation": 35, "ha": "right"} if max(map(len, labels)) > 4 else {}
    axes.set_xticks([words.index(word) for word in shown], labels, **slant)  # type: ignore[arg-type]
    if dut.retunable:
        axes.set_xlabel(names)


def _frequency_axis(axes: Axes, dut: DesignUnderTest) -> None:
    register = dut.register
    if not (dut.plain.network.allpass.lattice or dut.two_sided):
        axes.set_xscale("log")
    axes.set_xlabel("frequency (Hz)")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_xlim(right=min(axes.get_xlim()[1], register.sample_rate / 2))


def _db(size: Floats) -> Floats:
    return 20 * np.log10(np.maximum(size, _TINY))


def _bands(dut: DesignUnderTest, word: int) -> list[list[tuple[float, float]]]:
    """Return the mask's passbands and its stopbands, in Hz."""
    mask, variable = dut.mask(word), dut.plain
    assert mask is not None
    first = int((variable.network.allpass.sign > 0) == mask.shape.inverted)
    found = []
    for kind, log_omega in enumerate(corners(mask, dut.codes(word))):
        edges, half = dut.hertz(word, log_omega)[0], variable.register.sample_rate / 2
        ends, odd = [0.0, *edges, half], first ^ kind
        if dut.two_sided:  # The band about the centre may pass half the sample rate.
            ends, odd = [-half, *sorted(edges), half], odd ^ int(edges[0] > edges[1])
        found.append(list(pairwise(ends))[odd::2])
    return found


def responses(axes: Axes, dut: DesignUnderTest, words: Sequence[int]) -> None:
    """Draw the quantised response at each word, and its mask in dashes."""
    lowest, depth, curves = np.inf, 0.0, []
    for word, colour in _some(words):
        mask, values, log_omega = dut.mask(word), dut.quantised(word), dut.grid(word, 4)
        depth = max(depth, mask.shape.attenuation_db + 25 if mask else 100)
        lowest = min(lowest, dut.hertz(word, log_omega[:1] + 2).min())
        log_omega = np.concatenate(
            [log_omega[0] - np.arange(1, 12), log_omega, log_omega[-1] + np.arange(1, 12)]
        )
        hertz = dut.hertz(word, log_omega)
        level = _db(dut.magnitudes(values, log_omega, hertz)).ravel()
        order = np.argsort(hertz, axis=None)
        curves.append((hertz.ravel(), level))
        axes.plot(hertz.flat[order], level[order], color=colour, label=_short(dut, word))
        if isinstance(network := dut.variable.network, Tapped):
            for other in [*network.alone.values()][:-1]:
                axes.plot(
                    hertz[:, 0], other.response(values).level_db(log_omega[None])[0], color=colour
                )
        elif dut.design.result.bands:
            below = low_band(dut.variable.network.response(values))
            axes.plot(hertz[:, 0], below.level_db(log_omega[None])[0], color=colour)
        if mask:
            response = dut.response(word)
            peak = peak_db(mask.measure(response, response, dut.codes(word)))[0]
            limits = [(mask.shape.ripple_db, -999), (mask.shape.attenuation_db, 999)]
            for bands, (drop, away) in zip(_bands(dut, word), limits, strict=True):
                for low, high in bands:
                    heights = [away, peak - drop, peak - drop, away]
                    axes.plot([low, low, high, high], heights, "--", color=colour, linewidth=0.7)
    # An integrator's level has no peak, so only the frequencies on show set the top.
    top = max(level[hertz >= lowest].max(initial=0) for hertz, level in curves)
    axes.set(ylim=(-depth, top + 5), ylabel="magnitude (dB)")
    _frequency_axis(axes, dut)
    linear, half = axes.get_xscale() == "linear", dut.register.sample_rate / 2
    axes.set_xlim(-half * dut.two_sided if linear else lowest, half)


def _chain_responses(axes: Axes, dut: ChainUnderTest, words: Sequence[int]) -> None:
    hertz = np.unique(np.concatenate([dut.frequencies(word) for word in words]))
    top = 0.0
    for word, colour in _some(words):
        level = _db(dut.sizes(word, hertz))
        axes.plot(hertz, level, color=colour, label=_short(dut, word))
        top = max(top, level.max())
    axes.set(ylim=(max(axes.get_ylim()[0], -100), top + 5), xlim=hertz[[0, -1]])
    axes.set(xscale="log" if hertz[0] > 0 else "linear", xlabel="frequency (Hz)")
    axes.set_ylabel("magnitude (dB)")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _response(figure: Figure, dut: DesignUnderTest | ChainUnderTest, tables: Tables) -> None:
    crowded = dut.register.edges is not None
    words = [dut.register.reset] if crowded else [word for word, _ in _some(_words(tables), 5)]
    if isinstance(dut, ChainUnderTest):
        _chain_responses(figure.add_subplot(), dut, words)
    else:
        responses(figure.add_subplot(), dut, words)
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)


def _sensitivity(figure: Figure, dut: DesignUnderTest, tables: Tables) -> None:
    word = dut.register.reset
    rows, tolerances = _of(tables["magnitude"], word), _of(tables["coefficients"], word)
    near, whole = figure.subplots(1, 2)
    inside = np.where(rows["passband"], 20 / np.log(10) / np.maximum(rows["ideal"], _TINY), np.nan)
    curves = [
        ("worst case", rows["worst_case"], _RED),
        ("statistical, rms", rows["statistical"], _ORANGE),
        ("as built", abs(rows["built"] - rows["ideal"]), _BLUE),
    ]
    for i, (name, tolerance) in enumerate(tolerances[["coefficient", "tolerance"]].tolist()):
        label = None if i else "each coefficient"
        share = abs(rows[f"d_{name}"]) * tolerance
        near.plot(rows["hz"], share * inside, color=_GREY, linewidth=0.5, label=label)
    for label, change, colour in curves:
        near.plot(rows["hz"], change * inside, color=colour, label=label)
        whole.plot(rows["hz"], _db(change), color=colour)
    whole.plot(rows["hz"], _db(rows["ideal"]), color="black", linewidth=0.8, label="response")
    near.set(title=f"Passband at {_short(dut, word)}", ylabel="change of magnitude (dB)")
    floor = np.percentile(_db(rows["statistical"]), 10) - 25
    whole.set(title="Size of the change beside the response", ylabel="dB")
    whole.set_ylim(max(floor, -200), _db(rows["ideal"]).max() + 5)
    for axes in (near, whole):
        _frequency_axis(axes, dut)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)


def _coefficients(figure: Figure, dut: DesignUnderTest, tables: Tables) -> None:
    words, rows = _words(tables), tables["coefficients"]
    names = _of(rows, words[0])["coefficient"]
    figure.set_figheight(max(3.2, 1.6 + 0.17 * len(names)))
    columns = {"passband_db": "Passband", "pole_radius": "Pole radius", "edge_hz": "Band edges"}
    columns = {name: title for name, title in columns.items() if rows[name].any()} or columns
    panels = figure.subplots(1, len(columns), sharey=True, squeeze=False)[0]
    for axes, (column, title) in zip(panels, columns.items(), strict=True):
        effects = np.nan_to_num(rows[column].reshape(len(words), -1).T, posinf=0)
        shares = 100 * effects / np.maximum(effects.sum(axis=0), _TINY)
        places = np.arange(len(words) + 1) - 0.5, np.arange(len(names) + 1) - 0.5
        mesh = axes.pcolormesh(*places, shares, cmap="Blues", vmin=0, vmax=60)
        axes.set(title=title, ylim=(len(names) - 0.5, -0.5))
        axes.set_yticks(range(len(names)), names)
        _tuning_axis(axes, dut, words)
    figure.colorbar(mesh, ax=panels, label="share of the tolerances' effect (%)", extend="max")


def _yield(figure: Figure, dut: DesignUnderTest, tables: Tables) -> None:
    axes = figure.add_subplot()
    for word, colour in _some(_words(tables)):
        rows = _of(tables["monte_carlo"], word)
        bits, label = rows["extra_bits"], _short(dut, word)
        axes.plot(bits, 100 * rows["yield"], "o-", color=colour, markersize=4, label=label)
        spread = 100 * rows["yield_low"], 100 * rows["yield_high"]
        axes.fill_between(bits, *spread, color=colour, alpha=0.12, linewidth=0)
    axes.set(xlabel="bits added to every coefficient", ylabel="yield (%)", ylim=(-3, 103))
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)


def _built_states(dut: DesignUnderTest, rows: Table) -> Table:
    """Pick the rows of "word_lengths" whose states were not resized. The first is the build."""
    if "state_noise" in dut.omitted:
        return rows
    return rows[rows["state_bits"] == wordlength.state_bits(dut.design.arithmetic)]


def _coefficient_bits(figure: Figure, dut: DesignUnderTest, tables: Tables) -> None:
    """Draw a panel for each check. In a bank, each prototype has a curve and a limit in it."""
    rows = _built_states(dut, tables["word_lengths"])
    built, rows, curves = rows[0], rows[1:], dict[str, list[tuple[Check, str]]]()
    for check in dut.design.certificate.checks:
        column = f"prototype{check.prototype}_" * bool(check.prototype)
        column += "noise_lsb" if check.name == "noise" else wordlength.column(check.name)
        if check.name != "stability" and column in (rows.dtype.names or ()):
            curves.setdefault(check.name, []).append((check, column))
    curves["noise"] = curves.pop("noise")
    panels = figure.subplots(1, len(curves), squeeze=False)[0]
    for axes, (name, checks) in zip(panels, curves.items(), strict=True):
        scale, unit = (100, "%") if name in ("edge", "width") else (1, checks[0][0].unit)
        ceiling = 0.0
        for check, column in checks:
            own = None if check.prototype is None else f"C{check.prototype % 10}"
            values = np.where(rows["pole_radius"] < 1, scale * rows[column], np.nan)
            label = own and f"prototype {check.prototype}"
            axes.plot(rows["coefficient_bits"], values, "o-", color=own or _BLUE, ms=4, label=label)
            axes.axhline(scale * built[column], color=own or _GREY, linestyle=":", label="as built")
            if check.limit is not None:
                axes.axhline(scale * check.limit, color=own or _RED, linewidth=1, label="limit")
                ceiling = max(ceiling, 3 * scale * check.limit, 1.5 * scale * built[column])
        if ceiling and name not in ("attenuation", "noise"):
            axes.set_ylim(0, min(ceiling, axes.get_ylim()[1]))
        axes.set_title(TITLES[name].replace(" from ", "\nfrom "), fontsize=10)
        axes.set(xlabel="coefficient bits", ylabel=unit)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    panels[-1].set_ylim(0, 1.2 * panels[-1].get_ylim()[1])
    lines = {line.get_label(): line for axes in panels[::-1] for line in axes.lines[::-1]}
    labels = sorted(label for label in map(str, lines) if not label.startswith("_"))
    handles = [lines[label] for label in labels]
    figure.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False)


def _state_bits(figure: Figure, dut: DesignUnderTest, tables: Tables) -> None:
    rows, measured, axes = tables["word_lengths"], tables["state_noise"], figure.add_subplot()
    rows = rows[rows["coefficient_bits"] == wordlength.SEARCHED]
    axes.plot(rows["state_bits"], rows["bound_lsb"], color=_RED, label="bound, worst word")
    axes.plot(rows["state_bits"], rows["noise_lsb"], color=_ORANGE, label="rms, worst word")
    bits = measured["state_bits"]
    axes.plot(bits, measured["predicted_lsb"], color=_BLUE, label="rms, word after reset")
    axes.plot(bits, measured["measured_lsb"], "o", color=_BLUE, label="the same, measured")
    built = wordlength.state_bits(dut.design.arithmetic)
    axes.axvline(built, color=_GREY, linestyle=":", label="as built")
    axes.set(xlabel="bits of the widest state", ylabel="rounding error (LSB)", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)


def _pareto(figure: Figure, dut: DesignUnderTest, tables: Tables) -> None:
    rows, axes = tables["word_lengths"], figure.add_subplot()
    keeps = rows["mask_share"] >= rows["mask_share"][0]
    front = np.sort(rows[rows["pareto"]], order="cost")
    built = _built_states(dut, rows)[:1]
    for points, style, colour, label in (
        (rows[~keeps], "x", "#c3c9d2", "loses the mask"),
        (rows[keeps], ".", _GREY, "keeps the mask"),
        (front, "o-", _BLUE, "Pareto front"),
        (built, "*", _RED, "as built"),
    ):
        size = 15 if style == "*" else 5
        axes.plot(points["cost"], points["noise_lsb"], style, color=colour, label=label, ms=size)
    axes.set(xlabel="cost (bits)", ylabel="predicted noise (LSB rms)", yscale="log")
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)


def _noise(figure: Figure, dut: CoreUnderTest, tables: Tables) -> None:
    word, words = dut.register.reset, _words(tables)
    sites = np.sort(_of(tables["noise_sites"], word), order="predicted_lsb")[-24:]
    sites = sites[sites["predicted_lsb"] > 0]
    each, total = figure.subplots(1, 2)
    each.barh(sites["node"], sites["predicted_lsb"], color="#b9d3ea", label="predicted")
    each.plot(sites["measured_lsb"], sites["node"], "o", color=_BLUE, ms=4, label="measured")
    each.set(xscale="log", xlabel="at the output (LSB rms)")
    each.set_title(f"Each rounding, at {_short(dut, word)}")
    rows = tables["noise"]
    total.bar(range(len(words)), rows["predicted_lsb"], color="#b9d3ea", width=0.6)
    total.plot(rows["measured_lsb"], "o", color=_BLUE, ms=5)
    total.set(title="All together", ylabel="LSB rms", xlim=(-1, len(words)))
    _tuning_axis(total, dut, words)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)


def _transient(figure: Figure, dut: DesignUnderTest, tables: Tables) -> None:
    rows, axes = tables["transient_envelopes"], figure.add_subplot()
    for old, new in tables["transients"][["from_word", "to_word"]].tolist():
        jump = rows[(rows["from_word"] == old) & (rows["to_word"] == new)]
        label = f"{_short(dut, old)} to {_short(dut, new)}"
        if (old, new) == (dut.register.reset, word_choice.neighbour(dut.register)):
            label = "by one code"
        axes.plot(jump["sample"] + 1, np.maximum(jump["transient"], 1e-9), label=label)
    axes.set(xscale="log", yscale="log", xlabel="samples since the jump")
    axes.set(ylabel="transient / tone's amplitude", ylim=(max(2 * dut.lsb, 1e-6), None))
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)


def _methods(figure: Figure, dut: DesignUnderTest, tables: Tables) -> None:
    rows = tables["methods"][tables["methods"]["result"] != "cannot"]
    colours = [_BLUE if result == "holds" else _RED for result in rows["result"]]
    columns = {
        "coefficient_bits": "widest coefficient (bits)",
        "state_bits": "widest state (bits)",
        "multipliers": "multipliers",
        "table_entries": "table entries",
    }
    for axes, (column, title) in zip(figure.subplots(1, 4), columns.items(), strict=True):
        axes.bar_label(axes.bar(rows["method"], rows[column], color=colours, width=0.6))
        axes.set_title(title, fontsize=10)
        axes.set_ylim(0, 1.15 * max(rows[column].max(), 1))


def _structures(figure: Figure, dut: DesignUnderTest, tables: Tables) -> None:
    """Draw each structure against the width. A filled mark holds the mask."""
    every = tables["structures"]
    titles = {"deviation_db": "deviation from the ideal (dB)"}
    if np.isfinite(every["attenuation_db"]).any():
        titles["attenuation_db"] = "attenuation (dB)"
    titles["lut"] = "LUTs at one sample a clock"
    for axes, (column, title) in zip(figure.subplots(1, len(titles)), titles.items(), strict=True):
        for name in dict.fromkeys(every["structure"].tolist()):
            rows, colour = every[every["structure"] == name], f"C{STRUCTURES.index(name)}"
            bits, values = rows["coefficient_bits"], np.where(rows["stable"], rows[column], np.nan)
            label = name if column == "lut" else None
            axes.plot(bits, values, "o-", color=colour, ms=4, mfc="white", lw=1, label=label)
            axes.plot(bits[rows["holds"]], values[rows["holds"]], "o", color=colour, ms=4)
        axes.set_title(title, fontsize=10)
        axes.set_xlabel("coefficient bits")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if (every["deviation_db"][every["stable"]] > 0).any():
        figure.axes[0].set_yscale("log", nonpositive="mask")
    figure.legend(loc="outside right upper", frameon=False, fontsize=9, title="filled: holds")


_FIGURES: dict[str, tuple[Callable[[Figure, Any, Tables], None], str, float]] = {
    "response": (_response, "tunings", 3.6),
    "sensitivity": (_sensitivity, "coefficients", 3.9),
    "coefficients": (_coefficients, "coefficients", 4.0),
    "yield": (_yield, "monte_carlo", 3.2),
    "coefficient_bits": (_coefficient_bits, "word_lengths", 3.2),
    "state_bits": (_state_bits, "state_noise", 3.2),
    "pareto": (_pareto, "word_lengths", 3.6),
    "noise": (_noise, "noise_sites", 5.0),
    "transient": (_transient, "transients", 3.8),
    "methods": (_methods, "method_noise", 2.6),
    "structures": (_structures, "structures", 3.4),
}
"""Each figure has a painter, a table that it cannot do without, and a height in inches."""
