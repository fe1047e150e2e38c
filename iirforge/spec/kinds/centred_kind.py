"""What the bands share that are a real filter moved to a centre, and so symmetrical about it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from iirforge.model import progress
from iirforge.model.tuning.job import Geometry, MaskJob
from iirforge.spec.kinds.base import CLOSEST, Job, Sections
from iirforge.spec.kinds.family import FromFamily

if TYPE_CHECKING:
    from iirforge.model.methods.shifted_method import Centre


@dataclass(frozen=True, kw_only=True)
class CentredBand(FromFamily):
    """This band's centre is the midpoint of its passband edges, which may be signed."""

    def _unsuited(self, job: Job) -> list[str]:
        others = [f"tuning.{n}" for n in job.tuning._ranges if n not in ("centre", "bandwidth")]
        others += [f"filter.{key}" for key in ("mobility", "sections") if getattr(self, key)]
        others += ["filter.discretisation"] * (self.discretisation not in (None, "bilinear"))
        others += ["[equaliser]"] * bool(job.equaliser)
        others += ["filter.accuracy_db"] * bool(
            self.accuracy_db and not (job.transform or self._gentle)
        )
        return others

    def _check_band(self, job: Job) -> None:
        self._check_edges(job.sample_rate)
        at_reset = {"centre": self._centre, "bandwidth": 2 * self._half_width}
        for name, (low, high) in job.tuning._ranges.items():
            slack = 1e-12 * job.sample_rate
            if not low - slack <= at_reset[name] <= high + slack:
                raise ValueError(
                    f"tuning.{name} = [{low:g}, {high:g}] must include {at_reset[name]:.8g} Hz, "
                    f"the {name} after reset; widen the range or move the filter"
                )
        _check_signed("tuning.centre", job.tuning.centre or (), job.sample_rate)
        for hz in job.tuning.bandwidth or ():
            _check_width("tuning.bandwidth", hz, job.sample_rate)

    def _check_edges(self, sample_rate: float) -> None:
        for key in ("passband_edge", "stopband_edge"):
            if (edges := getattr(self, key)) is not None:
                if len(edges) != 2:
                    raise ValueError(
                        f"filter.{key} must be [low, high] for a {self.kind} filter, not "
                        f"{list(edges)}"
                    )
                _check_signed(f"filter.{key}", edges, sample_rate)
                _check_width(f"the width of filter.{key}", edges[1] - edges[0], sample_rate)
        if stops := self.stopband_edge:
            passes, passing = self.passband_edge, self.kind == "bandpass"
            outer, inner = (stops, passes) if passing else (passes, stops)
            if not outer[0] < inner[0] < inner[1] < outer[1]:
                raise ValueError(
                    f"filter.stopband_edge must lie {'outside' if passing else 'inside'} the "
                    f"passband_edge, {list(passes)}, for a {self.kind} filter, not at {list(stops)}"
                )

    @property
    def _centre(self) -> float:
        return sum(self.passband_edge) / 2

    @property
    def _half_width(self) -> float:
        return self.passband_edge[1] - self._centre

    def design(self, job: Job) -> Sections:
        from iirforge.model.structures.sections import second_order_sections

        fixed = next(self._to_mask(job, tuned=False))
        return Sections(second_order_sections(fixed.network, fixed.values(fixed.nominal)))

    def _about_the_centre(self, job: Job, *, tuned: bool) -> tuple[MaskJob, "Centre"]:
        """Return the job of the real filter, with half the bandwidth, and the centre."""
        from iirforge.model.methods.shifted_method import Centre

        progress.report("Designing the filter")
        ranges, passing = job.tuning._ranges if tuned else {}, self.kind == "bandpass"
        widths = ranges.get("bandwidth")
        shape = Geometry(
            job.sample_rate,
            "lowpass" if passing else "highpass",
            (self._half_width,),
            {"cutoff": (widths[0] / 2, widths[1] / 2)} if widths else {},
            job.tuning.tolerance,
            exact_gains=job.exact_gains,
        )
        # The response is symmetrical about the centre, so the tighter side decides.
        offsets = tuple(abs(hz - self._centre) for hz in self.stopband_edge or ())
        selectivity = shape.selectivity(offsets) if offsets else None
        return self._wanted(shape, selectivity), Centre(self._centre, ranges.get("centre"))


def _check_signed(key: str, values: tuple[float, ...], sample_rate: float) -> None:
    for hz in values:
        if abs(hz) > sample_rate / 2:
            raise ValueError(
                f"{key} must lie within half the sample rate, from {-sample_rate / 2:g} to "
                f"{sample_rate / 2:g} Hz, not at {hz:g}"
            )


def _check_width(key: str, hz: float, sample_rate: float) -> None:
    if not 2 * CLOSEST <= hz / sample_rate <= 1 - 2 * CLOSEST:
        raise ValueError(
            f"{key} must lie between 0 and the sample rate, {sample_rate:g} Hz, and keep "
            f"{2 * CLOSEST:g} of that from both, not at {hz:.12g}"
        )
