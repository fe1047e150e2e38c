"""This module chooses the reader or the writer for a file of samples."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from iirforge.io import files
from iirforge.io.samples import coe, mem, mif, npy, recordings, text, wav
from iirforge.io.samples.source import SamplePort, Source, SourceRequest, Writer
from iirforge.model.errors import InputError

Opener = Callable[[Path, Path, SamplePort, Source], AbstractContextManager[Writer]]
"""An opener takes a scratch file, the name that it will get, the port, and the signal read."""

WRITERS: dict[str, Opener] = {
    **dict.fromkeys(text.DELIMITERS, text.write),
    ".npy": npy.write,
    ".wav": wav.write,
    ".mem": mem.write,
    ".coe": coe.write,
    ".mif": mif.write,
    **dict.fromkeys(recordings.SUFFIXES, recordings.write),
}
_BINARY = {
    ".npy": npy.read,
    ".wav": wav.read,
    **dict.fromkeys(recordings.SUFFIXES, recordings.read),
}
_MEMORIES = (".mem", ".hex", ".vmem", ".mif")
"""These suffixes mark a bare list of words, which Xilinx's own .mif is too."""
_HEAD = 1 << 15


def read(request: SourceRequest) -> Source:
    suffix = request.path.suffix.lower()
    if reader := _BINARY.get(suffix):
        if request.options.radix or request.options.word_bits:
            raise request.error("is not text: leave out --radix and --word-bits")
        return reader(request)
    head = ""
    for block in files.text_blocks(request.file, request.path):
        if len(head := head + block) >= _HEAD:
            break
    head = head[:_HEAD]
    if mif.MARK.search(head):
        return mif.read(request)
    if suffix == ".coe" or coe.MARK.search(head):
        return coe.read(request)
    return mem.read(request) if suffix in _MEMORIES else text.read(request, head)


def writer(path: Path) -> Opener:
    if (found := WRITERS.get(path.suffix.lower())) is None:
        raise InputError(f"cannot write {path}: its name must end in one of {', '.join(WRITERS)}")
    return found
