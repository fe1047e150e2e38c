"""Chooses the class that studies each kind of filter."""

from iirforge.model.forms.formed_filter import FormedController, FormedFilter
from iirforge.model.tuning import kinds
from iirforge.model.tuning.comb import CombFilter
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.design import Design
from iirforge.quant.pairing import as_quantised
from iirforge.spec import Spec
from iirforge.studies.controller_dut import ControllerUnderTest
from iirforge.studies.dut import DesignUnderTest
from iirforge.studies.dut_kinds import (
    BankUnderTest,
    CombUnderTest,
    EqualiserUnderTest,
    LoadableUnderTest,
    StructuredUnderTest,
    TappedUnderTest,
)
from iirforge.studies.formed_dut import (
    FastBankUnderTest,
    FastControllerUnderTest,
    FastEqualiserUnderTest,
    FormUnderTest,
)
from iirforge.studies.mixed_dut import between_mixers

_FORMED: dict[type[VariableFilter], type[DesignUnderTest]] = {
    kinds.BankFilter: FastBankUnderTest,
    kinds.EqualiserFilter: FastEqualiserUnderTest,
}
_KINDS: dict[type[VariableFilter], type[DesignUnderTest]] = {
    kinds.EqualiserFilter: EqualiserUnderTest,
    kinds.TappedFilter: TappedUnderTest,
    CombFilter: CombUnderTest,
    kinds.LoadableFilter: LoadableUnderTest,
    kinds.BankFilter: BankUnderTest,
    kinds.StructuredFilter: StructuredUnderTest,
    kinds.Controller: ControllerUnderTest,
    FormedFilter: FormUnderTest,
    FormedController: FastControllerUnderTest,
}


def under_test(spec: Spec, variable: VariableFilter, design: Design) -> DesignUnderTest:
    """Prepare a filter for its study. A real filter on I/Q samples is studied as a real one."""
    mixed = design.diagram and design.diagram.mixers
    design = between_mixers(design, variable) if mixed else as_quantised(design, variable.network)
    kind = _KINDS.get(type(variable), DesignUnderTest)
    if isinstance(variable, FormedFilter):
        kind = _FORMED.get(type(variable.mask.plain), kind)
    return kind(design, spec, variable)
