"""`design.json`: a design as plain data, with its format's version and a digest."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

import pydantic

from iirforge.files import read_text
from iirforge.hdl.names import check_module_name
from iirforge.model.errors import InputError
from iirforge.quant.design import Design

FILE_NAME = "design.json"
FORMAT_VERSION = 1
_ADAPTER = pydantic.TypeAdapter(Design)


def _digest(body: dict[str, Any]) -> str:
    """Of the content alone, so that reformatting the file does no harm."""
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def dumps(design: Design) -> str:
    body = _ADAPTER.dump_python(design, mode="json")
    text = json.dumps({"format_version": FORMAT_VERSION, "sha256": _digest(body), **body}, indent=1)
    # One line for each table. No string holds a raw line break, so none can match.
    return re.sub(r"\[\n[-+.,e\d\s]+\]", lambda m: json.dumps(json.loads(m[0])), text) + "\n"


def read(path: Path) -> Design:
    """The design in the file `path`, or in the directory that a build wrote."""
    path = path / FILE_NAME if path.is_dir() or not path.suffix else path
    if not path.exists():
        raise InputError(f"{path} does not exist: give the directory that `iirforge build` wrote")
    try:
        body = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError):
        raise _damaged(path, "it is not JSON") from None
    version = body.pop("format_version", None) if isinstance(body, dict) else None
    if type(version) is not int or version < 1:
        raise _damaged(path, "it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, and this iirforge reads up to "
            f"{FORMAT_VERSION}: upgrade iirforge, or build the core again with this one"
        )
    if body.pop("sha256", None) != _digest(body):
        raise _damaged(path, "its content does not match its sha256")
    try:
        design = _ADAPTER.validate_python(body)
        check_module_name(design.name)
    except ValueError as error:
        raise _damaged(path, " ".join(str(error).splitlines()[:3])[:200]) from None
    return design


def _damaged(path: Path, reason: str) -> InputError:
    return InputError(f"{path} is damaged: {reason}. Restore it, or build the core again")
