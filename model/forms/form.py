"""The ways to rewrite a section, s' = A s + B x, for a clock that its own loop cannot meet.

A form's coefficients are powers of a section's matrix, and each is read from a table that
interpolates along one setting. If a section depended on two, every coefficient would have to be
tabled at each pair of their codes: about 100,000 words for a band with three octaves and 12 dB.

A crossover has no delayed loop, since its high band is made from the low one, which would lag. Nor
has a complex mapping, since that loop needs a real section with its poles near DC. A tuned
multiband filter has no form even with one edge, since its mask is proved only for a lattice in the
place of each delay. Pins name the nodes of the plain sections.

With L delays in its loop, look-ahead keeps L copies of the state and uses them in turn. A jump of
the word catches each at a different point of the signal, which puts tones in the transient.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Form:
    """A form says how a section is rewritten for a faster clock.

    Each loop with a product in it holds `delays` delays. A step takes `lanes` samples.
    """

    kind: Literal["delayed", "look-ahead", "block"]
    delays: int = 1
    lanes: int = 1

    @property
    def scattered(self) -> bool:
        """Whether a state depends on earlier states only through the one `delays` steps ago."""
        return self.kind != "delayed"

    @property
    def period(self) -> int:
        """Each pole has an image at every multiple of the sample rate divided by this period."""
        return self.delays * self.lanes if self.scattered else 1

    def __str__(self) -> str:
        loop = f"{self.delays} delays in each loop"
        if self.kind == "block":
            return f"blocks of {self.lanes} samples" + f", with {loop}" * (self.delays > 1)
        if self.delays == 1:
            return "each section multiplied out, with no products in series"
        return f"{'scattered look-ahead' if self.scattered else 'a delayed loop'}, with {loop}"
