"""A floating-point filter in pictures. Nothing here touches pyplot, or needs a display."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import EngFormatter

from iirforge.io.files import replacing
from iirforge.model.errors import InputError
from iirforge.model.transfer import roots
from iirforge.model.transfer.allpass import Mapping
from iirforge.model.transfer.roots import Zpk

_METADATA: dict[str, dict[str, None]] = {
    ".png": {},
    ".svg": {"Date": None},
    ".pdf": {"CreationDate": None},
}
_DEPTH_DB, _DETAIL_DB, _DELAY_DB = 140, 3.5, 40


def check_name(path: Path) -> None:
    if path.suffix.lower() not in _METADATA:
        raise InputError(f"cannot write a plot to {path}: its name must end in .png, .svg or .pdf")


def save(figure: Figure, path: Path) -> None:
    check_name(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=120, metadata=_METADATA[path.suffix.lower()])


def overview(
    title: str,
    zpk: Zpk,
    sample_rate: float,
    mapping: Mapping | None,
    *,
    iq: bool = False,
    bands: Sequence[tuple[str, Zpk]] = (),
) -> Figure:
    """Magnitude, the passband, phase, group delay, poles and zeros, and any mapping's curve.

    For a complex filter, or `iq` data, both sides of 0 Hz are shown. A filter with several
    outputs has the name and the roots of each in `bands`, and `zpk` is the first.
    """
    real = roots.is_real(zpk) and not iq
    # A pole's distance from z = 1 is about its corner frequency, in radians a sample.
    lowest = abs(1 - zpk.poles).min(initial=1.0)
    if integrates := lowest <= roots.ON_CIRCLE:
        corners = abs(1 - np.concatenate([zpk.zeros, zpk.poles]))
        lowest = corners[corners > roots.ON_CIRCLE].min(initial=0.1)
    logarithmic = real and (integrates or lowest < np.pi / 16)
    start = lowest / 16 if logarithmic else 0.0 if real else -np.pi
    omega = roots.grid(np.concatenate([zpk.zeros, zpk.poles]), start, np.pi, 2049)
    if logarithmic:
        omega = np.union1d(omega, np.geomspace(start, np.pi, 1024))
    hz, response = omega * sample_rate / (2 * np.pi), roots.response(zpk, omega)
    level = 20 * np.log10(abs(response) + 1e-300)
    peak = level.max()

    figure = Figure(figsize=(12, 7), layout="constrained")
    figure.suptitle(title)

    def panel(place: int, name: str, unit: str, values: np.ndarray) -> Axes:
        axes = figure.add_subplot(2, 3, place, title=name, xlabel="Frequency (Hz)", ylabel=unit)
        axes.plot(hz, values, linewidth=1.2)
        axes.set(xscale="log" if logarithmic else "linear", xlim=(hz[0], hz[-1]))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(alpha=0.3)
        return axes

    bottom = max(
        np.percentile(np.interp(np.linspace(hz[0], hz[-1], 512), hz, level), 2) - 20,
        peak - _DEPTH_DB,
    )
    magnitude = panel(1, "Magnitude", "dB", level)
    magnitude.set_ylim(bottom, peak + (peak - bottom) / 20)
    if len(bands) > 1:
        others = [roots.response(each, omega) for _, each in bands[1:]]
        for each in (*others, sum(others, response)):
            magnitude.plot(hz, 20 * np.log10(abs(each) + 1e-300), linewidth=1.2)
        magnitude.legend([*(name for name, _ in bands), "sum"], fontsize="small")
    detail = panel(2, "Passband", "dB", level)
    detail.set_ylim(peak - _DETAIL_DB, peak + _DETAIL_DB / 10)
    top = np.flatnonzero(level > peak - _DETAIL_DB)
    low, high = hz[max(top[0] - 1, 0)], hz[min(top[-1] + 1, len(hz) - 1)]
    if high < hz[-1] / 2 or low > hz[-1] / 2 or not logarithmic:
        margin = (high - low) / 10
        detail.set(xscale="linear", xlim=(max(low - margin, hz[0]), min(high + margin, hz[-1])))
        detail.locator_params(axis="x", nbins=5)
        detail.xaxis.set_major_formatter(EngFormatter(sep=""))
    defined = level > peak - 250
    phase = np.full(len(hz), np.nan)
    phase[defined] = np.degrees(roots.phase(zpk, omega[defined]))
    panel(3, "Phase", "degrees", phase)
    delay = np.where(level > peak - _DELAY_DB, roots.group_delay(zpk, omega), np.nan)
    panel(4, f"Group delay, down to -{_DELAY_DB} dB", "samples", delay)
    _roots(figure.add_subplot(2, 3, 5, title="Poles and zeros"), zpk)
    if mapping is not None:
        origins = mapping.origins(hz, fs=sample_rate)
        origins[1:][abs(np.diff(origins)) > sample_rate / 2] = np.nan
        curve = panel(6, "Mapping", "Prototype's frequency (Hz)", origins)
        curve.yaxis.set_major_formatter(EngFormatter(sep=""))
        for fold in mapping.folds(fs=sample_rate):
            curve.axvspan(*fold, color="tab:red", alpha=0.25)
    return figure


def _roots(axes: Axes, zpk: Zpk) -> None:
    axes.add_patch(Circle((0, 0), 1, fill=False, color="0.6"))
    axes.plot(zpk.zeros.real, zpk.zeros.imag, "o", fillstyle="none", label="zeros")
    axes.plot(zpk.poles.real, zpk.poles.imag, "x", label="poles")
    near = abs(zpk.zeros) < 3
    extent = 1.15 * abs(zpk.zeros[near]).max(initial=1)
    if not near.all():
        axes.set_title(f"Poles and zeros ({np.sum(~near)} zero(s) out of view)")
    axes.set(xlim=(-extent, extent), ylim=(-extent, extent), aspect="equal")
    axes.set(xlabel="Real", ylabel="Imaginary")
    axes.legend(loc="upper left", fontsize="small")
    axes.grid(alpha=0.3)
