"""Proofs for all time about small cores that change their rate. See docs/hardware.md.

The rate changes by three, up and down, with a pipeline on either side. The proof starts from reset,
and reset and clear are then free. It proves the count of the outputs, that a stalled one holds,
which word each has, and that neither an output nor a word waits too long, also where words wait.
Where they do not, it proves TLAST and TUSER too.
"""

import pytest

from iirforge.hdl.rtl import stations
from iirforge.hdl.rtl.relay_engine import RelayEngine
from iirforge.hdl.schedule.choice import schedule
from support import toy_designs
from support.planting import plant
from support.proved_relays import FAULTS, UP, MonitoredRelay, changing

pytestmark = pytest.mark.slow

DEPTH = 16
LOCAL = ("dropped", "late", "mixed")
COUNTED = (*LOCAL, "extra", "lost")
CORES = {
    "down": (False, {}, FAULTS),
    "down, with a clock": (False, {"clock": 1e6, "handshake": "direct"}, LOCAL),
    "down, a word waits": (False, {"retune_clocks": 99}, COUNTED),
    "down, one sample at a time": (False, {"clocks_per_sample": 12}, COUNTED),
    "up": (True, {"clocks_per_sample": UP}, FAULTS),
    "up, a word waits": (True, {"clocks_per_sample": UP, "retune_clocks": 99}, COUNTED),
    "up, evenly spaced": (True, {"clocks_per_sample": 2 * UP, "handshake": "none"}, COUNTED),
}
"""Each has the faults that ABC can rule out for all time. The others are sought to a `DEPTH`."""


def monitored(name, folder):
    up, keys, _ = CORES[name]
    design = toy_designs.design_of(changing(up), tlast=True, tuser_bits=2, **keys)
    plan = schedule(design.arithmetic, design.hardware)
    assert len(plan.engines) == 2 and bool(plan.retuning) == ("waits" in name)
    assert plan.engines[0].singly == ("at a time" in name)
    return MonitoredRelay(design, folder)


@pytest.mark.parametrize("name", CORES)
def test_every_property_holds_for_all_time(name, tmp_path):
    circuit = monitored(name, tmp_path)
    for fault in (*FAULTS, "wrong"):
        if fault in CORES[name][2]:
            assert circuit.never(fault), (fault, circuit.log)
        else:
            assert not circuit.fails(fault, DEPTH) and "No output asserted" in circuit.log, fault
    assert circuit.fails("reaches_retune"), circuit.log


BUGS = {
    "a clear leaves the count": (
        ("down", "extra"),
        (stations.add_gathering, "row.due & ~first", "row.due"),
    ),
    "TLAST is forgotten": (
        ("down", "strayed"),
        (stations.add_gathering, "marked[mark] & ~completes", "0"),
    ),
    "a step does not wait": (
        ("down, with a clock", "strayed"),
        (stations.add_gathering, "~completes | ready", "1"),
    ),
    "every output is a first": (
        ("up", "wrong"),
        (stations.add_spreading, "values[FIRST].eq(0)", "values[FIRST].eq(values[FIRST])"),
    ),
    "the rate rises through a stall": (
        ("up", "wrong"),
        (stations.add_spreading, "m.Elif(ready)", "m.Else()"),
    ),
    "a word overtakes its samples": (
        ("down, a word waits", "mixed"),
        (RelayEngine._defer, "(is_new(entering) | ~before)", "1"),
    ),
    "a word needs a sample to carry it": (
        ("up, a word waits", "late"),
        (RelayEngine._defer, " | ~before & ~passed.busy", ""),
    ),
}
"""The core and the fault that must show; then a function, and a change to its source."""


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_found(bug, tmp_path, monkeypatch):
    (name, fault), planted = BUGS[bug]
    plant(monkeypatch, *planted)
    circuit = monitored(name, tmp_path)
    assert circuit.fails(fault), circuit.log
