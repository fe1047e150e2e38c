"""Samples in SigMF: NAME.sigmf-meta beside NAME.sigmf-data, or both in the archive NAME.sigmf.

The sigmf package reads, checks and writes the metadata. The samples are read here, a block at a
time, since it would round them to single precision.
"""

import hashlib
import io
import json
import tarfile
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from iirforge.io import files
from iirforge.io.samples import source
from iirforge.io.samples.source import SampleBlock, SamplePort, Source, SourceRequest, Writer
from iirforge.io.table_reader import MAX_COLUMNS
from iirforge.model.arrays import Integers
from iirforge.model.errors import InputError
from iirforge.model.sfg.graph import Graph

META, DATA, ARCHIVE = SUFFIXES = ".sigmf-meta", ".sigmf-data", ".sigmf"
_MOST_META = 64 * files.MEGABYTE
_KEPT = ("core:sample_start", "core:frequency", "core:datetime", "core:global_index")
"""These keys of a capture stay true once it is filtered."""


def members(path: Path) -> list[Path]:
    """List the files that `path` stands for: a recording's pair of files, or else `path` alone."""
    if path.suffix.lower() not in (META, DATA):
        return [path]
    return [path if path.suffix.lower() == end else path.with_suffix(end) for end in (META, DATA)]


def carried(captures: list[dict[str, Any]], graph: Graph, *, shifted: bool) -> list[dict[str, Any]]:
    """Carry captures through `graph`, so that each begins at the first output that it reaches.

    If a mixer has `shifted` the signal, the centre frequency no longer holds, and is left out.
    """
    start, frequency, _, index = _KEPT
    found = {}
    for capture in captures:
        own = capture | {start: graph.outputs_after(capture[start])}
        if index in own:
            own[index] = int(own[index] * graph.ratio)
        found[own[start]] = {k: v for k, v in own.items() if not (shifted and k == frequency)}
    return list(found.values())


