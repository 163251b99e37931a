"""Noticing what a user's law takes from outside while it is traced, and a trace would freeze."""

import gc
import io
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

import numpy as np

from water_bench.state.outside_variables import ABSENT, OutsideVariables
from water_bench.state.snapshot import Branch, capture, is_unchanged, nodes, put_back

_CLOCK, _CHANCE, _INPUT = "reads the clock", "draws random numbers", "reads the computer's state"
_BY_MODULE = {"time": _CLOCK, "_random": _CHANCE, "posix": _INPUT, "nt": _INPUT, "_socket": _INPUT}
_NOW = {"now", "today", "utcnow"}
_COMPILED_TIMES = {"datetime64", "Timestamp", "to_datetime"}
"""These ask for the time in compiled code, which a profiler does not see."""
_HOUSEKEEPING = ("importlib", "logging", "warnings")
"""What these modules read does not reach a law."""


class OutsideInputError(TypeError):
    """The message is a clause that says what the law does."""


@contextmanager
def no_outside_calls() -> Iterator[None]:
    """Refuse code that calls for the time, for chance or for a file."""
    found = []

    def note(frame: FrameType, event: str, called: Any) -> None:
        if event in ("call", "c_call"):
            source = _source_in(frame) if event == "call" else _source_of(called)
            if source and not _is_housekeeping(frame):
                found.append(source)

    profiler: Any = sys.getprofile()
    with ExitStack() as afterwards:
        if gc.isenabled():  # The collector runs other code, which may read the clock.
            afterwards.callback(gc.enable)
            gc.disable()
        # cProfile's own object has to be enabled again.
        afterwards.callback(getattr(profiler, "enable", lambda: sys.setprofile(profiler)))
        sys.setprofile(note)
        yield
    if found:
        raise OutsideInputError(f"it {found[0]}")


@contextmanager
def nothing_outside_changes(variables: OutsideVariables) -> Iterator[None]:
    """Refuse code that changes the variables or the global random streams, and put those back."""
    # An iterator that has been advanced cannot be put back.
    if iterators := [name for name, x in variables.values().items() if _is_iterator(x)]:
        raise OutsideInputError(f"it takes values from an iterator, `{iterators[0]}`")
    before, streams = variables.copies(), capture(_global_streams())
    try:
        yield
    finally:
        for name in (changed := variables.changed_since(before)):
            variables.assign(name, put_back(before.get(name, ABSENT)))
        if has_drawn := not is_unchanged(capture(_global_streams()), streams):
            put_back(streams)
    if has_drawn:
        raise OutsideInputError(f"it {_CHANCE}")
    if changed:
        raise OutsideInputError(f"it keeps a memory outside the policy, in `{changed[0]}`")


@contextmanager
def nothing_hidden_changes(policy: Any) -> Iterator[None]:
    """Refuse code that changes a part of a policy which cannot hold symbols."""

    def hidden() -> dict[Any, Branch]:
        tree = nodes(capture(policy, whole=True))
        return {at: x for at, x in tree if getattr(x, "kind", "") in ("generator", "opaque")}

    before = hidden()
    yield
    for place, node in hidden().items():
        if place in before and not is_unchanged(node, before[place]):
            change = _CHANCE if node.kind == "generator" else "changes an object"
            raise OutsideInputError(f"it {change}, in `{place[-1]}`")


def _is_iterator(value: Any) -> bool:
    return isinstance(value, Iterator) and not isinstance(value, io.IOBase)


def _global_streams() -> list[Any]:
    return [random.random.__self__, np.random.random.__self__]  # type: ignore[attr-defined]


def _source_of(builtin: Any) -> str | None:
    """What a compiled function takes from outside, if anything."""
    name, module = builtin.__name__, builtin.__module__ or type(builtin.__self__).__module__
    if name in _NOW:
        return _CLOCK
    if name in ("open", "input") or (module == "_io" and name.startswith("read")):
        return _INPUT
    return None if name in ("sleep", "fspath") else _BY_MODULE.get(module)


def _source_in(frame: FrameType) -> str | None:
    """What a Python function takes from outside, other than by calls that a profiler sees."""
    code, module = frame.f_code, frame.f_globals.get("__name__", "")
    if module == "random" and code.co_name == "getrandbits":  # It seeds a generator of NumPy's.
        return _CHANCE
    if module == "os" and code.co_name == "__getitem__":  # The environment.
        return _INPUT
    if _COMPILED_TIMES.isdisjoint(code.co_names) or module.startswith("pandas."):
        return None
    return None if _NOW.isdisjoint((*code.co_names, *code.co_consts)) else _CLOCK


def _is_housekeeping(frame: FrameType | None) -> bool:
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package in (*_HOUSEKEEPING, "water_bench"):
            return package != "water_bench"
        frame = frame.f_back
    return False
