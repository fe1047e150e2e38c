"""This module picks a coefficient file's reader by its content, as suffixes are ambiguous.

These forms are read:

- Table: A section a row, or b and a as two rows or two columns. Under a header such as
  `b0,b1,b2,a0,a1,a2` or `b,a`, columns may be in any order; `gain`, `gain (dB)`, `section` and
  `notes` columns are allowed. pandas's index and numbered header are left out.
- Labelled text: Rows under `b:` and `a:`, or `sos:` and `g:`; Octave's text files.
- MATLAB, Octave or Python script: The constants that it assigns, with simple arithmetic such as
  `10^(-6/20)`.
- C or C++: Initialised arrays, numbers and macros. Arrays of zeros are states, and are left out. A
  comment or a struct that lists the terms gives their order. MATLAB's `fdacoefs.h` and WinFilter's
  sources are among these.
- VHDL, Verilog: Constants, generics, parameters and macros, with simple arithmetic and conversions
  such as `to_signed`. A word in hex or binary is two's complement. Arrays must run from index 0 up.
- CMSIS-DSP: The array, the format and the post-shift that `arm_biquad_cascade_..._init_...` is
  given. A `.cmsis` file has five columns, with negated feedback.
- MATLAB `.fcf`: `SOS Matrix` and `Scale Values`, or `Numerator` and `Denominator`, in decimal.
- Named terms: `biquad1, b0=...` from REW and miniDSP, with negated feedback; `Sect 0` from Iowa
  Hills.
"""

import re
from dataclasses import replace

from iirforge.coefficients.formats import (
    apo,
    camilla,
    easyeffects,
    hdl_source,
    json_,
    matlab,
    numpy_,
    octave,
    pipewire,
    script,
    terms,
    text_blocks,
)
from iirforge.coefficients.formats.contents import MAX_NUMBERS, Contents
from iirforge.coefficients.formats.presets import Preset
from iirforge.io import files, npy, tidying
from iirforge.io.table_reader import uncommented

MAX_LINES = 10_000
MAX_LINE = 32 * MAX_NUMBERS
_MAX_BINARY = 64 * files.MEGABYTE
_UNIT_IN_COMMENT = re.compile(
    r"(\w++)[ \t=:(]++[-+]?[\d.]++f?[ \t);]*+(?:[%#]|//|/\*|--)"
    r"[^\d\n]{0,60}?\b(?:dB|decibels)\b[^\d\n]*$"
)
"""This finds a unit that only a comment gives, as in `gain = -6; % in dB`."""
_MISTER = re.compile(r"^\W*+gain scale for [XY]0\b", re.IGNORECASE | re.MULTILINE)


def fill(contents: Contents, fs: float | None, unlabelled: str = "") -> Preset | None:
    """Read `contents` from its file, unless that is an equaliser's settings, which are returned.

    `unlabelled` is the role of bare numbers in it, if that is known.
    """
    path, suffix = contents.path, contents.path.suffix.lower()
    with files.reading(path, limit=_MAX_BINARY) as file:
        data = file.read()
    if suffix in (".pkl", ".pickle"):
        raise contents.error("is a pickle, which iirforge never loads: export the sections as CSV")
    if data.startswith(npy.MAGIC):
        numpy_.read_npy(contents, data)
    elif data.startswith(b"PK\x03\x04"):
        numpy_.read_npz(contents, data)
    elif matlab.is_mat(data):
        matlab.read(contents, data)
    elif suffix == ".mat" and b"\0\0" in data[:20]:
        raise contents.error("is not a MAT-file of version 5 to 7: save it with the option '-v7'")
    else:
        return _read_text(contents, tidying.as_typed(files.read_text(path)), fs, unlabelled)
    return None


def _read_text(contents: Contents, whole: str, fs: float | None, unlabelled: str) -> Preset | None:
    suffix = contents.path.suffix.lower()
    if "filter.graph" in whole and pipewire.MARK.search(whole):
        return pipewire.read(contents, whole, fs)
    if suffix == ".json" or re.match(r'\s*+\{\s*+"', whole):
        return _read_tree(contents, json_.parsed(contents, whole), fs)
    lines = whole.split("\n")
    if len(lines) > MAX_LINES or max(map(len, lines)) > MAX_LINE:
        raise contents.error(
            f"is too long for coefficients: the limit is {MAX_LINES} lines of {MAX_LINE} characters"
        )
    comments = [line[len(uncommented(line)) :] for line in lines]
    if suffix in (".yml", ".yaml") or re.search(r"^filters:", whole, re.MULTILINE):
        from iirforge.coefficients.formats import yaml_

        contents.remarks += filter(None, comments)
        preset = _read_tree(contents, yaml_.parsed(contents, whole), fs)
        _take_units(contents, lines)
        return preset
    if apo.MARK.search(whole):
        return apo.read(contents, whole, fs)
    if radix := re.search(r"Coefficient Format: *+(hex\w*|binary)", whole, re.IGNORECASE):
        raise contents.error(f"is in {radix[1].lower()}: export it again with the format Decimal")
    if re.search(r"^[ \t]*+coefdata\s*+=", whole, re.IGNORECASE | re.MULTILINE):
        raise contents.error("is a .coe file of an FIR filter, and iirforge builds IIR filters")
    if _MISTER.search(whole):
        raise contents.error(
            "is a MiSTer audio filter, whose level depends on MiSTer's hardware: write a row of b "
            "(1, X0, X1 and X2, times the gain that you want) and a row of a (1, Y0, Y1 and Y2)"
        )
    from iirforge.coefficients.formats import c_source

    if hdl_source.is_source(suffix, whole):
        hdl_source.read(contents, whole)
    elif suffix not in script.SUFFIXES and c_source.is_source(whole):
        c_source.read(contents, whole)
    elif not (_is_script(suffix, whole, lines) and script.read(contents, whole)):
        contents.remarks += filter(None, comments)
        lines = octave.labelled(tidying.unbroken_cells(whole)).split("\n")
        if terms.has_terms(lines):
            terms.read(contents, lines)
        else:
            text_blocks.read(contents, lines, unlabelled)
    _take_units(contents, lines)
    return None


def _take_units(contents: Contents, lines: list[str]) -> None:
    found = (_UNIT_IN_COMMENT.search(line[:200]) for line in lines)
    in_db = {match[1] for match in found if match}
    contents.items = [replace(i, in_db=True) if i.name in in_db else i for i in contents.items]


def _is_script(suffix: str, whole: str, lines: list[str]) -> bool:
    if script.MARK.search(whole):
        return True
    return suffix in script.SUFFIXES and not terms.has_terms(lines)


def _read_tree(contents: Contents, body: object, fs: float | None) -> Preset | None:
    if isinstance(body, dict) and easyeffects.is_preset(body):
        return easyeffects.read(contents, body, fs)
    if not (isinstance(body, dict) and camilla.is_configuration(body)):
        json_.read(contents, body)
        return None
    if stated := camilla.sample_rate(body):
        contents.add("fs", stated)
    return camilla.read(contents, body, fs or stated)
