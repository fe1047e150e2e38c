"""A built core in pictures: its magnitude, its passband, its phase and its group delay."""

import base64
import html
import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from iirforge.model.arrays import Floats
from iirforge.quant.built_response import BuiltResponse, lead
from iirforge.quant.design import Design
from iirforge.report.rendering import setting
from iirforge.report.summary import summary

_DEPTH_DB, _DETAIL_DB, _DELAY_DB = 140, 3.5, 40


def figure(design: Design, word: int) -> Figure:
    response, register = BuiltResponse(design, word), design.arithmetic.register
    (slowest, fastest), centre = response.rates, response.centre
    shifts = any(stage.is_mixer for stage in design.stages)
    diagrams = (own.diagram for own in design.stages or [design])
    sided = shifts or any(each.two_sided for each in diagrams if each)
    sided |= design.result.iq and bool(design.arithmetic.angles)
    lowest = abs(response.poles).min(initial=slowest)
    lowest = lowest if design.certificate.rests else min(lowest, slowest / 256)
    logarithmic = not sided and lowest < fastest / 32
    start = -fastest / 2 if sided else lowest / 16 * logarithmic
    hz = response.grid(start, fastest / 2)
    hz = np.union1d(hz, np.geomspace(start, hz[-1], 1024) if logarithmic else [])
    middle = response.middle
    near = response.grid(middle - slowest / 2 if sided else start, middle + slowest / 2)
    near = np.union1d(near, hz[abs(hz - middle) <= slowest / 2])
    values = response.at(near)
    level = _decibels(values)
    peak = level.max()
    top = np.flatnonzero(level.max(axis=1) > peak - _DETAIL_DB)
    low, high = near[max(top[0] - 1, 0)], near[min(top[-1] + 1, len(near) - 1)]

    drawn = Figure(figsize=(11, 6.5), layout="constrained")
    tuning = f", {setting(register, word)}" * bool(register.fields)
    drawn.suptitle(design.name + tuning, wrap=True, fontsize="medium")

    def panel(place: int, title: str, unit: str, x: Floats, y: Floats) -> Axes:
        offset = middle if x is near else 0.0
        label = f"Frequency from {offset:.9g} (Hz)" if offset else "Frequency (Hz)"
        axes = drawn.add_subplot(2, 2, place, title=title, xlabel=label, ylabel=unit)
        axes.plot(x - offset, y, linewidth=1.2)
        axes.set(xscale="log" if logarithmic else "linear", xlim=(x[0] - offset, x[-1] - offset))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(alpha=0.3)
        return axes

    whole = _decibels(response.at(hz))
    strays = ", with its aliases or images" * (slowest < fastest)
    magnitude = panel(1, "Magnitude" + strays, "dB", hz, whole)
    bottom = max(min(np.percentile(whole, 2), peak) - 20, peak - _DEPTH_DB)
    magnitude.set_ylim(bottom, peak + (peak - bottom) / 20)
    if centre and centre != middle:
        magnitude.set_xlabel(f"Frequency (Hz), to which the mixers add {-centre:.9g}")
    if design.result.bands:
        magnitude.legend(design.result.bands, fontsize="small")
    close = [panel(2, "Passband", "dB", near, level)]
    close[0].set_ylim(peak - _DETAIL_DB, peak + _DETAIL_DB / 10)
    values = values * np.exp(-2j * np.pi * (near - middle) * lead(design))[:, None]
    shown = level > peak - _DELAY_DB
    turned = np.unwrap(np.angle(values), axis=0)
    turned -= 2 * np.pi * np.round(turned[top[np.argmin(abs(near[top] - middle))]] / (2 * np.pi))
    phase = np.where(shown, np.degrees(turned), np.nan)
    close.append(panel(3, f"Phase, down to -{_DELAY_DB} dB", "degrees", near, phase))
    step = 1e-3 * np.maximum(
        np.gradient(near), 0.01 * abs(response.poles.real).min(initial=slowest)
    )
    ahead, behind = (response.at(near + side * step) for side in (1, -1))
    delay = np.angle(behind * ahead.conj()) / (4 * np.pi * step[:, None]) + lead(design)
    # The phase jumps at a null, which is no delay.
    smooth = shown & (abs(ahead - behind) < 0.05 * abs(values))
    delay = np.where(smooth, delay, np.nan)
    close.append(panel(4, "Group delay, without the latency", "seconds", near, delay))
    close[-1].yaxis.set_major_formatter(EngFormatter(sep=""))
    for axes in close[1:] if len(heard := near[shown.any(axis=1)]) > 1 else ():
        axes.set_xlim(heard[0] - middle, heard[-1] - middle)
    for axes, room in zip(close, (0.1, 2, 2), strict=True):
        if high - low < (near[-1] - near[0]) / 2 and (room < 1 or not logarithmic):
            ends = np.clip([low - room * (high - low), high + room * (high - low)], *near[[0, -1]])
            axes.set(xscale="linear", xlim=ends - middle)
            axes.locator_params(axis="x", nbins=6)
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return drawn


def _decibels(values: np.ndarray) -> Floats:
    return np.asarray(20 * np.log10(abs(values) + 1e-300))


def for_notebook(design: Design) -> str:
    """Write the summary, and the plot of the core after reset, as a fragment of HTML."""
    image = io.BytesIO()
    figure(design, design.arithmetic.register.reset).savefig(image, format="png", dpi=90)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<pre>{html.escape(summary(design))}</pre><img alt="The response" src="{source}">'
