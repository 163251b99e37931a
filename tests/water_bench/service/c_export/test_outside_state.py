import functools
import itertools
import logging
import os
import random
import time
from datetime import datetime
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import baselines
from water_bench.service.c_export.c_source import c_files
from water_envs import InputError

CALLS, SEEN, TICKS, TABLE = 0, [], itertools.count(), np.zeros(1)


class Tally:
    calls = 0

    @classmethod
    def count(cls):
        cls.calls += 1
        return cls.calls


def in_a_class(self):
    type(self).calls += 1
    return self.calls


def in_a_global(self):
    global CALLS
    CALLS += 1
    return CALLS


def in_an_array(self):
    TABLE[0] += 1
    return TABLE[0]


def in_a_default(self, calls={"n": 0}):  # noqa: B006
    calls["n"] += 1
    return calls["n"]


def in_a_closure():
    calls = 0

    def count(self):
        nonlocal calls
        calls += 1
        return calls

    return count


def imported_late(self):
    import datetime

    return datetime.date.today().day


def law_with(outside):
    """The outside value would first matter long after any steps that could be checked."""

    class Own(baselines.Controller):
        calls = 0

        def __init__(self, plant):
            super().__init__(plant)
            self.generator, self.ticks = np.random.default_rng(0), iter(range(999))

        def act(self, observed, memory):
            return {"pump": np.where(outside(self) > 1e12, 0.0, observed.level / 2)}

    return Own


@pytest.mark.parametrize(
    ("outside", "message"),
    [
        (in_a_class, "memory outside"),
        (in_a_global, "memory outside the policy, in `CALLS`"),
        (in_an_array, "memory outside the policy, in `TABLE`"),
        (in_a_default, "memory outside"),
        (in_a_closure(), "memory outside"),
        (functools.partial(in_a_global), "memory outside"),
        (lambda _: Tally.count(), "memory outside"),
        (lambda _: SEEN.append(1) or len(SEEN), "memory outside"),
        (lambda _: next(TICKS), "iterator"),
        (lambda _: datetime.now().hour, "clock"),
        (lambda _: pd.Timestamp.now().hour, "clock"),
        (lambda _: time.monotonic(), "clock"),
        (imported_late, "clock"),
        (lambda _: random.random(), "random numbers"),
        (lambda _: np.random.rand(), "random numbers"),  # noqa: NPY002
        (lambda _: np.random.default_rng().normal(), "random numbers"),
        (lambda _: len(os.environ.get("GAIN", "")), "computer's state"),
        (lambda _: len(Path(__file__).read_text("utf-8")), "computer's state"),
        (lambda _: np.datetime64("now").astype(float), "clock"),
        (lambda self: self.generator.normal(), "random numbers"),
        (lambda self: next(self.ticks), "changes an object, in `ticks`"),
    ],
)
def test_a_law_that_takes_anything_from_outside_is_refused(well, outside, message):
    own = law_with(outside)
    with pytest.raises(InputError, match=message):
        c_files(gym.make(well()), own)
    assert (CALLS, SEEN, TABLE[0], Tally.calls, own.calls) == (0, [], 0, 0, 0)


def test_constants_from_outside_are_exported(well):
    own = law_with(lambda self: TABLE[0] + Tally.calls + self.calls + datetime(2024, 1, 1).hour)
    assert "controller.c" in c_files(gym.make(well()), own)


def test_a_call_that_compiled_code_hides_shows_in_a_second_trace(well):
    class Own(baselines.Controller):
        def act(self, observed, memory):
            return {"pump": observed.level + 1e-20 * functools.partial(time.perf_counter_ns)()}

    with pytest.raises(InputError, match="another law each time"):
        c_files(gym.make(well()), Own)


def test_a_law_may_log(well, caplog):
    own = law_with(lambda _: logging.getLogger("pump").warning("acting") or 0)
    assert "controller.c" in c_files(gym.make(well()), own)
    assert "acting" in caplog.text


def test_a_name_of_the_users_is_not_taken_for_a_librarys(well):
    class Own(baselines.Controller):
        load, now = 1.0, 0.5

        def act(self, observed, memory):
            return {"pump": np.minimum(self.load, self.now * datetime(2024, 1, 1).day)}

    assert "controller.c" in c_files(gym.make(well()), Own)
