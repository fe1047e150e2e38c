"""Which stage builds each kind of filter."""

from iirforge.model.forms.formed_filter import FormedController, FormedFilter
from iirforge.model.tuning import kinds
from iirforge.model.tuning.comb import CombFilter
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.stages.bank_stage import BankStage
from iirforge.quant.stages.cascade_stage import CascadeStage, NotchStage, ShiftedStage
from iirforge.quant.stages.comb_stage import CombStage
from iirforge.quant.stages.controller_stage import ControllerStage
from iirforge.quant.stages.equaliser_stage import EqualiserStage
from iirforge.quant.stages.formed_stage import FormedBankStage, FormedEqualiserStage, FormedStage
from iirforge.quant.stages.loadable_stage import LoadableStage
from iirforge.quant.stages.stage import FilterStage
from iirforge.quant.stages.structured_stage import StructuredStage
from iirforge.quant.stages.tapped_stage import TappedStage

STAGES: dict[type[VariableFilter], type[FilterStage]] = {
    VariableFilter: CascadeStage,
    CombFilter: CombStage,
    FormedController: ControllerStage,
    FormedFilter: FormedStage,
    kinds.BankFilter: BankStage,
    kinds.Controller: ControllerStage,
    kinds.EqualiserFilter: EqualiserStage,
    kinds.LatticeNotch: CascadeStage,
    kinds.LoadableFilter: LoadableStage,
    kinds.ShiftedBand: ShiftedStage,
    kinds.StructuredFilter: StructuredStage,
    kinds.TappedFilter: TappedStage,
    kinds.TrackingNotch: NotchStage,
}
"""The kind of stage that builds each kind of filter."""
FORMED_STAGES: dict[type[VariableFilter], type[FilterStage]] = {
    kinds.BankFilter: FormedBankStage,
    kinds.EqualiserFilter: FormedEqualiserStage,
}
"""These kinds of filter have a stage of their own in a faster form."""
