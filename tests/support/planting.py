"""Bugs planted in the generator, to show that a check can fail."""

import inspect
import sys
import textwrap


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
