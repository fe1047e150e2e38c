"""Opening users' files, and writing files so that a failure leaves what was there."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

from iirforge.io import decoding
from iirforge.model.errors import InputError

MEGABYTE = 1 << 20

_unfinished: list[Path] = []
"""The scratch files and new folders of the writes in progress, in the order of their making."""


@contextmanager
def reading(path: Path, *, limit: int | None = None) -> Iterator[BinaryIO]:
    """Open the ordinary file `path` for reading, and refuse it if it has over `limit` bytes."""
    with _refusing("read", path):
        status = _ordinary(path, "read")
    if limit is not None and status.st_size > limit:
        raise InputError(
            f"{path} has {status.st_size} bytes, and the limit for such a file is "
            f"{limit / MEGABYTE:g} MB: check that it is the file you mean"
        )
    with _refusing("read", path):
        file = path.open("rb")
    with file:
        yield file


def text_blocks(file: BinaryIO, path: Path, longest_line: int = MEGABYTE) -> Iterator[str]:
    """Yield the text of an open file of any length, in blocks of whole lines."""
    with _refusing("read", path):
        yield from decoding.blocks(file, path, longest_line)


def read_text(path: Path, *, limit: int = MEGABYTE) -> str:
    """Read `path` as text, whatever its encoding and line endings, up to `limit` bytes."""
    with reading(path, limit=limit) as file:
        return "".join(text_blocks(file, path, limit))


def refuse_overwrite(outputs: Iterable[Path], inputs: Iterable[Path | None]) -> None:
    """Refuse an output that is one of `inputs`, by name or through a hard or symbolic link."""
    sources = [path for path in inputs if path is not None]
    for output in outputs:
        for source in sources:
            try:
                same = _resolved(output).samefile(source)
            except (OSError, ValueError):
                continue  # One of them does not exist, so there is nothing to lose.
            if same:
                raise InputError(
                    f"writing {output} would overwrite the input {source}: choose another name"
                )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file beside `path`, which replaces it only if the block succeeds."""
    with _staged(path) as (scratch, target):
        yield scratch
        _promote(scratch, target)


def write_together(directory: Path, texts: Mapping[str, str | bytes]) -> None:
    """Write every file or none: if one cannot take its place, the older ones are put back."""
    with ExitStack() as stack:
        moves = []
        for name, text in texts.items():
            scratch, target = stack.enter_context(_staged(directory / name))
            scratch.write_bytes(text.encode() if isinstance(text, str) else text)
            older = None
            if target.exists():
                older = _temporary(stack, _beside(target))
                try:
                    older.hardlink_to(target)
                except OSError:
                    shutil.copy2(target, older)
            moves.append((scratch, target, older))
        try:
            for scratch, target, _ in moves:
                with _refusing("write", target):
                    _promote(scratch, target)
        except BaseException:
            for scratch, target, older in moves:
                with suppress(OSError):
                    if not scratch.exists():
                        older.replace(target) if older else target.unlink()
            raise


def remove_unfinished() -> None:
    """Remove what interrupted writes have left. Call this only as the program ends.

    A write tidies up after itself, but a signal may arrive in the middle of that very tidying.
    """
    for path in _unfinished[::-1]:
        _remove(path)


@contextmanager
def _staged(path: Path) -> Iterator[tuple[Path, Path]]:
    """Yield a scratch file and the file that `path` leads to. Remove what is left unused."""
    with ExitStack() as stack:
        with _refusing("write", path):
            target = _resolved(path)
            with suppress(FileNotFoundError):
                _ordinary(path, "write")
                if not os.access(target, os.W_OK):
                    raise InputError(f"cannot write {path}: it is read-only")
            for folder in reversed(list(takewhile(lambda p: not p.exists(), target.parents))):
                _temporary(stack, folder).mkdir(exist_ok=True)
            scratch = _temporary(stack, _beside(target, path.suffix))
            scratch.touch(exist_ok=False)
        try:
            yield scratch, target
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def _promote(scratch: Path, target: Path) -> None:
    with suppress(OSError):
        shutil.copymode(target, scratch)
    scratch.replace(target)


def _beside(target: Path, suffix: str = "") -> Path:
    return target.with_name(f".{target.stem[:32]}.{secrets.token_hex(4)}.part{suffix}")


def _resolved(path: Path) -> Path:
    return Path(os.path.realpath(path))  # Path.resolve raises RuntimeError on a loop of links.


def _temporary(stack: ExitStack, path: Path) -> Path:
    """Arrange to remove `path` before it is made, so that no signal can come between the two."""
    _unfinished.append(path)
    stack.callback(_remove, path)
    return path


def _remove(path: Path) -> None:
    """Remove a scratch file, or a folder if nothing was written in it."""
    with suppress(OSError, ValueError):
        path.rmdir() if path.is_dir() else path.unlink()
    with suppress(ValueError):
        _unfinished.remove(path)


def _ordinary(path: Path, verb: str) -> os.stat_result:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        kind = "a directory" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
        raise InputError(f"cannot {verb} {path}: it is {kind}, not a file")
    return status


@contextmanager
def _refusing(verb: str, path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot {verb} {path}: {error.strerror or error}") from None
    except ValueError:
        raise InputError(f"cannot {verb} {str(path)!r:.200}: no file can have that name") from None
