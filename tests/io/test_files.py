import gc
import itertools
import os
import sys
from pathlib import Path

import pytest

from iirforge import InputError
from iirforge.io import files
from iirforge.io.files import read_text, refuse_overwrite, replacing, write_together
from support.user_files import put

TEXT = "# Tiefpaß, 5 €\nb0 = 1\n"


def listing(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode(tmp_path, encoding, mark, newline):
    data = (mark + TEXT.replace("\n", newline)).encode(encoding)
    assert read_text(put(tmp_path / "f", data)) == TEXT


def test_code_page_and_the_end_mark_of_dos(tmp_path):
    assert read_text(put(tmp_path / "f", TEXT.encode("cp1252") + b"\x1a")) == TEXT


def test_characters_and_line_endings_that_straddle_blocks(tmp_path):
    assert read_text(put(tmp_path / "f", "€\r\n" * 200_000)) == "€\n" * 200_000


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (bytes(range(256)), "is a binary file"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("text".encode("utf-16")[:-1], "is damaged"),
        (b"\n" * (2**20 + 1), "the limit for such a file is 1 MB"),
    ],
    ids=["binary", "workbook", "truncated", "large"],
)
def test_what_is_not_text_is_refused_by_name(tmp_path, data, message):
    with pytest.raises(InputError, match=f"odd.csv .*{message}"):
        read_text(put(tmp_path / "odd.csv", data))


def test_what_is_not_a_file_is_neither_read_nor_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    for path, kind in ((tmp_path, "a directory"), (pipe, "a device or a pipe")):
        with pytest.raises(InputError, match=f"cannot read .* it is {kind}"):
            read_text(path)
        with pytest.raises(InputError, match=f"cannot write .* it is {kind}"), replacing(path):
            pass
    with pytest.raises(InputError, match="no file can have that name"):
        read_text(tmp_path / "a\0b")


def test_an_interrupted_write_leaves_no_trace(tmp_path):
    put(tmp_path / "old", "old")
    for path in (tmp_path / "old", tmp_path / "new" / "deep" / "file"):
        with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt
    assert listing(tmp_path) == {"old": "old"}


def stopped_at(step, action):
    """Whether `action` was stopped, as by a signal, at that line of those it runs in files.py."""
    steps, earlier = itertools.count(), sys.gettrace()

    def trace(frame, event, _):
        if frame.f_code.co_filename != files.__file__:
            return None
        if event == "line" and next(steps) == step:
            raise SystemExit
        return trace

    gc.disable()  # The collector could close an earlier test's generator, which is in files.py too.
    sys.settrace(trace)
    try:
        action()
    except SystemExit:
        files.remove_unfinished()
        return True
    finally:
        sys.settrace(earlier)
        gc.enable()
    return False


def test_a_stop_at_any_line_leaves_all_the_older_files_or_all_the_new(tmp_path):
    texts = {"a": "new", "deep/b": "new"}
    for step in itertools.count():
        (folder := tmp_path / str(step)).mkdir()
        put(folder / "a", "old")
        stopped = stopped_at(step, lambda folder=folder: write_together(folder, texts))
        if listing(folder) != {"a": "old"}:
            assert listing(folder) == {"a": "new", "deep": False}
            assert listing(folder / "deep") == {"b": "new"}
        if not stopped:
            break
    assert step > 50


def test_replacing_keeps_a_link_and_the_permissions(tmp_path):
    (real := put(tmp_path / "real", "old")).chmod(0o600)
    (link := tmp_path / "link").symlink_to(real)
    with replacing(link) as scratch:
        scratch.write_text("new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )


def test_writing_together(tmp_path):
    put(tmp_path / "a", "old")
    write_together(tmp_path, {"a": "new", "b": b"bytes"})
    assert listing(tmp_path) == {"a": "new", "b": "bytes"}


def test_a_directory_in_the_way_stops_every_file(tmp_path):
    put(tmp_path / "a", "old")
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="b: it is a directory"):
        write_together(tmp_path, dict.fromkeys("abc", "new"))
    assert listing(tmp_path) == {"a": "old", "b": False}


@pytest.mark.parametrize("fault", [PermissionError, KeyboardInterrupt])
def test_a_late_failure_puts_the_older_files_back(tmp_path, monkeypatch, fault):
    write_together(tmp_path, dict.fromkeys("ac", "old"))
    move = Path.replace

    def failing(self, target):
        if target.name == "c":
            raise fault
        return move(self, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(InputError if fault is PermissionError else fault):
        write_together(tmp_path, dict.fromkeys("abc", "new"))
    assert listing(tmp_path) == {"a": "old", "c": "old"}


def test_an_input_is_recognised_under_any_name(tmp_path):
    source = put(tmp_path / "in", "x")
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    for name in ("in", "soft", "hard", "absent/../in"):
        with pytest.raises(InputError, match="would overwrite the input"):
            refuse_overwrite([tmp_path / name], [None, source])
    refuse_overwrite([put(tmp_path / "copy", "x"), tmp_path / "new"], [source])
