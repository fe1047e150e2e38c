"""Proofs for all time about small cores. docs/hardware.md sums them up.

The proofs are by induction. A bus master must only hold what it offers. The properties are these:

- No sample is lost or repeated: Outputs never outnumber inputs, and one that is owed is offered
  within the stated latency.
- A stalled output holds: It stays valid and keeps its value. No `valid` is high in reset.
- Sideband stays with its sample: Each output has the channel, TLAST and TUSER of its own input.
- No sample sees a mixture of words: Each output is the filter's, computed with the word that its
  channel had when its input was accepted, and from its first state after a reset or a clear.
- Nothing waits too long: A sample is taken at the stated rate, whatever words come, unless the
  output stalls or its channel is still in a loop. A word that holds still is taken within the
  stated clocks of the last stall.
- The bus answers rightly: Each request that is taken gets one response, from the next clock. A word
  obeys the byte strobes and reads back as written.

The proofs are of one small filter: first order, with 3-bit samples, a 2-bit word, and a TUSER in
which the proof notes each sample's word. They are made on Amaranth's netlist, and the Verilog is
then proved equivalent to it from its initial values. Two channels have a word each.

Each form is proved with these:

- Full rate, shared, and the machine: One channel and a stream of words; two channels and the bus.
- A loop cut by registers; accumulators; a latency of 2: One channel.
- Nodes that share a stage: Two channels.
- No input register: One channel, with `direct` and with `none`; with a latency of 1, on the bus,
  writing values below 8.
- Channels that take turns in a loop: Two channels, in any order.
- A loop with two delays, as in a delayed loop or look-ahead: One channel, with any gaps between
  samples.
- Two samples a clock: One channel.
- The `direct` handshake, and `none`: Full rate with two channels; shared, and the machine, with
  one.
- Words that wait: One channel; two channels; one channel and the bus, writing values below 8.
- The machine, with the law between samples: One channel. With two samples in work at once, the
  outputs' values are checked only for twice the latency from reset.
- Channels in block RAM, with the limit of 64 lowered to 1: Two channels, at full rate and on the
  machine. With the bus, only its answers and the waits are proved.
"""

from dataclasses import replace
from itertools import product

import pytest

from iirforge.hdl.emit.verilog import verilog
from iirforge.hdl.rtl import rows
from iirforge.hdl.rtl.axi import AxiLiteFilter
from iirforge.hdl.rtl.component import Filter
from iirforge.hdl.rtl.engines import add_tunings
from iirforge.hdl.rtl.law_banks import LawBanks
from iirforge.hdl.rtl.machine import Machine
from iirforge.hdl.rtl.multipliers import Multipliers
from iirforge.hdl.rtl.pipeline import Pipeline
from iirforge.hdl.rtl.sequencer import Sequencer
from iirforge.hdl.rtl.states import States
from iirforge.hdl.rtl.swapping import add_swapping
from iirforge.hdl.rtl.waiting_word import WaitingWord
from support.formal import Circuit
from support.planting import plant
from support.proved_cores import core, small_filter

pytestmark = pytest.mark.slow

PROVED = [
    *product(("full_rate", "shared"), ("stream", "bus")),
    *product(("machine", "shallow_machine/none", "sliced/direct"), ("stream",)),
    ("shallow_machine", "bus"),
    *((form, "stream") for form in ("deep", "accumulating", "delayed_loop", "block", "prompt")),
    *((form, "channels") for form in ("full_rate", "interleaved", "waiting")),
    ("lean", "channels"),
    *product(("unbuffered/direct", "unbuffered/none"), ("stream",)),
    ("one_clock/direct", "one_on_bus"),
    *((form, "channels") for form in ("block_ram", "block_ram_one_row", "block_ram_machine")),
    ("waiting_shared", "stream"),
    ("waiting", "one_on_bus"),
    *product(("full_rate/direct", "full_rate/none"), ("channels",)),
    *product(("shared/direct", "shared/none"), ("stream",)),
]


def check_handshakes(circuit):
    for fault in ("misanswered", "held_up", "late", "lemma_fails"):
        assert circuit.never(fault), (fault, circuit.log)
    if circuit.is_machine:
        # Here ABC is slow to find for itself that the lemma is what a stalled output needs.
        assert circuit.inductive("dropped_in_spite_of_lemma", 2 * circuit.latency), circuit.log
    else:
        assert circuit.never("dropped"), circuit.log


