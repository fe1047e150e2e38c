"""The floating-point filter of a specification, before any word length is chosen."""

from iirforge import planning
from iirforge.model.reference import Reference
from iirforge.model.sections import second_order_sections
from iirforge.model.statespace import Floats
from iirforge.model.variable import VariableFilter
from iirforge.spec import Spec, SpecLike, as_spec


class FloatFilter:
    """What `iirforge.design` returns. It has the margins that the quantiser then spends."""

    def __init__(self, spec: Spec, variable: VariableFilter) -> None:
        self._spec, self._variable = spec, variable

    def __repr__(self) -> str:
        return f"<FloatFilter {self._spec.name} of order {self.order}>"

    @property
    def order(self) -> int:
        """The order of the lowpass prototype."""
        return self._variable.order

    def sos(self, word: int | None = None) -> Floats:
        """SciPy's second-order sections: at the specification's own tuning, or at `word`."""
        variable = self._variable
        codes = variable.nominal if word is None else variable.register.unpack([word])
        return second_order_sections(variable.network, variable.values(codes))

    def word(self, **settings: float) -> int:
        """The tuning word for settings in Hz, such as `word(cutoff=440)`."""
        return self._variable.register.word(**settings)

    def model(self) -> Reference:
        """A new double-precision model, whose `run(samples, retunes)` can retune at any sample."""
        variable = self._variable
        return Reference(variable.network.graph, variable.register, variable.values)


def design(spec: SpecLike) -> FloatFilter:
    """Design the filter of `spec`: a `Spec`, a dictionary of the same keys, or a TOML file's path."""
    spec = as_spec(spec)
    return FloatFilter(spec, next(planning.candidates(spec)))
