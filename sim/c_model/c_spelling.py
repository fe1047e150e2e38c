"""How the C model spells its names, numbers, comments and statements."""

import re
import textwrap
from typing import NamedTuple

from iirforge.model.sfg.machine_code import LIMB

_WIDTH = 96
_JOINED = "\N{NO-BREAK SPACE}"
_RESERVED = re.compile(
    # The words of C and of C++, as which a simulator compiles the model, and GCC's own macros.
    r"""alignas|alignof|and|and_eq|asm|auto|bitand|bitor|bool|break|case|catch|char|class|co_await
    |co_return|co_yield|compl|concept|const|const_cast|consteval|constexpr|constinit|continue
    |decltype|default|delete|do|double|dynamic_cast|else|enum|explicit|export|extern|false|float
    |for|friend|goto|i386|if|inline|int|linux|long|mutable|namespace|new|noexcept|not|not_eq
    |nullptr|operator|or|or_eq|private|protected|public|register|reinterpret_cast|requires|restrict
    |return|short|signed|sizeof|static|static_assert|static_cast|struct|switch|template|this
    |thread_local|throw|true|try|typedef|typeid|typename|typeof|typeof_unqual|union|unix|unsigned
    |using|virtual|void|volatile|while|xor|xor_eq|\w+_t|\w+_model(_[a-z0-9]+)*"""
    # What the model itself declares.
    r"""|k|z|in|out|given|made|turn|codes|target|sample|written|waiting|waits|held|saturated
    |own|unused|unsigned_product|input|product|place
    |(add|clamp|count|down|less|limbs|narrow|of|rate|scale|source|started|sub|sum|table|times|up
    |wide|window|wrap)\d*|from\d+to\d+""",
    re.VERBOSE,
)


def identifier(name: str) -> str:
    """Keep only what an identifier may hold, after a small letter, with which no macro starts."""
    spelt = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return spelt if spelt[:1].islower() else f"n_{spelt}"


class CNames:
    """Gives each name an identifier of its own in one scope. That is the name, if C allows it."""

    def __init__(self) -> None:
        self._given: dict[tuple[str, str], str] = {}
        self._taken: set[str] = set()

    def __call__(self, name: str, kind: str = "") -> str:
        """Spell `name`. The same name of another `kind` gets another identifier."""
        if (kind, name) not in self._given:
            spelt = identifier(name)
            while spelt in self._taken or _RESERVED.fullmatch(spelt):
                spelt += "_"
            self._given[kind, name] = spelt
            self._taken.add(spelt)
        return self._given[kind, name]


class CValue(NamedTuple):
    """An expression has the type `int64_t` if it has one limb, and otherwise a wide type."""

    text: str
    limbs: int = 1

    @classmethod
    def of(cls, number: int, limbs: int = 1) -> "CValue":
        if limbs == 1 or number.bit_length() < LIMB:
            return cls(literal(number)).resized(limbs)
        parts = (f"{number >> LIMB * i & (1 << LIMB) - 1:#x}u" for i in reversed(range(limbs)))
        return cls(f"limbs{LIMB * limbs}({', '.join(parts)})", limbs)

    def call(self, function: str, *arguments: object) -> "CValue":
        """Pass it to the version of `function` for its own type."""
        listed = ", ".join(map(str, (self.text, *arguments)))
        return self._replace(text=f"{function}{suffix(self.limbs)}({listed})")

    def resized(self, limbs: int) -> "CValue":
        """Convert it to another type, which must hold it."""
        if limbs == self.limbs:
            return self
        if self.limbs == 1:
            return CValue(f"of{suffix(limbs)}({self.text})", limbs)
        if limbs == 1:
            return CValue(self.call("narrow").text)
        return CValue(f"from{suffix(self.limbs)}to{suffix(limbs)}({self.text})", limbs)


def suffix(limbs: int) -> str:
    return str(LIMB * limbs) if limbs > 1 else ""


def type_name(limbs: int) -> str:
    return f"wide{suffix(limbs)}" if limbs > 1 else "int64_t"


def literal(number: int) -> str:
    """Spell an `int64_t`, by its power of two if it is large and next to one."""
    if number in (ends := {-1 << LIMB - 1: "INT64_MIN", (1 << LIMB - 1) - 1: "INT64_MAX"}):
        return ends[number]
    if abs(number) >= 1 << 10 and abs(number).bit_count() == 1:
        return f"{'-' * (number < 0)}BIT({abs(number).bit_length() - 1})"
    if number >= 1 << 10 and (number + 1).bit_count() == 1:
        return f"(BIT({number.bit_length()}) - 1)"
    return str(number)


def added(terms: list[tuple[int, str]]) -> str:
    """Join terms, each of which has a sign and a text. A line may break only between them."""
    signed = (f"{'-' if sign < 0 else '+'} {text}".replace(" ", _JOINED) for sign, text in terms)
    whole = " ".join(signed)
    return whole[2:] if whole.startswith("+") else "-" + whole[2:]


def heading(function: str, parameters: list[str]) -> str:
    """Spell the head of a function. A line may break only between its parameters."""
    listed = ", ".join(parameter.replace(" ", _JOINED) for parameter in parameters)
    return "\n".join(_lines(f"{function}({listed})", "    "))


def statement(text: str) -> list[str]:
    """Cut a statement into lines."""
    return _lines(text, "    ")


def comment(text: str) -> list[str]:
    """Cut a comment into lines. All that it has of the user's text is identifiers."""
    return _lines(f"/* {text}{_JOINED}*/", " * ")


def _lines(text: str, indent: str) -> list[str]:
    lines = textwrap.wrap(
        text, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return [line.replace(_JOINED, " ") for line in lines]