@pytest.mark.parametrize(("form", "control"), PROVED)
def test_every_property_holds_for_all_time(form, control, tmp_path, monkeypatch):
    # ABC does not finish that one with all 32 bits of a write free. Three hold a word too large.
    written_bits = 3 if control == "one_on_bus" else 32
    circuit = Circuit(core(form, control, monkeypatch), tmp_path, written_bits)
    check_handshakes(circuit)
    # No sample is `lost`, has `strayed` from its sideband, or has `mixed` two words.
    assert circuit.inductive("invariant_fails", 2 * circuit.latency + 10), circuit.log
    for case in ("reaches_empty", "reaches_retune", *["reaches_stall"] * ("/none" not in form)):
        assert circuit.rises(case, 3 * circuit.latency + circuit.word_clocks), (case, circuit.log)
    assert circuit.is_the_verilog(), circuit.log


def test_samples_that_overlap_in_the_machine_keep_their_order(tmp_path, monkeypatch):
    """That each output has the right value is only checked to a depth: ABC finds no proof."""
    circuit = Circuit(core("overlapping", "stream", monkeypatch), tmp_path)
    check_handshakes(circuit)
    for fault in ("lost", "strayed"):
        assert circuit.never(fault), (fault, circuit.log)
    assert not circuit.rises("mixed", 2 * circuit.latency) and "No output asserted" in circuit.log


def test_the_bus_answers_rightly_from_block_ram(tmp_path, monkeypatch):
    """That its words reach the right samples is proved with a stream: here ABC does not finish."""
    circuit = Circuit(core("block_ram_one_row", "bus", monkeypatch), tmp_path)
    for fault in ("dropped", "misanswered", "held_up", "late"):
        assert circuit.never(fault), (fault, circuit.log)


def test_the_verilog_of_another_core_is_not_equivalent(tmp_path, monkeypatch):
    design = core("full_rate", "stream", monkeypatch)
    circuit = Circuit(design, tmp_path)
    assert not circuit.is_the_verilog(verilog(replace(design, arithmetic=small_filter(reset=3))))
    assert "NOT EQUIVALENT" in circuit.log


