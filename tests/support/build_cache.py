"""One cache of builds for all the processes of a test run.

`install` wraps the costly, pure steps of a build. A result is stored under a hash of the step's
arguments, in a folder that lasts as long as the run. A step is computed afresh, and not stored,
inside `bypassed`, or while anything in the code that it may call is patched.
"""

import dataclasses
import enum
import functools
import hashlib
import io
import math
import pickle
import pkgutil
import sys
import tempfile
import types
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path

import cloudpickle

from iirforge.model import effort, progress

STEPS = (
    "flow.mends:fitted",
    "flow.planning:plan",
    "quant.search.law_search:search",
    "quant.search.band_search:band",
    "quant.analysis.hulls:of_section",
)
"""These are cached. Those of the quantiser serve builds that differ only in their later steps."""
_LAYERS = ("model", "quant", "hdl", "io", "coefficients", "spec", "flow")
"""A step can call only its own layer and those before it."""
_LAZY = {"__slotnames__", "__annotations__"}
"""Python itself adds these attributes to a class."""
_bypassing = []


@contextmanager
def bypassed():
    """Inside the block, take nothing from the cache and add nothing to it."""
    _bypassing.append(True)
    try:
        yield
    finally:
        _bypassing.pop()


def install(folder):
    """Wrap each of `STEPS`, under every name that the product has for it."""
    layers = [_modules(f"iirforge.{layer}") for layer in _LAYERS]
    watched = {layer: Watch() for layer in _LAYERS}
    for step in STEPS:
        home, name = step.split(":")
        function = getattr(import_module(f"iirforge.{home}"), name)
        watches = [watched[each] for each in _LAYERS[: _LAYERS.index(home.split(".")[0]) + 1]]
        wrapped = cached(function, folder, watches, own_meter=home.startswith("flow."))
        for title, module in list(sys.modules.items()):
            if title.startswith("iirforge."):
                vars(module).update({k: wrapped for k, v in vars(module).items() if v is function})
    for watch, modules in zip(watched.values(), layers, strict=True):
        watch.add(modules)


def _modules(package):
    found = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
    return [import_module(name) for name in (package, *(each.name for each in found))]


class Watch:
    """Remembers the globals, the classes and the tables of modules, to notice any patch."""

    def __init__(self):
        self._spaces, self._classes = [], []

    def add(self, modules):
        for module in modules:
            own = {k: v for k, v in vars(module).items() if not k.startswith("__")}
            self._spaces.append((vars(module), own))
            for value in own.values():
                if isinstance(value, dict):
                    self._spaces.append((value, dict(value)))
                elif isinstance(value, type) and value.__module__ == module.__name__:
                    self._spaces.append((vars(value), dict(vars(value))))
                    self._classes.append((vars(value).keys(), {*vars(value), *_LAZY}))

    def patched(self):
        try:
            same = all(then.items() <= now.items() for now, then in self._spaces)
        except ValueError:  # One array was replaced by another.
            return True
        return not (same and all(now <= then for now, then in self._classes))


def cached(function, folder, watches=(), *, own_meter=False):
    """Wrap `function` so that it keeps its results in `folder`. An exception is never kept.

    A stored result brings back the effort that it spent and the progress that it reported. Since a
    search looks at the effort that is left, that is part of the key, unless the function counts on
    its `own_meter`.
    """

    @functools.wraps(function)
    def wrapper(*arguments, **keywords):
        meter = effort._meter.get()
        key = None
        if not (_bypassing or any(watch.patched() for watch in watches)):
            key = digest((function, arguments, keywords, None if own_meter else meter))
        if key is None:
            return function(*arguments, **keywords)
        path, listener = Path(folder, key), progress._listener.get()
        if path.exists():
            result, spent, reports = pickle.loads(path.read_bytes())
            for report in reports:
                progress.report(*report)
            if meter:
                meter.spent = meter.spent + spent if own_meter else spent
            return result

        def listen(*report):
            reports.append(report)
            if listener:
                listener(*report)

        reports = []
        counting = effort.limited(math.inf) if own_meter else nullcontext(meter)
        with progress.listening(listen), counting as counted:
            result = function(*arguments, **keywords)
        _store(path, (result, counted.spent if counted else 0.0, reports))
        return result

    return wrapper


def _store(path, entry):
    """Write `entry` whole or not at all, so that other processes need no lock."""
    try:
        content = cloudpickle.dumps(entry)
    except (TypeError, ValueError, pickle.PicklingError):  # It holds machine code, for example.
        return
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as scratch:
        scratch.write(content)
    Path(scratch.name).replace(path)


def digest(value):
    """Hash `value` by its content, or return None if something outside it could change a result."""
    pickler = _ByContent(content := io.BytesIO(), protocol=5)
    pickler.fast = True  # Equal parts are then written alike, whether or not they are one object.
    try:
        pickler.dump(value)
    except (TypeError, ValueError, AttributeError, RecursionError, pickle.PicklingError):
        return None
    return hashlib.sha256(content.getbuffer()).hexdigest()


class _ByContent(pickle.Pickler):
    """Writes what a value is, and leaves out what it has cached. Its output is never loaded."""

    def reducer_override(self, value):
        kind = type(value)
        if kind is types.FunctionType:
            if not value.__module__.startswith(("iirforge.", "numpy", "scipy", "copyreg")):
                raise TypeError("a test's own function may read anything")
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            place = value.__module__, value.__qualname__, list(value.__code__.co_positions())
            return tuple, ((place, value.__defaults__, value.__kwdefaults__, cells),)
        if isinstance(value, type | enum.Enum) or not kind.__module__.startswith("iirforge."):
            return NotImplemented
        if kind.__name__ == "Spec" and value._files:
            raise TypeError("a specification's files may change")
        if kind.__name__ == "StructureTrial" or (kind.__name__ == "Filter" and value._trial):
            raise TypeError("the trials of a structure share what they design")
        if hasattr(kind, "model_fields"):
            return tuple, ((kind.__qualname__, sorted(value.model_fields_set), dict(value)),)
        if dataclasses.is_dataclass(kind) and hasattr(value, "__dict__"):
            own = {k: v for k, v in vars(value).items() if not _is_cached(kind, k)}
            return tuple, ((kind, own),)
        return NotImplemented


def _is_cached(kind, name):
    return isinstance(getattr(kind, name, None), functools.cached_property)
