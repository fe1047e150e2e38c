"""A `Core` is a built filter. It gives the tuning word, the model, the hardware and the files."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from iirforge import exports
from iirforge.flow.sweeps import swept
from iirforge.io import store
from iirforge.io.files import write_together
from iirforge.model.errors import InputError, UnreachableError
from iirforge.quant.analysis.certificate import Certificate
from iirforge.quant.chips import CHIPS
from iirforge.quant.design import Design
from iirforge.quant.prices import Estimate, limits
from iirforge.spec.specification import SpecLike, as_spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike, NDArray

    from iirforge.hdl.rtl.axi import AxiLiteFilter
    from iirforge.hdl.rtl.component import Filter
    from iirforge.hdl.synth.synthesis import Synthesis
    from iirforge.sim.bench.verify import Verification
    from iirforge.sim.bitexact.model import Model

# The methods import what they need: `iirforge word` should not wait for SciPy, Amaranth and LLVM.


class Core:
    """A filter with every word length chosen. Get one from `iirforge.build` or `iirforge.load`."""

    def __init__(self, design: Design) -> None:
        self._design = design

    def __repr__(self) -> str:
        return f"<Core {self.name}>"

    def __str__(self) -> str:
        from iirforge.report.summary import summary

        return summary(self._design)

    def _repr_html_(self) -> str:
        from iirforge.report.core_plot import for_notebook

        return for_notebook(self._design)

    @property
    def name(self) -> str:
        return self._design.name

    @property
    def sample_rate(self) -> float:
        return self._design.arithmetic.register.sample_rate

    @property
    def output_rate(self) -> float:
        """The output's sample rate in Hz, which is `sample_rate` unless a stage changes it."""
        return self._design.output_rate

    @property
    def certificate(self) -> Certificate:
        """The certificate says what was established about the core, and at which words.

        For example, `core.certificate["ripple"].worst` is the worst ripple.
        """
        return self._design.certificate

    @property
    def estimate(self) -> Estimate:
        """The `lut`, `ff`, `dsp` and `bram` that `synthesise` is expected to count."""
        from iirforge.hdl.schedule.room import estimated

        return estimated(self._design)

    def word(self, /, **settings: ArrayLike | PathLike[str]) -> Any:
        """Return the tuning word for settings in Hz: `word(cutoff=440)` or `word(edges=[...])`.

        A quantity that is left out keeps the value that it has after reset. A loadable core takes a
        filter as `sos` or as `file`, and raises `UnreachableError` unless it can certify that
        filter. Settings whose gain exceeds `data.max_gain_db` raise `InputError`.

        Arrays of several settings broadcast together, and give an array of words, not an `int`.
        """
        return swept(self._design.arithmetic.register, settings, self._word)

    def _word(self, settings: dict[str, Any]) -> int:
        register = self._design.arithmetic.register
        if register.loadable and settings.keys() & register.loadable.settings:
            from iirforge.flow import loading

            word = loading.word(register, settings, self._design)
        else:
            word = register.word(**settings)
        if limit := self.certificate.gain_limit:
            from iirforge.quant.run_gain import require_within

            require_within(self._design.arithmetic, limit, word, "these settings")
        return word

    def settings(self, word: int) -> dict[str, Any]:
        """Return the settings in Hz that `word` stands for, once it is clamped.

        A loadable core's settings include `sos`, which is the word's filter at the `cutoff` that
        the core has after reset.
        """
        register = self._design.arithmetic.register
        try:
            word = int(word)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"word must be one integer, not {word!r:.60}; of several, such as a model's word "
                "for each channel, give one at a time"
            ) from None
        if register.loadable:
            from iirforge.flow import loading

            loaded = {f"{register.loadable.prefix}sos": loading.sos(self._design, word)}
            return loaded | register.settings(word)
        return register.settings(word)

    def response(self, hz: ArrayLike, word: int | None = None) -> NDArray[np.complex128]:
        """Return the complex gain for a tone at each of `hz`, at `word` or as after reset.

        It is what `Model.run` does to exp(j 2 pi hz t), with the core's own coefficients and form,
        where the input's full scale is 1 at both ends. A crossover adds a last axis for its bands.

        The tone leaves at `hz` less the frequency of every mixer, folded to `output_rate`. Its
        phase counts from the first output. So `hz` beyond a decimator's passband gives an alias,
        and `hz` beyond half the input's rate gives an interpolator's image.
        """
        from iirforge.model.transfer.arguments import numbers
        from iirforge.quant.built_response import BuiltResponse

        found = BuiltResponse(self._design, self._chosen(word)).at(numbers("hz", hz, real=True))
        return (found if self._design.result.bands else found[..., 0])[()]

    def sos(self, word: int | None = None, *, band: str | None = None) -> NDArray[Any]:
        """Return SciPy's second-order sections of `response`, at `word` or as after reset.

        They are complex for a complex filter. Of several bands, they are those of `band`, or else
        of the first. A mixer, a change of rate and a block form have none, and raise `InputError`.
        """
        from iirforge.quant.built_sections import built_sections

        bands = self._design.result.bands
        if band is not None and band not in bands:
            known = " or ".join(map(repr, bands)) or "left out, since this core has one output"
            raise InputError(f"band must be {known}, not {band!r:.60}")
        return built_sections(self._design, self._chosen(word), bands.index(band) if band else 0)

    def plot(self, path: str | PathLike[str] | None = None, *, word: int | None = None) -> Figure:
        """Plot the magnitude, phase and group delay of `response`.

        The figure is returned and, with a `path` ending in .png, .svg or .pdf, written too.
        """
        from iirforge.report import core_plot, plots

        figure = core_plot.figure(self._design, self._chosen(word))
        if path is not None:
            plots.save(figure, Path(path))
        return figure

    def _chosen(self, word: int | None) -> int:
        register = self._design.arithmetic.register
        if word is None:
            return register.reset
        if isinstance(word, bool) or not isinstance(word, int | np.integer):
            raise InputError(
                f"word must be one integer, not {word!r:.60}; the core's word() makes one from Hz"
            )
        return int(word)

    def model(self) -> Model:
        """Return a new bit-exact model, in the state that the hardware has after reset."""
        from iirforge.sim.bitexact.model import Model

        return Model(self._design)

    def component(self) -> Filter | AxiLiteFilter:
        """Return the core as a new Amaranth component, to use in a larger design.

        It has a `tune` stream or, with `control = "axi-lite"`, a `bus`.
        """
        from iirforge.hdl.rtl.ports import component

        return component(self._design)

    def verilog(self) -> str:
        """Return the core's Verilog, which is the text of `NAME.v`."""
        from iirforge.hdl.emit.verilog import verilog

        return verilog(self._design)

    def header(self) -> str:
        """Return the core's C header, which is the text of `NAME.h`."""
        from iirforge.hdl.emit.header import header

        return header(self._design)

    def save(self, directory: str | PathLike[str]) -> None:
        """Write the files of `iirforge build`. If that fails, the older ones stay as they were."""
        from iirforge.hdl.emit.verilog import verilog
        from iirforge.hdl.rtl.ports import Top
        from iirforge.report import page

        top = Top(self._design)
        texts = {f"{self.name}.v": verilog(self._design, top), f"{self.name}.h": self.header()}
        texts[store.FILE_NAME] = store.dumps(self._design)
        texts[page.FILE_NAME] = page.report(self._design, top)
        write_together(Path(directory), texts)

    def export(self, kind: str, directory: str | PathLike[str]) -> list[Path]:
        """Write the files of `iirforge export --as KIND`, all or none, and return their paths."""
        texts = exports.files(self._design, kind)
        write_together(Path(directory), texts)
        return [Path(directory, name) for name in texts]

    def verify(
        self,
        directory: str | PathLike[str] | None = None,
        *,
        simulator: str | None = None,
        samples: int | None = None,
        seed: int = 0,
    ) -> Verification:
        """Simulate the core's Verilog, and compare its output with the bit-exact model's.

        The file is `NAME.v` as it is in `directory`, or a fresh one if no directory is given.
        `simulator` is "verilator", "icarus" or "ghdl". GHDL takes `NAME.vhd` instead, or a fresh
        one if there is none. The result has `passed`, and prints as a verdict.
        """
        from iirforge.sim.bench.verify import verify

        with self._verilog_file(directory) as path:
            waveform = Path("" if directory is None else path.parent, f"{self.name}.vcd")
            return verify(
                self._design,
                path,
                simulator=simulator,
                samples=samples,
                seed=seed,
                waveform=waveform,
            )

    def synthesise(
        self,
        directory: str | PathLike[str] | None = None,
        *,
        target: str | None = None,
        seed: int = 1,
    ) -> Synthesis:
        """Synthesise the core's Verilog, and measure its size and speed.

        The file is `NAME.v` as it is in `directory`, or a fresh one if no directory is given.
        `target` is any device but "asic", by default `hardware.device`, and `seed` is the
        placer's. The result has `lut`, `ff`, `dsp`, `bram`, `fmax_mhz`, `meets_clock`, `part`,
        `critical_path` and `netlist`. On its own device, the core is placed in `hardware.part`,
        and `UnreachableError` is raised if it passes that or a `max_` key.
        """
        from iirforge.hdl.schedule.room import after_synthesis
        from iirforge.hdl.synth.synthesis import NoRoomError, synthesise

        hardware = self._design.hardware
        family = hardware.device if target is None else target
        own = family == hardware.device
        chip, most = (CHIPS.get(hardware.part or ""), limits(hardware)) if own else (None, None)
        with self._verilog_file(directory) as path:
            try:
                return synthesise(
                    path, self.name, family, seed=seed, clock=hardware.clock, chip=chip, limits=most
                )
            except NoRoomError as error:
                advice = after_synthesis(self._design, error.counts, error.chip)
                raise UnreachableError(f"{error}. {advice}") from None

    @contextmanager
    def _verilog_file(self, directory: str | PathLike[str] | None) -> Iterator[Path]:
        if directory is not None:
            yield store.build_directory(Path(directory)) / f"{self.name}.v"
            return
        with tempfile.TemporaryDirectory(prefix="iirforge-") as scratch:
            path = Path(scratch, f"{self.name}.v")
            path.write_text(self.verilog(), encoding="utf-8")
            yield path


def build(spec: SpecLike) -> Core:
    """Design and quantise `spec`: a `Spec`, a dictionary of the same keys, or a TOML file."""
    spec = as_spec(spec)
    from iirforge.flow.mends import fitted

    return Core(fitted(spec))


def load(directory: str | PathLike[str]) -> Core:
    """Read back the core that `Core.save` or `iirforge build` wrote to `directory`."""
    return Core(store.read(Path(directory)))
