"""The integer law of a free section: at most four tables of one variable, and two products.

With a scale, the tables of C and S hold mantissas, and a fifth table raises w to match them in a.

Each band's tables, derived codes and coefficients are cut until they use its share of
`filter.accuracy_db`. A table is made of lines, parabolas or cubics, whichever costs least in
entries and products. In a lowpass from 20 Hz to 12 kHz with a Q from 0.5 to 20, an accuracy of 0.02
dB takes 1305 entries of 18 bits and coefficients of 27 bits; 0.5 dB takes 613 entries, and 18 bits
with an exponent.

- A band whose frequency and Q both move has four tables. One whose poles move in frequency alone
  has three, and one whose frequency is fixed has one. Each tuned weight adds a table.
- A band's coefficients share an exponent if that makes them fit fewer widths of
  `hardware.multiplier`. It has at most four shifts, and no more than are needed.
- The bound includes the phase, so a sharp band is dear. At the default accuracy, a Q of 20 needs
  about 20 bits even with an exponent, which saves no 18-bit multiplier, so it gets none.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from iirforge.model.arrays import Floats, Integers
from iirforge.model.structures import svf
from iirforge.model.tuning.free import FreeSection, Logarithm
from iirforge.model.tuning.register import Register
from iirforge.quant.analysis.tolerances import (
    VISITED_BITS,
    Tolerances,
    moved_logit,
    sine_cosine,
    sine_squared,
)
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Coefficient, Derived, Part, Scale
from iirforge.quant.fixed.formats import signed_bits
from iirforge.quant.search import free_tables, tables
from iirforge.quant.search.free_tables import PRODUCT_BITS, Axis, Table, Tabulated, TooFineError

_MOST_CELLS, _GUARD_BITS = 4096, 3
_GRAIN, _MARGIN = 0.4, 1.12
"""A scale's thresholds are on a grid no coarser than this in ln g, and leave so much room."""


@dataclass(frozen=True)
class Precision:
    """About how many bits of relative precision the frequency's tables get, and the damping's.

    The mantissas of a, b and c are as fine as the tables, or are rounded to about `bits`. Given the
    width of a multiplier's `port`, the law is made for few entries and few nodes.
    """

    frequency: int
    damping: int
    bits: int | None = None
    scale: Scale | None = None
    port: int | None = None


def free_law(
    section: FreeSection,
    register: Register,
    precision: Precision,
    tabulated: Callable[..., Table] = free_tables.tabulated,
) -> tuple[Law, Tolerances]:
    """Make the integer law of a section's a, b and c, and bound its errors.

    A search passes a version of `tabulated` that remembers its tables.
    """
    maker = _Maker(section, register, precision, tabulated)
    found = maker.made()
    return _folded(Law(maker.coefficients, derived=maker.derived), section, register), found


