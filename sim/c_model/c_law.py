"""The integer law as C: a function for each table and each scale, and the lines that call them."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Coefficient, Derived, Scale
from iirforge.quant.fixed.formats import signed_bits
from iirforge.sim.c_model.c_spelling import added, identifier, literal, statement

Spelling = Callable[[str], str]


class LawWriter:
    """Numbers the `tables` and `scales` as lines call them. Those that are alike share a number.

    `users` lists, for each table's number, the coefficients that it gives.
    """

    def __init__(self, law: Law) -> None:
        self._law = law
        self.tables: dict[Coefficient, int] = {}
        self.users: dict[int, dict[str, None]] = {}
        self.scales: dict[Scale, int] = {}

    def prepared(self, wanted: Iterable[str], code: Spelling, local: Spelling) -> list[str]:
        """Declare the derived codes that the coefficients `wanted` read, and what those read.

        `code` spells a field or an angle, and `local` gives a node of the law its variable.
        """
        part, lines = self._law.part(wanted), list[str]()
        read = {name for each in part.derived.values() for name in each.reads}
        for name, node in part.nodes.items():
            if isinstance(node, Derived):
                value = _derived(node, lambda n: local(n) if n in part.nodes else code(n))
            elif name in read:
                value = self._mantissa(name, code, local)
            else:
                continue
            lines += statement(f"const int64_t {local(name)} = {value};")
        return lines

    def value(self, name: str, code: Spelling, local: Spelling) -> str:
        """Spell a coefficient with its scale multiplied in. It must have been `prepared`."""
        own = self._law.coefficients[name]
        value = self._mantissa(name, code, local)
        if scale := own.scale:
            number = self.scales.setdefault(replace(scale, field=""), len(self.scales) + 1)
            value += f" * scale{number}({self._code(scale.field, code, local)})"
        return value

    def _code(self, name: str, code: Spelling, local: Spelling) -> str:
        return local(name) if name in self._law.derived else code(name)

    def _mantissa(self, name: str, code: Spelling, local: Spelling) -> str:
        own = self._law.coefficients[name]
        if own.field is None:
            return literal(own.bases[0])
        argument = self._code(own.field, code, local)
        if own.is_code:
            return argument
        shape = replace(own, bits=0, frac_bits=0, field=None, scale=None)
        number = self.tables.setdefault(shape, len(self.tables) + 1)
        self.users.setdefault(number, {})[identifier(name)] = None
        return f"table{number}({argument})"


def _derived(node: Derived, spelt: Spelling) -> str:
    terms = []
    for part in node.parts:
        factors = [literal(abs(part.weight))] * (abs(part.weight) != 1)
        factors += map(spelt, filter(None, (part.source, part.factor)))
        terms.append((part.weight, " * ".join(factors)))
    terms += [(node.offset, literal(abs(node.offset)))] * bool(node.offset or not terms)
    return f"down({added(terms)}, {node.drop})" if node.drop else added(terms)


def column(name: str, numbers: tuple[int, ...]) -> list[str]:
    """Declare a column of a table, in the narrowest type that holds it."""
    needed = signed_bits(min(numbers), max(numbers))
    bits = next(bits for bits in (16, 32, 64) if needed <= bits)
    return statement(f"static const int{bits}_t {name}[] = {{{', '.join(map(str, numbers))}}};")
