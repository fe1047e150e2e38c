"""Bugs planted in the generator, to show that a check can fail."""

import inspect
import sys
import textwrap
from collections import deque

from iirforge.hdl.schedule import choice


def plant(monkeypatch, function, old, new):
    """Replace `old`, which must stand once in the source of a method or a function."""
    source, planted = textwrap.dedent(inspect.getsource(function)), {}
    assert source.count(old) == 1, f"{function} no longer has {old}: plant the bug another way"
    exec(source.replace(old, new), function.__globals__, planted)
    name, changed = function.__name__, planted[function.__name__]
    monkeypatch.setattr(f"{function.__module__}.{function.__qualname__}", changed)
    for title, module in list(sys.modules.items()):
        if title.startswith("iirforge.") and vars(module).get(name) is function:
            monkeypatch.setattr(module, name, changed)


def prefer_machine(monkeypatch, clocks=1):
    """Give any budget of this many clocks the machine, if one fits, and any other a pipeline.

    Left to itself, the choice goes by size, and would give most toy designs one small pipeline.
    With `retune_clocks`, the machine runs the law in slices.
    """
    sizes, machines = choice.machine_sizes, choice.machines

    def some_machines(arithmetic, hardware, size):
        found = list(machines(arithmetic, hardware, size))
        return [each for each in found if each.retuning] or found

    def some_sizes(arithmetic, hardware):
        return sizes(arithmetic, hardware) * (hardware.interval >= clocks)

    monkeypatch.setattr(choice, "machine_sizes", some_sizes)
    monkeypatch.setattr(choice, "machines", some_machines)
    monkeypatch.setattr(choice, "_pipelines", lambda *_: ())
    monkeypatch.setattr(choice, "_RECENT", deque(maxlen=8))
