"""Words as FPGA tools write them: the bits of a sample, in binary, octal, decimal or hex."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from iirforge.io import files
from iirforge.io.samples import source
from iirforge.io.samples.source import SampleBlock, SamplePort, Source, SourceRequest
from iirforge.model.arrays import Integers
from iirforge.model.errors import InputError

NAMES = {2: "bin", 8: "oct", 10: "dec", 16: "hex"}
_DIGITS = {
    2: re.compile(r"(?:0[bB])?([01]{1,256})"),
    8: re.compile(r"([0-7]{1,256})"),
    10: re.compile(r"([-+]?[0-9]{1,256})"),
    16: re.compile(r"(?:0[xX])?([0-9a-fA-F]{1,256})"),
}

Tokens = Callable[[], Iterable[tuple[int, str]]]
"""This function yields every word of a file from the start, each with its line's number."""


@dataclass(frozen=True)
class WordReading:
    """This says how to read a word. With `signed`, it is two's complement in `bits`."""

    radix: int
    bits: int
    signed: bool

    def __str__(self) -> str:
        if self.radix == 10 and not self.signed:
            return "decimal"
        kind = "two's complement" if self.signed else "unsigned words"
        return f"{self.bits}-bit {kind} in {NAMES[self.radix]}"

    @property
    def signed_bits(self) -> int:
        """The width of a word of two's complement, or 0 if the words are plain numbers."""
        return self.bits * self.signed

    def value(self, request: SourceRequest, line: int, word: str) -> int:
        if not (match := _DIGITS[self.radix].fullmatch(word.replace("_", ""))):
            raise request.error_at(
                line, f"{word!r:.60} is not a word in {NAMES[self.radix]}: mend it, or set --radix"
            )
        value, bits = int(match[1], self.radix), self.bits
        if self.signed and value >> bits > 0 and self.radix != 10:
            bits = len(match[1]) * (self.radix.bit_length() - 1)  # Its sign has been extended.
        if self.signed and value >> (bits - 1) == 1:
            value -= 1 << bits
        if abs(value) >> 63:
            raise request.error_at(line, f"{word!r:.60} is too wide for a sample: check --radix")
        return value


def reading(
    request: SourceRequest, radix: int, words: Iterable[str] = (), bits: int | None = None
) -> WordReading:
    """Choose how to read words: as the `bits` that the file states, or as wide as the input."""
    coding, given = request.port.coding, request.options.word_bits
    if request.options.radix not in (None, radix):
        raise request.error(f"says that it is in {NAMES[radix]}: leave out --radix")
    signed = coding.signed and (radix != 10 or given is not None)
    if signed and not (given or bits):
        _check_width(request, radix, words)
    return WordReading(radix, given or bits or coding.bits, signed)


def _check_width(request: SourceRequest, radix: int, words: Iterable[str]) -> None:
    """Refuse narrow words that may be negative: F60 is -160 in 12 bits, but 3936 in 16."""
    step, wanted = radix.bit_length() - 1, request.port.coding.bits
    widths, negative = set(), None
    for word in words:
        if not (match := _DIGITS[radix].fullmatch(word.replace("_", ""))):
            return
        widths.add(width := len(match[1]) * step)
        if width >= wanted or len(widths) > 1:
            return
        negative = word if int(match[1], radix) >> (width - 1) else negative
    if negative:
        raise request.error(
            f"has words of {width} bits for an input of {wanted}, so {negative!r:.60} may be "
            f"negative: set --word-bits {width} if it is, or --word-bits {wanted} if not"
        )


def evident_radix(request: SourceRequest, words: Iterable[str], usual: int) -> int:
    """Infer the radix of `words`. In a close call, prefer `usual`, that of their kind of file."""
    if request.options.radix:
        return request.options.radix
    lengths, digits, padded = set[int](), set[str](), False
    for word in words:
        word = word.replace("_", "")
        lengths.add(len(word))
        digits.update(word.lower())
        padded |= word[:1] == "0" and len(word) > 1
        if digits & set("-acdefx"):
            break
    if "-" in digits or digits <= {"0"}:
        return 10
    full = -(-(request.options.word_bits or request.port.coding.bits) // 4)
    if not digits <= set("0123456789+"):
        return 16
    no_decimal = usual == 16 or padded or 10 ** (max(lengths) - 1) > request.port.coding.highest
    if len(lengths) == 1 and digits <= set("01") and max(lengths) > max(5, full) and no_decimal:
        if max(lengths) <= 8 and full > 2:  # Or a wider word, in hex.
            raise request.error("may be in binary or in hex: set --radix to bin or hex")
        return 2
    if usual == 16 and lengths == {full}:
        return 16
    if usual == 10 and not (padded and lengths == {full}):
        return 10
    raise request.error("has only decimal digits, yet may be in hex: set --radix to hex or dec")


def memory(request: SourceRequest, tokens: Tokens, how: WordReading) -> Source:
    """Make a source of a memory's words, in which the channels take turns, as do I and Q."""
    channels, size = request.port.columns, os.fstat(request.file.fileno()).st_size

    def blocks(_: bool) -> Iterator[SampleBlock]:
        words = iter(tokens())
        while some := list(islice(words, max(1, source.BLOCK // 8 // channels) * channels)):
            values = np.array([how.value(request, line, word) for line, word in some], np.int64)
            lines = [line for line, _ in some[::channels]]
            yield SampleBlock(in_turns(request, values), request.file.tell() / size, lines)

    notes = [f"Read {request.path} as {how}"]
    return Source(channels, blocks, channels == 1, notes=notes, word_bits=how.signed_bits)


def in_turns(request: SourceRequest, values: Integers) -> Integers:
    if request.options.columns:
        raise request.error("is a memory, which has no columns: leave out --column")
    if len(values) % (channels := request.port.columns):
        what = "I and Q" if request.port.parts.iq else f"{channels} channels"
        raise request.error(f"has words that the core's {what} do not share evenly")
    return values.reshape(-1, channels)


def lines(
    request: SourceRequest, comment: str, block: tuple[str, str]
) -> Iterator[tuple[int, str]]:
    """Yield each line without its comments, which begin at `comment` or lie in a `block`."""
    request.file.seek(0)
    start, inside, number = re.compile(f"({re.escape(block[0])})|{comment}"), False, 0
    for text in files.text_blocks(request.file, request.path):
        for line in text.removesuffix("\n").split("\n"):
            number += 1
            kept, at = [], 0
            while True:
                if inside and (end := line.find(block[1], at)) < 0:
                    break
                at, inside = end + len(block[1]) if inside else at, False
                match = start.search(line, at)
                kept.append(line[at : match.start()] if match else line[at:])
                if not match or not match[1]:
                    break
                at, inside = match.end(), True
            yield number, " ".join(kept)
    if inside:
        raise request.error(f"ends inside a comment: close it with {block[1]}")


def hexadecimal(path: Path, port: SamplePort, like: Source) -> Callable[[Integers], list[str]]:
    """Make the function that spells a block of codes as a memory's words in hex."""
    if like.columns != port.columns:
        raise InputError(
            f"{path} would mix {like.columns // port.parts.count} signals in one memory: "
            "choose one with --column"
        )
    mask, form = (1 << port.coding.bits) - 1, f"%0{-(-port.coding.bits // 4)}X"
    return lambda codes: [form % (code & mask) for code in codes.ravel().tolist()]
