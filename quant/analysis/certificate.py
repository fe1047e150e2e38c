"""The certificate records what was established about a design, and over which words."""

from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Check:
    """A check compares one limit with the worst figure found against it, which is at `word`.

    `every_word` tells whether the figure covers every word of the register, and `coverage` says
    how. A check `holds` only if it does. One that is `unproved` was not seen to fail either.
    A figure with no `limit` is there for information.
    `profile` holds the worst word, and its figure, in each of some stretches of the range.
    """

    name: str
    worst: float
    limit: float | None
    unit: str
    holds: bool
    word: int
    every_word: bool
    coverage: str
    profile: tuple[tuple[int, ...], tuple[float, ...]] = field(default=((), ()), repr=False)
    unproved: bool = False
    prototype: int | None = None
    """In a bank, the prototype whose mask this is."""
    stage: str | None = None
    """In a chain, this names the check's stage. It is None for a check of the whole core."""
    output: str | None = None
    """Of a band with several outputs, this names the one that was checked."""

    @property
    def key(self) -> str:
        """Its name in the certificate, such as "ripple" or "lp_prototype2_ripple"."""
        prototype = f"prototype{self.prototype}" if self.prototype else None
        return "_".join(filter(None, (self.stage, prototype, self.output, self.name)))

    @property
    def missed(self) -> bool:
        return not (self.holds or self.unproved)

    def narrowed(self, coverage: str) -> "Check":
        """Return the same figure, marked as covering only some of the words."""
        passes = not self.missed
        return replace(self, holds=False, unproved=passes, every_word=False, coverage=coverage)


@dataclass(frozen=True)
class Bound:
    """A bound is the magnitude that no input drives a node past, full scale being 1.

    `peak` covers any retuning where the certificate's `retuning` holds. `steady` is the bound
    while the register stays at `word`, the loudest of the words that were compared.
    """

    peak: float
    word: int
    steady: float | None = None


@dataclass(frozen=True)
class GainLimit:
    """The user will ask for no more than `db` of gain from any run of the `parts`.

    The signal between two parts is in the nodes of one of the `cuts`, which clamp at `clamp`.
    The parts at the indices `integrators` have no finite gain, and belong to no run.
    """

    db: float
    clamp: float
    parts: tuple[str, ...]
    cuts: tuple[tuple[str, ...], ...] = ()
    integrators: tuple[int, ...] = ()


@dataclass(frozen=True)
class Allowance:
    """A filter is loaded into a stage only if, for an input within `signal`, it keeps to the rest.

    Its output stays within `peak`. Its `error` and rms `noise` are in steps of `frac_bits`.
    """

    signal: float
    peak: float
    frac_bits: int
    error: float
    noise: float


CERTIFIED = "every word that iirforge gives for a filter"
"""This is the coverage of a check that rests on an `Allowance`."""
NOT_EXAMINED = Check("retuning", 0.0, 1.0, "", False, 0, False, "it was not tried", unproved=True)


@dataclass(frozen=True)
class Certificate:
    """A certificate holds the checks, each sum's bound, and the ranges in Hz that keep the mask.

    `retuning` holds if the overflow and rounding checks are proved for every sequence of words.
    Its figure is the factor by which the state can grow in a sample: a bound if it holds, and
    otherwise the worst that a search found.
    """

    checks: tuple[Check, ...]
    bounds: dict[str, Bound]
    mask_ranges: tuple[tuple[float, float], ...] = ()
    retuning: Check = NOT_EXAMINED
    rests: bool = True
    """Whether silence ends in 0 in exact arithmetic: not with an integrator, or a range off 0."""
    gain_limit: GainLimit | None = None
    allowance: Allowance | None = None
    """If a stage beside others is loadable, the checks hold for the filters within this."""
    locking: Check | None = None
    """How soon a tracker locked in simulation. It is not among `checks`, as it is not proved."""

    @property
    def holds(self) -> bool:
        """Whether each of `checks` holds. `retuning` says whether they do so as the word moves."""
        return all(check.holds for check in self.checks)

    @property
    def missed(self) -> bool:
        """Whether a check was seen to fail at some word."""
        return any(check.missed for check in self.checks)

    @property
    def without_register(self) -> Check:
        """Make the `retuning` check of a fixed filter, whose bounds no word can upset."""
        holds = not any(c.missed for c in self.checks if c.name in ("overflow", "rounding"))
        return Check("retuning", 0.0, None, "", holds, 0, True, "the filter has no register")

    @property
    def assurance(self) -> str:
        """Tell the user what is and is not proved for a register that moves."""
        check = self.retuning
        drifts = any(each.name == "drift" and each.worst for each in self.checks)
        apart = ", apart from an integrator's drift" * drifts
        if check.holds and self.gain_limit and self.gain_limit.cuts:
            error, limit = self["part_rounding"], self.gain_limit
            silence = ", so silence in ends in zero out" * (error.worst < 1 and self.rests)
            return (
                "Proved for every input and every sequence of words: no node wraps, and each stage "
                f"or band is within {error.worst:.5g} of its own steps of exact arithmetic on its "
                f"own input{silence}. Signals between them clamp at {limit.clamp:g} times full "
                f"scale. While none does, and the word stays put within {limit.db:g} dB, the rms "
                f"error is at most {self['rms_error'].worst:.3g} LSB{apart}. That replaces the "
                "usual bound of 1 LSB on each output."
            )
        if check.holds:
            error = self["rounding"]
            silence = ", so silence in ends in zero out" * (error.worst < 1 and self.rests)
            return (
                "Proved for every input and every sequence of words: no inner node overflows, and "
                f"the output is within {error.worst:.5g} LSB of exact arithmetic{silence}{apart}."
            )
        found = f" The worst growth found is a factor of {check.worst:.7g} a sample."
        return (
            f"NOT PROVED: {check.coverage}.{found * bool(check.worst)} Retuning may pass the "
            "bounds, and nodes then saturate."
        )

    def __getitem__(self, name: str) -> Check:
        """Look a check up by its key. In a bank, "ripple" alone means "prototype0_ripple".

        In a chain, a stage's checks have its name before them, as in "lp_ripple". Of a band with
        several outputs, "deviation" alone means the worst of "lowpass_deviation" and the others.
        """
        checks = (*self.checks, self.retuning, *filter(None, [self.locking]))
        first = (check for check in checks if check.prototype == 0)
        named = {c.key.removesuffix(c.name) + f"prototype0_{c.name}": c for c in first}
        tapped = sorted((check for check in checks if check.output), key=lambda c: c.worst)
        named |= {replace(check, output=None).key: check for check in tapped}
        return (named | {check.key: check for check in checks})[name]
