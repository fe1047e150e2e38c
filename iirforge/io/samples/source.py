"""These types are the argument and the result of every reader of samples."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from numpy.typing import NDArray

from iirforge.model.arrays import Integers
from iirforge.model.errors import InputError
from iirforge.model.sfg.parts import REAL, Parts
from iirforge.quant.coding import Coding

BLOCK = 1 << 17
"""This many samples, of all channels together, are held at once."""

Writer = Callable[[Integers], None]


@dataclass(frozen=True)
class Options:
    """These are the user's options for whatever a file does not state itself."""

    radix: int | None = None
    columns: Sequence[str] = ()
    full_scale: float | None = None
    word_bits: int | None = None


@dataclass(frozen=True)
class SamplePort:
    """A port describes the samples at a core's input or at its output."""

    coding: Coding
    channels: int
    sample_rate: float
    parts: Parts = REAL

    @property
    def columns(self) -> int:
        """Count the numbers at one instant: all those of one channel, then those of the next."""
        return self.channels * self.parts.count


@dataclass(frozen=True)
class SourceRequest:
    """A request holds an open file whose samples are to feed `port`."""

    file: BinaryIO
    path: Path
    port: SamplePort
    options: Options

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path} {message}")

    def error_at(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    def check_rate(self, stated: float, slack: float) -> None:
        if not abs(stated - self.port.sample_rate) < slack:
            raise self.error(
                f"has a sample rate of {stated:.12g} Hz, but the core was built for "
                f"{self.port.sample_rate:.12g} Hz: resample the file, or change sample_rate and "
                "build again"
            )

    def chosen(self, headings: Sequence[str]) -> list[int]:
        """List the columns that --column names, by heading or by number from 1, or else all."""
        found = []
        for name in self.options.columns:
            numbered = [n for n in range(len(headings)) if name.strip() == str(n + 1)]
            named = [n for n, heading in enumerate(headings) if _is_called(heading, name)]
            whole = [n for n in named if not re.search(r"\[\d+\]$", headings[n])]  # Not one bit.
            if len(matches := numbered or whole or named) != 1:
                known = ", ".join(filter(None, headings))
                raise self.error(
                    f"has {'several' if matches else 'no'} column {name!r:.60}: give --column a "
                    f"number from 1 to {len(headings)}{f', or one of {known:.200}' * bool(known)}"
                )
            found += matches
        return found or list(range(len(headings)))


class SampleBlock(NamedTuple):
    values: NDArray[Any]
    """(n, columns): integers, or floats where the file writes its numbers so."""
    done: float
    """The share of the file that has been read."""
    lines: Sequence[int] | None = None


@dataclass
class Source:
    """The numbers in a file. Each call of `blocks` starts again from the first.

    Its argument says whether they may have fractions. If not, 1.000 could be a thousand.
    I and Q are a column each.
    """

    columns: int
    blocks: Callable[[bool], Iterator[SampleBlock]]
    flat: bool
    """Whether it is a vector rather than a matrix."""
    length: int | None = None
    full_scale: float | None = None
    """The level of full scale, if the format itself defines one."""
    measured: bool = False
    """Whether the numbers have a unit, so that whole ones are not codes."""
    notes: list[str] = field(default_factory=list)
    paired: bool = False
    """Whether the format itself says which numbers are I and Q."""
    captures: list[dict[str, Any]] = field(default_factory=list)
    """The captures of a SigMF recording, which give its centre frequency and its time."""
    word_bits: int = 0
    """The width of the words, if they were taken for two's complement."""


def _is_called(heading: str, name: str) -> bool:
    """Match `top/adc[15:0]` to `top/adc`, `adc[15:0]` or `adc`. Paths may be split by | too."""
    heading = heading.lower()
    bare = heading.partition("[")[0].partition("(")[0].strip()
    forms = {heading, bare, *(re.split("[/|]", form)[-1] for form in (heading, bare))}
    return name.strip().lower() in forms - {""}
