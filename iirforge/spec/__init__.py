"""The specification: read from TOML, validated, and resolved into a job.

docs/specification.md has the keys.

May import: model.*, quant.chips, hdl.*, io.
"""

from iirforge.spec.filter import Filter, Tuning
from iirforge.spec.hardware_table import Hardware
from iirforge.spec.kinds.analogue_kind import Analogue
from iirforge.spec.kinds.magnitude_kind import Magnitude
from iirforge.spec.schema.shared import Equaliser, Transform
from iirforge.spec.specification import Data, Format, Spec

__all__ = [
    "Analogue",
    "Data",
    "Equaliser",
    "Filter",
    "Format",
    "Hardware",
    "Magnitude",
    "Spec",
    "Transform",
    "Tuning",
]
