"""Small cores that change their rate, inside a monitor that knows nothing of how they are built.

The monitor computes what each output must be. It watches one, which ABC is free to choose, and
counts the outputs that are owed before it. It also puts the word in force into each sample's TUSER,
and the core shows the word that it used in a second lane.
"""

from amaranth import Array, Cat, ClockDomain, Elaboratable, Module, Mux, Signal, signed
from amaranth.back import rtlil

from iirforge.hdl.rtl.component import Filter
from iirforge.model.sfg.graph import UNIT, Builder, Term, Wire
from iirforge.model.tuning.register import Register
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import FixedFormat, Overflow
from support import toy_designs
from support.formal import FLATTEN, TO_GATES, Aiger

FAULTS = ("extra", "dropped", "lost", "late", "mixed", "strayed")
DOWN, UP, RESET_WORD = 3, 3, 1


def changing(up):
    """The samples are 0 or -1, and the word k is 0 or 1. Each rate has a state.

    Going down by 3:  v = x + x1, and then y = k v + (the v before) + (the v before, a step ago).
    Going up by 3:    v is x, then x1, then 0; and y = k v + v1.
    The first span wraps, though no value needs it to, so that it keeps an engine of its own.
    """
    graph = Builder()
    now = graph.sum("now", graph.input)
    if up:
        (v,) = graph.seam([now, graph.sum("old", graph.delayed(now, 1))], ["v"], up=UP)
        y = "k" * v + graph.delayed(graph.sum("kept", v), 1)
    else:
        pair = graph.sum("pair", now + graph.delayed(now, 1))
        earlier, v = graph.seam([pair], ["earlier", "v"], down=DOWN)
        y = "k" * v + earlier + graph.delayed(graph.sum("kept", earlier), 1)
    graph = graph.finish(y, "k" * Wire((Term(UNIT),)))
    one, two = FixedFormat(1, 0), FixedFormat(2, 0)
    formats = dict.fromkeys(["v", "earlier", "kept"], one if up else two)
    formats |= {"x": one, "pair": FixedFormat(2, 0, overflow=Overflow.WRAP)}
    formats |= dict.fromkeys(["now", "old"], FixedFormat(1, 0, overflow=Overflow.WRAP))
    formats |= dict.fromkeys(graph.outputs, FixedFormat(4, 0))
    register = Register(1.0, (toy_designs.field("cutoff", 0, 1, RESET_WORD),))
    law = Law({"k": Coefficient(2, 0, (0, 1), "cutoff", (0, 0))})
    return Arithmetic(graph, register, law, formats)


def marks(sample):
    """TID and TLAST, and the bit of TUSER that is free."""
    return sample.as_value()[len(sample.data.as_value()) : -1]


