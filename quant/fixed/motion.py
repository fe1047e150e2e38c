"""What moves a core's word by itself: the sources of codes that stand ahead of the law."""

from dataclasses import dataclass

from iirforge.model.tuning.register import Register
from iirforge.quant.fixed.glide import Glide
from iirforge.quant.fixed.recurrence import Recurrence
from iirforge.quant.fixed.tracker import Tracker


@dataclass(frozen=True)
class Motion:
    """Each channel has its own sources, which take a step with each of its samples.

    With a `stride` above 1 the law is too slow for a word a sample. The samples since reset are
    then counted in blocks of so many, and the codes of each block's last sample govern the whole
    of the next block but one.

    A write starts a `tracker` again, and so does a clear, which leaves its code as it is.
    """

    glide: Glide | None = None
    stride: int = 1
    tracker: Tracker | None = None

    def glides(self, register: Register) -> dict[str, Recurrence]:
        """Write the glide of each field that has one."""
        if not (glide := self.glide):
            return {}
        fields = map(register.field, glide.fields)
        return {field.name: glide.recurrence(field.bits, field.reset) for field in fields}

    def sources(self, register: Register, sample_bits: int) -> dict[str, Recurrence]:
        """Write the source of each field that has one."""
        sources = self.glides(register)
        if tracker := self.tracker:
            sources[tracker.field] = tracker.recurrence(register.field(tracker.field), sample_bits)
        return sources
