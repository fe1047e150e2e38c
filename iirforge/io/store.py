"""`design.json`: a design as plain data, with its format's version and a digest."""

import hashlib
import json
import os
import re
import warnings
from pathlib import Path
from typing import Any

import pydantic

from iirforge.hdl.names import check_module_name
from iirforge.io import migration
from iirforge.io.files import MEGABYTE, read_text
from iirforge.model.errors import InputError, UnreachableError
from iirforge.quant.design import Design

FILE_NAME = "design.json"
FORMAT_VERSION = 5
MAX_BYTES = 16 * MEGABYTE
_MOST_VALUES = 1_000_000
_ADAPTER = pydantic.TypeAdapter(Design)
_STORED_NAMES = {"diagram": "outline", "allpass": "element"}
"""The fields whose name in the file is not their name in the code."""
_OWN_NAMES = {stored: own for own, stored in _STORED_NAMES.items()}


def _renamed(keys: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    """Rename the keys in `names`, at the top and inside any field that is itself renamed."""
    return {
        names.get(key, key): _renamed(value, names)
        if key in names and isinstance(value, dict)
        else value
        for key, value in keys.items()
    }


def _digest(body: dict[str, Any]) -> str:
    """Hash the content alone, so that other spacing, line endings or encodings do no harm."""
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def dumps(design: Design) -> str:
    body = _renamed(_ADAPTER.dump_python(design, mode="json"), _STORED_NAMES)
    text = json.dumps({"format_version": FORMAT_VERSION, "sha256": _digest(body), **body}, indent=1)
    # One line for each table. No string holds a raw line break, so none can match.
    text = re.sub(r"\[\n[-+.,e\d\s]+\]", lambda m: json.dumps(json.loads(m[0])), text) + "\n"
    if len(text) > MAX_BYTES or _values(text) > _MOST_VALUES:
        raise UnreachableError(
            f"size: {FILE_NAME} would pass {MAX_BYTES // MEGABYTE} MB or {_MOST_VALUES} values, "
            "and could not be read back; narrow the tuning range, or split the filter between cores"
        )
    return text


def _values(text: str) -> int:
    return sum(map(text.count, "[{,"))


def read(path: Path) -> Design:
    """Read the design from the file `path`, or from the directory that a build wrote."""
    path = _located(path)
    if not os.path.exists(path):  # noqa: PTH110
        raise InputError(f"{path} does not exist: give the directory that `iirforge build` wrote")
    text = read_text(path, limit=MAX_BYTES)
    if _values(text) > _MOST_VALUES:
        raise _damaged(path, f"it has over {_MOST_VALUES} values, which is the limit")
    try:
        body = json.loads(text)
    except (ValueError, RecursionError):
        raise _damaged(path, "it is not JSON") from None
    version = body.pop("format_version", None) if isinstance(body, dict) else None
    if type(version) is not int or version < 1:
        raise _damaged(path, "it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version!s:.20}, and this iirforge reads up to "
            f"{FORMAT_VERSION}: upgrade iirforge, or build the core again with this one"
        )
    try:
        intact = body.pop("sha256", None) == _digest(body)
    except RecursionError:
        intact = False
    if not intact:
        raise _damaged(path, "its content does not match its sha256")
    try:
        if version < 5:
            migration.share_out_the_scale(body)
        design = _ADAPTER.validate_python(_renamed(body, _OWN_NAMES))
        check_module_name(design.name)
    except ValueError as error:
        raise _damaged(path, " ".join(str(error).splitlines()[:3])[:200]) from None
    if version == 1:
        design = migration.from_version_1(design)
    if migration.can_be_pumped(design):
        warnings.warn(
            f"{path} has the old one-multiplier lattice: moving its tuning word can make it burst, "
            "or oscillate at full scale. Rebuild it with `iirforge build`, and compute its words "
            "again, since they change",
            stacklevel=3,
        )
    return design


def build_files(path: Path, design: Design) -> list[Path]:
    """List the files of the build that `read(path)` found."""
    found = _located(path)
    names = (f"{design.name}.v", f"{design.name}.h", "report.html")
    return [found, *(found.with_name(name) for name in names)]


def build_directory(path: Path) -> Path:
    """The directory that `read(path)` looks in."""
    return _located(path).parent


def _located(path: Path) -> Path:
    # Unlike Path's own tests, those of os.path do not raise for a name that cannot be looked up.
    is_file = os.path.isfile(path)  # noqa: PTH113
    return path if is_file or path.name == FILE_NAME else path / FILE_NAME


def _damaged(path: Path, reason: str) -> InputError:
    return InputError(f"{path} is damaged: {reason}. Restore it, or build the core again")