def scales(section: FreeSection, register: Register) -> list[Scale]:
    """List scales for a, b and c, each with more shifts and finer mantissas than the last."""
    g = _axis(section.g, register, f"{section.name}_g")
    if g.step < 0 or not g.highest:
        return []
    grain = max(0, math.floor(math.log2(_GRAIN / g.step)))
    first = np.arange(0, g.highest + 1, 1 << grain)
    ends = g.at(np.array([first, np.minimum(first + (1 << grain) - 1, g.highest)], float))
    largest = np.maximum.accumulate(_largest(ends[1], section.d.span(register)))
    room = np.log2(2.0 ** _int_bits(largest[-1]) / (_MARGIN * largest)).clip(0).astype(int)
    # Every error counts against C, so the least of its mantissas tells how good a scale is.
    least = sine_cosine(ends).min(axis=0)
    found, best = [], least.min()
    for count in range(2, tables.MOST_SHIFTS + 1):
        for stride in range(1, room[0] // (count - 1) + 1):
            shifts = np.minimum(room // stride, count - 1) * stride
            if shifts[-1] == 0 and (own := np.ldexp(least, shifts).min()) > 1.3 * best:
                changes, best = np.flatnonzero(np.diff(shifts)) + 1, own
                steps = first[changes].tolist(), shifts[[0, *changes]].tolist()
                found.append(Scale(g.name, *map(tuple, steps)))
    return found


def _bits(step: float) -> int:
    return math.ceil(-math.log2(step))


def _int_bits(value: float) -> int:
    return math.frexp(value)[1]


def _largest(log_g: Floats, log_d: Floats) -> Floats:
    """Return the largest of a, b and c at each g."""
    own = svf.coefficients(np.exp(log_g), np.exp(log_d)[:, None])
    return np.asarray(np.max([*own.values()], axis=(0, 1)))


def _axis(logarithm: Logarithm, register: Register, name: str) -> Axis:
    """Return the one field that moves `logarithm`, or else a code `name` for the sum of them."""
    if len(logarithm.weights) == 1:
        ((own, weight),) = logarithm.weights
        if not (field := register.field(own)).lowest:
            return Axis(own, field.highest, logarithm.offset, weight * logarithm.step)
    low, high = logarithm.sums(register)
    return Axis(name, high - low, float(logarithm.span(register)[0]), logarithm.step)


class _Maker:
    def __init__(
        self,
        section: FreeSection,
        register: Register,
        precision: Precision,
        tabulated: Callable[..., Table],
    ) -> None:
        self._section, self._register, self._precision = section, register, precision
        self._tabulated = tabulated
        self.coefficients: dict[str, Coefficient] = {}
        self.derived: dict[str, Derived] = {}
        self._g = self._code(section.g, "g")
        self._log_g, self._log_d = log_g, log_d = section.g.span(register), section.d.span(register)
        self._log_u = log_d + np.log([sine_cosine(log_g).min(), sine_cosine(np.clip(0, *log_g))])
        size = min(0.1, math.sqrt(math.exp(log_d[0]) / 12))
        cells = min(_MOST_CELLS, max(1, math.ceil(np.ptp(log_g) / size)))
        self._edges = np.linspace(log_g[0], log_g[1], cells + 1)

    def made(self) -> Tolerances:
        """Add every node of the law, and return its errors."""
        scale, in_g = self._precision.scale, 2.0**-self._precision.frequency
        most, least = self._shifts()
        table_bits, frac_bits, c_bits, w_bits, cut_bits, copy_bits = self._fractions(least)
        in_sc = self._of_g("sc", free_tables.SineCosine(in_g), table_bits)
        in_ss = self._of_g("ss", free_tables.SineSquared(in_g), table_bits)
        in_u = self._damping(w_bits)
        step = 2.0 ** -(frac_bits + least)
        w_rounding = step / 2 * (np.maximum(w_bits - least, c_bits) > frac_bits)
        w_copy = w_rounding + 2.0 ** -(cut_bits + 1) * (cut_bits < w_bits)
        found = Tolerances(
            self._edges,
            in_sc,
            in_ss,
            in_u,
            w_rounding,
            # Where a and the products round w at the same bit, they agree.
            np.where((most == 0) & (cut_bits == c_bits == frac_bits), 0, w_copy),
            (2.0**-copy_bits - 2.0**-table_bits) * 2.0**-least,
            np.ldexp(step / 2, [[0], [frac_bits - c_bits]]),
        )
        tops = {
            name: float(np.ldexp(each.reshape(len(most), -1).T, most).max())
            for name, each in found.hull(self._log_d).items()
        }
        w = factor = self._name("w")
        if cut_bits < w_bits:
            top = math.ceil(math.ldexp(expit(self._log_u[1] + in_u), cut_bits))
            factor = self._rounded("w_copy", (Part(1, w),), w_bits - cut_bits, top)
        exact = cut_bits + copy_bits
        for name, own, bits in (("b", "sc", frac_bits), ("c", "ss", c_bits)):
            product = Part(-1, factor, self._copy(self._name(own), copy_bits))
            parts = (Part(1 << exact - table_bits, self._name(own)), product)
            self._result(name, parts, exact - bits, tops[name], bits)
        exact = max(w_bits, c_bits)
        raised = Part(1 << exact - w_bits, w, self._raising(scale) if scale else None)
        parts = (raised, Part(1 << exact - c_bits, self._name("c_code")))
        self._result("a", parts, exact - frac_bits, tops["a"], frac_bits)
        return found

    def _shifts(self) -> tuple[Integers, Integers]:
        """Return the greatest and the least shift of the scale in each cell."""
        if not (scale := self._precision.scale):
            return (np.zeros(len(self._edges) - 1, np.int64),) * 2
        codes = (self._edges - self._g.origin) / self._g.step
        first, last = np.ceil(codes[:-1] - 1e-6), np.floor(codes[1:] + 1e-6)
        return scale.shift(first.astype(np.int64)), scale.shift(last.astype(np.int64))

    def _fractions(self, shifts: Integers) -> tuple[int, int, int, int, int, int]:
        """Choose the fraction bits of C and S, of a and b, of c, of w, and of the two copies."""
        precision, log_g, log_d, edges = self._precision, self._log_g, self._log_d, self._edges
        in_g, in_d = 2.0**-precision.frequency, 2.0**-precision.damping
        # At a great damping 1 - w is small, but the response then asks less of the frequency.
        least_w, least_r = expit([self._log_u[0], -self._log_u[1]])
        w_bits = _bits(in_d * min(least_w, least_r))
        least = np.ldexp(free_tables.smaller(np.array([edges[:-1], edges[1:]])), shifts).min()
        if precision.bits is None:
            step = min(min(in_g, in_d * least_r) * least, float(sine_squared(log_g[0])) / 8)
            table_bits = frac_bits = c_bits = max(_bits(step), w_bits)
        else:
            int_bits = _int_bits(_largest(edges, log_d).max())
            frac_bits = min(precision.bits - 1 - int_bits, tables.MOST_BITS)
            # The error of c counts twice, so where c is small it takes some of its spare bits.
            spare = int_bits - _int_bits(_MARGIN * np.ldexp(sine_squared(edges[1:]), shifts).max())
            c_bits = min(frac_bits + int(np.clip(spare, 0, _GUARD_BITS)), tables.MOST_BITS)
            table_bits = max(_bits(in_g * least), c_bits)
            w_bits = min(w_bits, c_bits + int(shifts.max()))
        if table_bits > tables.MOST_BITS:
            raise TooFineError
        copy_bits = _bits(in_d / max(16 * math.exp(max(0, log_g[1])), math.exp(log_d[1])))
        if self._g.highest and table_bits < (precision.port or 0):
            copy_bits = table_bits
        copy_bits = min(copy_bits, table_bits)
        # Where the product would be too wide, w is cut short too, down to what the frequency needs.
        needed = _bits(in_g * float(sine_squared(-log_g[1])))
        cut_bits = min(w_bits, c_bits, max(PRODUCT_BITS - copy_bits, needed))
        copy_bits = max(min(copy_bits, PRODUCT_BITS - cut_bits), table_bits - cut_bits)
        return table_bits, frac_bits, c_bits, w_bits, cut_bits, copy_bits

    def _name(self, own: str) -> str:
        return f"{self._section.name}_{own}"

    def _code(self, logarithm: Logarithm, name: str) -> Axis:
        axis = _axis(logarithm, self._register, self._name(name))
        if axis.name == self._name(name):
            low = logarithm.sums(self._register)[0]
            self.derived[axis.name] = Derived(axis.field.bits, _parts(logarithm, 0), -low)
        return axis

    def _table(
        self, name: str, function: Tabulated, axis: Axis, bits: int, scale: Scale | None = None
    ) -> Table:
        table = self._tabulated(function, axis, bits, short=bool(self._precision.port), scale=scale)
        self.coefficients[self._name(name)] = table.coefficient
        return table

    def _of_g(self, name: str, function: Tabulated, frac_bits: int) -> Floats:
        """Add the table of C or of S, and return its error in each cell."""
        _, ends, errors = self._table(name, function, self._g, frac_bits, self._precision.scale)
        worst = np.zeros(len(self._edges) - 1)
        for end in ends:
            np.maximum.at(worst, np.searchsorted(self._edges[1:-1], end), errors)
        return worst

    def _damping(self, frac_bits: int) -> float:
        """Add the table of w, and return the error of ln u.

        If only one of g and d moves, the table reads its code. If both do, it reads one of ln u.
        """
        allowed, g, d = 2.0**-self._precision.damping, self._g, self._section.d
        w, error = free_tables.DampedShare(allowed), 0.0
        if not g.highest:
            axis = self._code(d, "d")
            axis = replace(axis, origin=axis.origin + math.log(sine_cosine(self._log_g)[0]))
        elif not d.weights and g.field.bits <= VISITED_BITS:
            axis, w = g, replace(w, log_d=d.offset)
        else:
            axis, error = self._log_u_code(allowed)
        _, ends, errors = self._table("w", w, axis, frac_bits)
        if (share := (errors / w.bend(ends).min(axis=0)).max()) >= 1:
            raise TooFineError
        return error + float(moved_logit(share))

    def _log_u_code(self, allowed: float) -> tuple[Axis, float]:
        """Add the table of ln C and the code of ln u, and return that code with its error."""
        d, log_u = self._section.d, self._log_u
        finer = max(0, _bits(allowed / d.step))
        unit = d.step / 2**finer
        log_sc = free_tables.LogSineCosine(allowed, log_u[0] - self._log_d[0], unit)
        error = float(self._table("log_sc", log_sc, self._g, 0).errors.max())
        spare = math.ceil(error)
        highest = math.ceil(np.ptp(log_u) / unit) + 2 * spare
        axis = Axis(self._name("log_u"), highest, log_u[0] - unit * spare, unit)
        parts = (Part(1, self._name("log_sc")), *_parts(d, finer))
        offset = spare - (d.sums(self._register)[0] << finer)
        self.derived[axis.name] = Derived(axis.field.bits, parts, offset)
        return axis, error * unit

    def _raising(self, scale: Scale) -> str:
        """Add a table of the power of two by which `scale` raises the mantissas."""
        powers = np.ldexp(1.0, scale.shift(np.arange(0, self._g.highest + 1, 1 << scale.grain)))
        lines = tables.Lines(powers, 0 * powers, self._g.field, scale.grain)
        self.coefficients[self._name("raised")] = lines.rounded(0)
        return self._name("raised")

    def _copy(self, table: str, frac_bits: int) -> str:
        """Add `table` cut short. It is never rounded up, so b and c cannot be negative."""
        own = self.coefficients[table]
        if not (drop := own.frac_bits - frac_bits):
            return table
        self.derived[f"{table}_copy"] = Derived(
            max(1, own.bits - 1 - drop), (Part(1, table),), 0, drop
        )
        return f"{table}_copy"

    def _rounded(self, name: str, parts: tuple[Part, ...], drop: int, top: int) -> str:
        self.derived[self._name(name)] = Derived(top.bit_length(), parts, 1 << drop >> 1, drop)
        return self._name(name)

    def _result(
        self, name: str, parts: tuple[Part, ...], drop: int, most: float, frac_bits: int
    ) -> None:
        top = math.ceil(math.ldexp(most, frac_bits))
        code = self._rounded(f"{name}_code", parts, drop, top)
        result = Coefficient.of_code(code, top.bit_length(), frac_bits)
        self.coefficients[self._name(name)] = replace(result, scale=self._precision.scale)


def _parts(logarithm: Logarithm, shift: int) -> tuple[Part, ...]:
    return tuple(Part(weight << shift, field) for field, weight in logarithm.weights)


def _folded(law: Law, section: FreeSection, register: Register) -> Law:
    """Multiply whatever no field moves into the nodes that read it, and drop what none reads."""
    at_reset = law.evaluated(register.unpack([register.reset]))
    folded = Law({})
    for name, node in law.nodes.items():
        node = folded.folded(node) if isinstance(node, Derived) else node
        fixed = [n for n, c in folded.coefficients.items() if not c.field]
        if set(node.reads) <= set(fixed):
            value, frac_bits = int(np.ravel(at_reset[name])[0]), getattr(node, "frac_bits", 0)
            node = Coefficient(signed_bits(-abs(value) - 1, 1), frac_bits, (value,))
        if isinstance(node, Derived):
            folded.derived[name] = node
        else:
            folded.coefficients[name] = node
    read = {f"{section.name}_{letter}" for letter in "abc"}
    for name, node in reversed(folded.nodes.items()):
        read |= set(node.reads) if name in read else set()
    return Law(
        {name: each for name, each in sorted(folded.coefficients.items()) if name in read},
        {name: each for name, each in sorted(folded.derived.items()) if name in read},
    )