READY, TAKEN = "engine.o.ready.eq(self.o.ready", "engine.i.valid.eq(self.i.valid"
ACCEPTS = "engine.i.ready & running"
OPERAND = "pipe.get(operand.source.name, stage)"
LATEST = "Cat(pipe.get('cutoff', 0), 0) if operand.source.name == 'k' and stage > 1 else "
NEXT_WORD = (Pipeline._read, OPERAND, f"({LATEST}{OPERAND})")
BUGS = {
    "a word makes it lose a sample": (
        ("shared", "stream", "lost"),
        (Filter.elaborate, TAKEN, TAKEN + " & ~self.tune.valid"),
    ),
    "it repeats an output": (
        ("shallow_machine", "stream", "lost"),
        (Filter.elaborate, READY, READY + " & ~self.tune.valid"),
    ),
    "it ignores a stall": (
        ("full_rate", "stream", "dropped"),
        (Filter.elaborate, READY, READY + " | self.tune.valid"),
    ),
    "a sample overwrites a stalled output that has no skid buffer": (
        ("shared/direct", "stream", "dropped"),
        (Pipeline._deliver_directly, "~(due & stalled)", "1"),
    ),
    "an output with no handshake stays valid": (
        ("shared/none", "stream", "lost"),
        (Pipeline._deliver_directly, "arrives | stalled", "arrives | self.o.valid"),
    ),
    "TVALID is high in reset": (
        ("full_rate", "stream", "dropped"),
        (Filter.elaborate, "engine.o.valid & running", "engine.o.valid"),
    ),
    "the next word reaches a sample": (("full_rate", "stream", "mixed"), NEXT_WORD),
    "the next word reaches a shared multiplier": (("shared", "stream", "mixed"), NEXT_WORD),
    "a later word reaches the machine": (
        ("shallow_machine", "stream", "mixed"),
        (Machine.elaborate, "sequencer.sample.codes", "self.i.p.codes"),
    ),
    "a later sideband comes out": (
        ("shallow_machine", "stream", "strayed"),
        (Sequencer._contexts, "sample.sideband", "self._engine.i.p.sideband"),
    ),
    "a sample takes the other channel's word": (
        ("full_rate", "channels", "mixed"),
        (add_tunings, "eq(tunings[channel])", "eq(tunings[~channel])"),
    ),
    "the law fills the bank that is in use": (
        ("sliced", "stream", "mixed"),
        (LawBanks.elaborate, "side ^ self._applies", "side"),
    ),
    "the machine overwrites an output that is stalled": (
        ("overlapping", "stream", "dropped"),
        (Sequencer._count, "claiming & self._owed", "claiming & 0"),
    ),
    "a clear needs no strobe": (
        ("full_rate", "bus", "mixed"),
        (AxiLiteFilter.elaborate, " & bus.wstrb[bit // 8]", ""),
    ),
    "a word needs no strobe": (
        ("full_rate", "bus", "misanswered"),
        (AxiLiteFilter._tuning, " & bus.wstrb[lane]", ""),
    ),
    "a multiplier's registers run on in a stall": (
        ("deep", "stream", "mixed"),
        (Multipliers._register, "self._running", "1"),
    ),
    "the next word reaches an accumulator": (("accumulating", "stream", "mixed"), NEXT_WORD),
    "a channel does not wait its turn": (
        ("interleaved", "channels", "mixed"),
        (Pipeline._take_turns, "== self.i.p.channel", "!= self.i.p.channel"),
    ),
    "a row of delays counts clocks": (
        ("delayed_loop", "stream", "mixed"),
        (States._ring, "pipe.passes(place)", "pipe.tick(place)"),
    ),
    "the next word reaches a beat": (("block", "stream", "mixed"), NEXT_WORD),
    "reset leaves a prompt core's state": (
        ("prompt", "stream", "mixed"),
        (States._entering, "self._entry.p.first", "0"),
    ),
    "reset leaves the state of a core whose nodes share a stage": (
        ("lean", "stream", "mixed"),
        (States._entering, 'self._pipe.get("first", stage - 1)', "0"),
    ),
    "a clear leaves the state of a core with no input register": (
        ("one_clock/direct", "one_on_bus", "mixed"),
        (States._line, "self._clear if", "0 if"),
    ),
    "a word is taken as it changes": (
        ("waiting", "channels", "mixed"),
        (WaitingWord._wait, "self.offered & same & computed", "self.offered & computed"),
    ),
    "a word overwrites one that is stalled": (
        ("waiting_shared", "stream", "mixed"),
        (WaitingWord._wait, "stale & ~locked", "stale"),
    ),
    "a word waits for a sample to carry it": (
        ("waiting", "stream", "late"),
        (add_swapping, "offer.ready.eq(engine.i.ready", "offer.ready.eq(engine.i.valid"),
    ),
    "samples wait for a word": (
        ("waiting", "stream", "held_up"),
        (Filter.elaborate, ACCEPTS, ACCEPTS + " & ~self.tune.valid"),
    ),
    "the bus does not wait for the coefficients": (
        ("waiting", "one_on_bus", "mixed"),
        (AxiLiteFilter._waited, "inner._prepared", "1"),
    ),
    "block RAM gives a state that is being written": (
        ("block_ram", "channels", "mixed"),
        (rows._block, "writes & (target == address)", "Const(0)"),
    ),
    "a row of flags outlives a reset": (
        ("block_ram_one_row", "channels", "mixed"),
        (rows.add_flags, "Mux(kept, old, 0)", "old"),
    ),
    "the bus does not wait for block RAM": (
        ("block_ram_one_row", "bus", "misanswered"),
        (AxiLiteFilter._waited, "lookup_clocks - 1", "lookup_clocks - 3"),
    ),
    "the machine ignores the flag from block RAM": (
        ("block_ram_machine", "channels", "mixed"),
        (Sequencer._count, "eq(engine.fetched.first)", "eq(0)"),
    ),
}
"""The core and the fault that must show; then a method, and a change to its source."""


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_found(bug, tmp_path, monkeypatch):
    (kind, form, fault), (method, old, new) = BUGS[bug]
    plant(monkeypatch, method, old, new)
    circuit = Circuit(core(kind, form, monkeypatch), tmp_path)
    depth = 2 * (circuit.latency + circuit.word_clocks) + 10
    assert circuit.rises(fault, depth), circuit.log
    if fault in ("lost", "strayed", "mixed"):
        assert circuit.rises("lemma_fails", depth + 10) or circuit.rises("invariant_fails", depth)
