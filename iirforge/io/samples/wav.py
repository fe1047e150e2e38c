"""Samples in WAV files. Full scale in the file is full scale at the core's port.

libsndfile writes them, and expands A-law and mu-law. PCM and floats are read here, since it has no
PCM above 32 bits, and reads what there is of a truncated file without a word.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from iirforge.io.samples import riff, source
from iirforge.io.samples.source import SampleBlock, SamplePort, Source, SourceRequest, Writer
from iirforge.io.table_reader import MAX_COLUMNS
from iirforge.model.arrays import Floats, Integers
from iirforge.model.errors import InputError, ToolError

_PCM = {8: "PCM_U8", 16: "PCM_16", 24: "PCM_24", 32: "PCM_32"}
_COMPANDED = {riff.ALAW: "ALAW", riff.ULAW: "ULAW"}
_RIFF_BYTES = (1 << 32) - (1 << 16)


def read(request: SourceRequest) -> Source:
    header, port = riff.read_header(request), request.port
    if header.channels > MAX_COLUMNS:
        raise request.error(f"has {header.channels} channels, and the limit is {MAX_COLUMNS}")
    request.check_rate(header.sample_rate, 1)
    columns = request.chosen([""] * header.channels)
    shift = _spare_top_bits(request, header) if header.loose else 0

    def blocks(_: bool) -> Iterator[SampleBlock]:
        for data, done in _frames(request, header):
            values = _levels(data, header, shift).reshape(-1, header.channels)
            yield SampleBlock(values.take(columns, axis=1), done)

    found = Source(len(columns), blocks, len(columns) == 1, header.frames, full_scale=1.0)
    if header.encoding == riff.PCM and header.bits > port.coding.format.bits:
        found.notes.append(
            f"Rounded the samples of {request.path} to the core's {port.coding.bits} input bits"
        )
    return found


def _frames(request: SourceRequest, header: riff.RiffHeader) -> Iterator[tuple[bytes, float]]:
    """Yield blocks of whole frames, each with the share of the file that has been read."""
    request.file.seek(header.start)
    for start in range(0, header.frames, step := max(1, source.BLOCK // header.channels)):
        count = min(step, header.frames - start)
        data = request.file.read(count * header.width * header.channels)
        yield data, (start + count) / header.frames


def _spare_top_bits(request: SourceRequest, header: riff.RiffHeader) -> int:
    """Find from the samples at which end of their four bytes they lie.

    At the top, the bits below them are 0. At the bottom, where ALSA's S24_LE has them, the bits
    above are 0 or repeat the sign.
    """
    spare, used, extended = 32 - header.bits, 0, True
    for data, _ in _frames(request, header):
        words = np.frombuffer(data, f"{header.order}i4")
        used |= int(np.bitwise_or.reduce(words))
        extended &= bool((words << spare >> spare == words).all())
    at_top, at_bottom = not used % (1 << spare), extended or not used >> header.bits
    if not used or (at_top and not at_bottom):
        return 0
    if at_top and extended:
        if request.options.full_scale:
            return 0
        raise request.error(
            f"has samples of {header.bits} bits that may lie at either end of their 4 bytes: give "
            f"--full-scale {2.0**-spare} for the low end, as ALSA writes, or 1 for the high end"
        )
    if not at_bottom:
        raise request.error(
            f"states {header.bits} bits a sample, but uses all 32: save it from an audio editor"
        )
    return spare


def _levels(data: bytes, header: riff.RiffHeader, shift: int) -> Floats:
    if subtype := _COMPANDED.get(header.encoding):
        keys = {"samplerate": 1, "channels": 1, "format": "RAW", "subtype": subtype}
        return _libsndfile().read(io.BytesIO(data), **keys)[0]
    if header.encoding == riff.FLOAT:
        with np.errstate(all="ignore"):
            return np.frombuffer(data, f"{header.order}f{header.width}").astype(float)
    if header.width == 1:  # Alone among the widths, it is offset binary.
        return np.frombuffer(data, np.uint8) / 128 - 1
    if header.width in (2, 4, 8):
        words = np.frombuffer(data, f"{header.order}i{header.width}")
        return (words << shift) / 2.0 ** (8 * header.width - 1)
    samples = np.frombuffer(data, np.uint8).reshape(-1, header.width)
    wide = np.zeros((len(samples), 8), np.uint8)
    wide[:, -header.width :] = samples if header.order == "<" else samples[:, ::-1]
    return wide.view("<i8") / 2.0**63


@contextmanager
def write(scratch: Path, path: Path, port: SamplePort, like: Source) -> Iterator[Writer]:
    """Write the narrowest PCM that holds the output; above 32 bits, doubles, which are exact."""
    soundfile, data, rate = _libsndfile(), port.coding.format, round(port.sample_rate)
    if not 1 <= rate < 1 << 31:
        raise InputError(
            f"a WAV file cannot state a sample rate of {port.sample_rate:g} Hz: write .npy or .csv"
        )
    if rate != port.sample_rate:
        like.notes.append(
            f"warning: a WAV file states a whole number of Hz, so {path} says {rate} Hz for "
            f"{port.sample_rate:.12g}; a SigMF recording would hold the true rate"
        )
    bits = next((bits for bits in _PCM if bits >= data.bits), 64)
    most = _RIFF_BYTES // (like.columns * bits // 8)
    kind = "RF64" if (like.length or 0) > most else "WAV"
    subtype = _PCM.get(bits, "DOUBLE")
    try:
        with soundfile.SoundFile(scratch, "w", rate, like.columns, subtype, format=kind) as sound:

            def write(codes: Integers) -> None:
                if kind == "WAV" and sound.frames + len(codes) > most:
                    raise InputError(
                        f"{path} would pass the 4 GB that a WAV file holds: write .npy"
                    )
                values = port.coding.decode(codes)
                if bits > 32:
                    sound.write(values / -data.lowest)
                else:
                    sound.write((values << (32 - data.bits)).astype(np.int32))

            yield write
    except soundfile.LibsndfileError as error:
        raise InputError(f"cannot write {path} as WAV: {error.error_string}") from None
    except UnicodeError:
        raise InputError(
            f"cannot write {path} as WAV: rename it, since its name is not valid Unicode"
        ) from None


def _libsndfile() -> Any:
    try:
        import soundfile
    except OSError:
        raise ToolError("WAV files need the libsndfile library: install it") from None
    return soundfile