def read(request: SourceRequest) -> Source:
    from sigmf.sigmffile import dtype_info

    recording, port = _opened(request), request.port
    kind, width = dtype_info(recording.datatype), recording.num_channels
    port.parts.require(kind["is_complex"], f"those of {request.path}")
    if (rate := recording.get_global_field("core:sample_rate")) is not None:
        request.check_rate(rate, 1e-6 * rate)
    columns, part = request.chosen([""] * width), kind["component_dtype"]
    half = 2 ** (8 * part.itemsize - 1) if kind["is_fixedpoint"] else None
    length, shape = recording.sample_count, (-1, width, port.parts.count)

    def blocks(_: bool) -> Iterator[SampleBlock]:
        with files.reading(recording.data_file) as file:
            file.seek(recording.data_offset)
            for start in range(0, length, step := max(1, source.BLOCK // width)):
                count = min(step, length - start)
                raw = np.frombuffer(file.read(count * width * kind["sample_size"]), part)
                with np.errstate(all="ignore"):
                    values = raw.astype(np.int64 if half else float).reshape(shape)
                values = values - half if kind["is_unsigned"] else values
                yield SampleBlock(
                    values.take(columns, axis=1).reshape(count, -1), (start + count) / length
                )

    found = Source(len(columns) * port.parts.count, blocks, len(columns) == 1, length, half)
    found.paired, first = True, recording.offset
    found.captures = [
        {key: each[key] for key in _KEPT if key in each} | {_KEPT[0]: each[_KEPT[0]] - first}
        for each in recording.get_captures()
        if each[_KEPT[0]] >= first
    ]
    if half and half > -port.coding.format.lowest and not request.options.full_scale:
        found.notes.append(
            f"Rounded the samples of {request.path} to the core's {port.coding.bits} input bits"
        )
    return found


def _opened(request: SourceRequest) -> Any:
    """Open a `SigMFFile`, and check that its data is whole and in the recording's own file."""
    import sigmf

    meta, data = members(request.path)[0], members(request.path)[-1]
    try:
        with warnings.catch_warnings(action="ignore"):
            if meta == data:
                # A compressed one would be unpacked into memory.
                tarfile.open(fileobj=request.file, mode="r:").close()
                _check_headers(request, recording := sigmf.fromarchive(data))
            else:
                keys = json.loads(files.read_text(meta, limit=_MOST_META))
                (described := sigmf.SigMFFile(keys)).validate()
                _check_headers(request, described)
                if named := keys["global"].get("core:dataset"):
                    data = meta.with_name(named)
                with files.reading(data) as file:
                    if not file.read(1):
                        raise request.error("has no samples")
                recording = sigmf.SigMFFile(
                    keys, data, skip_checksum="core:sha512" not in keys["global"]
                )
    except InputError:
        raise
    except Exception as error:  # The package lets through whatever its own parts raise.
        reason = " ".join(str(getattr(error, "message", error)).split())
        raise request.error(
            f"is not a SigMF recording, or is damaged ({reason:.160}): write it again"
        ) from None
    if recording.num_channels > MAX_COLUMNS:
        raise request.error(
            f"has {recording.num_channels} channels, and the limit is {MAX_COLUMNS}"
        )
    return recording


def _check_headers(request: SourceRequest, recording: Any) -> None:
    """Refuse any header but the one that sigmf skips, at the start of a `core:dataset`."""
    sizes = [capture.get("core:header_bytes") for capture in recording.get_captures()]
    if any(sizes[1:]):
        raise request.error("has headers among its samples: convert it to a conforming dataset")
    if any(sizes) and not recording.get_global_field("core:dataset"):
        raise request.error(
            "has core:header_bytes but no core:dataset, so its samples may or may not follow a "
            "header: name their file as core:dataset if they do, or remove core:header_bytes"
        )


@contextmanager
def write(scratch: Path, path: Path, port: SamplePort, like: Source) -> Iterator[Writer]:
    """Write the narrowest integers that hold the output at full scale; above 32 bits, doubles."""
    import sigmf

    data = port.coding.format
    bits = next((bits for bits in (8, 16, 32) if bits >= data.bits), 64)
    letter, digest = "f" if bits > 32 else "i", hashlib.sha512()
    with ExitStack() as stack:
        meta, samples = (
            scratch if each == path else stack.enter_context(files.replacing(each))
            for each in (members(path)[0], members(path)[-1])
        )
        archived = meta == samples
        file: IO[bytes] = (
            stack.enter_context(tempfile.TemporaryFile(dir=scratch.parent))
            if archived
            else stack.enter_context(samples.open("wb"))
        )

        def write(codes: Integers) -> None:
            values = port.coding.decode(codes)
            levels = values / -data.lowest if bits > 32 else values << (bits - data.bits)
            digest.update(block := levels.astype(f"<{letter}{bits // 8}").tobytes())
            file.write(block)

        yield write
        keys = {
            "core:datatype": f"{'c' if port.parts.iq else 'r'}{letter}{bits}{'_le' * (bits > 8)}",
            "core:num_channels": like.columns // (1 + port.parts.iq),
            "core:sample_rate": port.sample_rate,
            "core:sha512": digest.hexdigest(),
            "core:recorder": "iirforge",
        }
        captures = like.captures or [{_KEPT[0]: 0}]
        recording = sigmf.SigMFFile({"global": keys, "captures": captures, "annotations": []})
        text = (recording.dumps() + "\n").encode()
        if not archived:
            meta.write_bytes(text)
            return
        with tarfile.open(scratch, "w") as archive:
            parts = (META, len(text), io.BytesIO(text)), (DATA, file.tell(), file)
            file.seek(0)
            for suffix, size, content in parts:
                entry = tarfile.TarInfo(f"{path.stem}/{path.stem}{suffix}")
                entry.size = size
                archive.addfile(entry, content)