class Monitor(Elaboratable):
    def __init__(self, design):
        self.core, self._hardware = Filter(design), design.hardware
        self._up, self.domain = design.arithmetic.graph.ratio > 1, ClockDomain("sync")
        self.watch, self.which, self.sample = (
            Signal(),
            Signal(2),
            Signal(self.core.i.p.shape().size - 1),
        )
        self.outputs = {name: Signal(name=name) for name in (*FAULTS, "wrong", "reaches_retune")}

    @property
    def ports(self):
        core = self.core
        given = [core.i.valid, self.sample, core.tune.valid, core.tune.p, core.clear]
        given += [core.o.ready] * (self._hardware.handshake != "none")
        return [
            self.domain.clk,
            self.domain.rst,
            self.watch,
            self.which,
            *given,
            *self.outputs.values(),
        ]

    def elaborate(self, platform):
        m, core, out = Module(), self.core, self.outputs
        m.domains.sync, m.submodules.core = self.domain, core
        channel = core.i.p.channel if self._hardware.channels > 1 else 0
        accepts, leaves = core.i.valid & core.i.ready, core.o.valid & core.o.ready
        k = Signal(init=RESET_WORD)
        with m.If(core.tune.valid & core.tune.ready):
            m.d.sync += k.eq(core.tune.p)
        m.d.comb += core.i.p.eq(Cat(self.sample, k))
        gives, value, last = self._expected(m, accepts, channel, k)

        owed, ahead, watching = Signal(5), Signal(5), Signal()
        wanted = Signal(core.o.p.shape())
        m.d.sync += owed.eq(owed + Mux(accepts, gives, 0) - leaves)
        with m.If(~watching & self.watch & accepts & (self.which < gives)):
            m.d.sync += [
                watching.eq(1),
                ahead.eq(owed - leaves + self.which),
                wanted.data[0].eq(value),
            ]
            m.d.sync += [wanted.last.eq(last), wanted.user.eq(core.i.p.user)]
            m.d.sync += [wanted.channel.eq(channel)] if self._hardware.channels > 1 else []
        with m.Elif(watching & leaves):
            m.d.sync += [ahead.eq(ahead - 1), watching.eq(ahead != 0)]
        shown = watching & (ahead == 0) & core.o.valid

        stalled, held, word = Signal(), Signal(core.o.p.shape()), Signal()
        stalls = core.o.valid & ~core.o.ready
        m.d.sync += [stalled.eq(stalls), held.eq(core.o.p), word.eq(core.tune.p)]
        silence, wait = Signal(range(core.latency + 3)), Signal(range(core.word_clocks + 3))
        m.d.sync += silence.eq(Mux((owed != 0) & ~core.o.valid, silence + 1, 0))
        waits = core.tune.valid & ~core.tune.ready & ~stalls & ~stalled
        m.d.sync += wait.eq(Mux(waits, Mux(word == core.tune.p, wait + 1, 1), 0))
        running = ~self.domain.rst
        m.d.comb += [
            out["wrong"].eq(shown & (core.o.p.data[0] != wanted.data[0])),
            out["strayed"].eq(shown & (marks(core.o.p) != marks(wanted))),
            out["mixed"].eq(core.o.valid & (core.o.p.data[1] != core.o.p.user[-1])),
            out["extra"].eq(core.o.valid & (owed == 0)),
            out["dropped"].eq(running & stalled & ~(core.o.valid & (core.o.p == held))),
            out["lost"].eq(silence > core.latency),
            out["late"].eq(wait >= max(core.word_clocks, 2)),
            out["reaches_retune"].eq(shown & (k != RESET_WORD) & (wanted.data[0] != 0)),
        ]
        return m

    def _expected(self, m, accepts, channel, k):
        """Return how many outputs this input gives, and the value and TLAST of the one `which`."""
        given, count = self.core.i.p, self._hardware.channels

        def kept(shape, value, when=1):
            each = Array(Signal(shape) for _ in range(count))
            with m.If(self.core.clear):
                m.d.sync += Cat(*each).eq(0)
            with m.Elif(accepts & when):
                m.d.sync += each[channel].eq(value)
            return each[channel]

        x, x1 = given.data, kept(signed(1), given.data)
        if self._up:
            return (
                UP,
                Array([k * x, k * x1 + x, x1])[self.which],
                given.last & (self.which == UP - 1),
            )
        phase, ended = Signal(2), Signal()
        completes = phase == DOWN - 1
        m.d.comb += phase.eq(kept(2, Mux(completes, 0, phase + 1)))
        m.d.comb += ended.eq(kept(1, (ended | given.last) & ~completes))
        earlier = kept(signed(2), x + x1)
        return (
            completes,
            k * (x + x1) + earlier + kept(signed(2), earlier, completes),
            ended | given.last,
        )


class MonitoredRelay(Aiger):
    """It starts as after reset. Every input is free in every clock, and reset and clear are too."""

    def __init__(self, design, folder):
        self._folder, monitor = folder, Monitor(design)
        self.clocks = 3 * monitor.core.latency + 2 * monitor.core.word_clocks
        (folder / "toy.il").write_text(
            rtlil.convert(monitor, "toy", ports=monitor.ports, emit_src=False)
        )
        self._yosys(
            f"read_rtlil toy.il; hierarchy -top toy; {FLATTEN}",
            f"opt_expr -keepdc; opt_clean; setundef -undriven -zero -init; {TO_GATES}",
            "write_aiger -zinit -map names.txt circuit.aig",
        )

    def fails(self, output, clocks=None):
        return "was asserted in frame" in self._on(output, f"bmc3 -F {clocks or self.clocks}")
