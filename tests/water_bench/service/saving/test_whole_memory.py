"""Any memory that `save` accepts is restored whole, and only into a policy with its options."""

import array
import enum
import functools
import itertools
import logging
import random
import threading
import time
from collections import OrderedDict, defaultdict, deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

import baselines
from water_bench import live
from water_envs import InputError

SURGE = "SurgeTank-v0"
CALM = {"level": 0.5, "setpoint": 0.5, "inflow": 0.4}
pytestmark = pytest.mark.filterwarnings("error", "ignore:This policy (relies|may rely)")


class Mode(enum.Enum):
    FILL = 1
    DRAIN = 2


class Log(list):
    pass


class Table(dict):
    def __init__(self):
        self.misses = 0


@dataclass
class Box:
    item: object = None


class Slotted:
    __slots__ = ("item",)


THINGS = [
    *(lambda x=x: x for x in (0.0, -0.0, np.nan, 1, True, "a", None, Mode.FILL, Mode.DRAIN, (1,))),
    *(list, dict, set, OrderedDict, Log, Table, Box, Slotted, SimpleNamespace, bytearray),
    lambda: deque(maxlen=2),
    lambda: defaultdict(list),
    lambda: np.arange(4.0),
    lambda: np.arange(6).reshape(2, 3),
    lambda: np.array([None, 1], dtype=object),
    lambda: pd.Series([1.0, 2.0]),
    lambda: iter([1, 2, 3]),
    lambda: random.Random(1),
]


def apply(operations, slots):
    """Make, move, link, slice and change the things in three slots."""
    for verb, a, b, thing in operations:
        x, y = slots[a], slots[b]
        if verb == "make":
            slots[a] = THINGS[thing]()
        elif verb == "link":
            slots[a] = y
        elif verb == "swap":
            slots[a], slots[b] = y, x
        elif verb == "view" and isinstance(y, np.ndarray):
            slots[a] = (y[1:], y[::-1], y.T)[thing % 3]
        elif verb in ("put", "put new"):
            change(x, y if verb == "put" else THINGS[thing](), thing)


def change(x, item, number):
    if isinstance(x, Table):
        x.misses += 1
    if isinstance(x, list | deque):
        x.append(item)
    elif isinstance(x, dict):
        x[(0.5, (1, "a"), Mode.FILL)[number % 3]] = item
    elif isinstance(x, Box | Slotted | SimpleNamespace):
        x.item = item
    elif isinstance(x, np.ndarray | pd.Series):
        x[:] = number
    elif isinstance(x, set | bytearray):
        (x.add if isinstance(x, set) else x.append)(number)
    elif isinstance(x, random.Random):
        x.random()
    elif hasattr(x, "__next__"):
        next(x, None)


def described(slots):
    """Every type and value, which things are one, and which arrays overlap."""
    met, arrays = {}, []

    def walk(x):
        if isinstance(x, np.ndarray) and x.dtype != object:
            arrays.append(x)
            return str(x.dtype), x.shape, x.tolist()
        if isinstance(
            x, list | dict | set | deque | Box | Slotted | SimpleNamespace | random.Random
        ):
            if id(x) in met:
                return met[id(x)]
            met[id(x)] = len(met)
        if isinstance(x, dict):
            return type(x), [(key, walk(x[key])) for key in x], getattr(x, "misses", None)
        if isinstance(x, list | deque):
            return type(x), [walk(item) for item in x], getattr(x, "maxlen", None)
        if isinstance(x, Box | Slotted | SimpleNamespace):
            return type(x), walk(getattr(x, "item", "none"))
        if isinstance(x, random.Random):
            return x.getstate()
        if isinstance(x, set):
            return sorted(x)
        return x.__length_hint__() if hasattr(x, "__next__") else repr(x)

    return walk(slots), [np.shares_memory(a, b) for a, b in itertools.combinations(arrays, 2)]


class Holding:
    def __init__(self, operations):
        self.slots = [np.zeros(3), [], Box()]
        apply(operations, self.slots)

    def predict(self, observation):
        return np.zeros(1)


VERBS = st.sampled_from(["make", "link", "swap", "view", "put", "put new"])
OPERATIONS = st.lists(
    st.tuples(VERBS, st.integers(0, 2), st.integers(0, 2), st.integers(0, len(THINGS) - 1)),
    max_size=8,
)


@pytest.mark.slow
@settings(max_examples=200, deadline=None)
@given(OPERATIONS, OPERATIONS, OPERATIONS)
def test_any_memory_that_is_saved_is_restored_whole(tmp_path_factory, first, running, later):
    path = tmp_path_factory.getbasetemp() / "whole.npz"
    saved, fresh = Holding(first), Holding(first)
    controller = live(SURGE, saved)
    controller.save(path)
    old = path.read_bytes()
    apply(running, saved.slots)
    try:
        controller.save(path)
    except InputError:
        event("refused")
        assert path.read_bytes() == old
        return
    live(SURGE, fresh).restore(path)
    assert described(fresh.slots) == described(saved.slots)
    for each in (saved, fresh):
        apply(later, each.slots)
    assert described(fresh.slots) == described(saved.slots)


TOTAL, HISTORY = 0.0, []


def in_a_closure():
    total = 0.0

    def policy(observation):
        nonlocal total
        total += 0.01
        return [total]

    return policy


def in_a_default():
    def policy(observation, seen=[]):  # noqa: B006
        seen.append(1)
        return [len(seen) / 100]

    return policy


def counted():
    global TOTAL
    TOTAL += 0.01
    HISTORY.append(1)
    return TOTAL + len(HISTORY) / 100


def in_globals():
    globals().update(TOTAL=0.0, HISTORY=[])
    return lambda observation: [counted()]


def in_a_class():
    class Counting(baselines.Controller):
        calls = 0

        def act(self, observed, memory):
            type(self).calls += isinstance(observed.level, np.ndarray)
            return {"outflow": self.calls / 100}

    return Counting


def from_a_first_value():
    class Rising:
        def __init__(self):
            self.total = first

        def predict(self, observation):
            self.total = self.total + 0.01 + first
            return self.total

    first = np.zeros(1)
    return Rising()


class LettingGo:
    def __init__(self):
        self.seen = seen = []
        self.count = lambda: seen.append(1) or len(seen)

    def predict(self, observation):
        self.seen = None
        return np.array([self.count() / 100])


class Drawing:
    """Its weights are drawn unseeded, and it holds handles, methods and a closure of itself."""

    def __init__(self):
        generator = np.random.default_rng()
        self.weights, self.born = generator.uniform(size=2), time.time()
        self.draw, self.phase, self.seen = generator.uniform, self.filling, []
        self.generator, self.note, self.count = generator, self.seen.append, lambda: len(self.seen)
        self.log, self.lock = logging.getLogger("pump"), threading.Lock()
        self.tariff, self.scale = pd.Series([0.1, 0.2]), functools.partial(np.multiply, 0.5)

    def filling(self):
        self.note(1)
        return self.weights[0] * self.tariff.iloc[0] + self.scale(self.draw() * self.born % 1)

    def predict(self, observation):
        with self.lock:
            self.log.debug("step")
            return np.array([self.phase() / self.count()])


class Switching(Drawing):
    def predict(self, observation):
        self.phase = self.draw
        return super().predict(observation) if self.seen else np.zeros(1)


def outflows(controller):
    return [controller.step(**CALM)["outflow"] for _ in range(3)]


def test_what_a_constructor_drew_by_chance_is_restored(tmp_path):
    controller = live(SURGE, Drawing(), handover=0)
    outflows(controller)
    controller.save(tmp_path / "memory")
    fresh = live(SURGE, Drawing(), handover=0)
    with pytest.warns(UserWarning, match="started with another value of (born|weights)"):
        fresh.restore(tmp_path / "memory")
    assert outflows(fresh) == outflows(controller)


@pytest.mark.parametrize(
    "make", [in_a_closure, in_a_default, in_globals, in_a_class, from_a_first_value]
)
def test_memory_outside_plain_attributes_is_restored(make, tmp_path):
    controller = live(SURGE, make(), handover=0)
    controller.save(tmp_path / "new")
    first = outflows(controller)
    controller.save(tmp_path / "memory")
    expected = outflows(controller)
    for _ in range(2):  # The second file is written with no step since `restore`.
        fresh = live(SURGE, make(), handover=0)
        fresh.restore(tmp_path / "memory")
        fresh.save(tmp_path / "memory")
        assert outflows(fresh) == expected
    fresh.restore(tmp_path / "new")
    assert outflows(fresh) == first


def test_making_a_live_controller_leaves_a_class_as_it_was():
    live(SURGE, counting := in_a_class())
    assert counting.calls == 0


def sharing(part):
    class Sharing:
        def predict(self, observation):
            self.latest = np.zeros(2)
            kept.append(part(self.latest))
            return np.zeros(1)

    kept = []
    return Sharing()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (Switching, r"phase is a \w+"),
        (LettingGo, "seen.* holds what the policy no longer does"),
        (lambda: sharing(lambda array: array), "kept.* shares"),
        (lambda: sharing(lambda array: array[1:]), "kept.* shares"),
        (lambda: sharing(lambda array: object()), "kept.* is a object"),
    ],
)
def test_memory_that_could_not_be_put_back_whole_is_refused(make, message, tmp_path):
    controller = live(SURGE, make(), handover=0)
    controller.save(path := tmp_path / "memory")
    old = path.read_bytes()
    outflows(controller)
    with pytest.raises(InputError, match=message):
        controller.save(path)
    assert path.read_bytes() == old


def test_a_variable_that_only_the_program_changes_is_no_memory(tmp_path):
    def policy(observation):
        return [TOTAL + price]

    price = 0.0
    controller = live(SURGE, policy)
    for price in (0.1, 0.2):
        globals().update(TOTAL=price)
        controller.step(**CALM)
        controller.save(tmp_path / "memory")
    price = 0.3
    restarted = live(SURGE, policy)
    restarted.restore(tmp_path / "memory")
    assert outflows(restarted) == outflows(controller)


def ramp():
    yield from range(100)


def network():
    return pytest.importorskip("torch").nn.BatchNorm1d(1)


@pytest.mark.parametrize(
    ("make", "use"),
    [
        (lambda: pd.DataFrame({"a": [1.0]}), lambda table: table.insert(0, "b", 2.0)),
        (lambda: array.array("d"), lambda numbers: numbers.append(1.0)),
        (lambda: np.ma.zeros(2), lambda numbers: numbers.fill(1.0)),
        (ramp, next),
        (itertools.count, next),
        (lambda: functools.partial(list.append, []), lambda add: add(1)),
        pytest.param(network, lambda net: net.running_mean.add_(1), marks=pytest.mark.slow),
    ],
)
def test_a_change_that_a_file_cannot_hold_is_refused(make, use, tmp_path):
    policy = Holding([])
    policy.thing = make()
    controller = live(SURGE, policy)
    controller.save(tmp_path / "memory")
    use(policy.thing)
    with pytest.raises(InputError, match=r"thing is a \w+ that has changed"):
        controller.save(tmp_path / "memory")


class Tuned(baselines.Controller):
    def __init__(self, plant, gain=1.0, limits=None, shape=np.tanh, integral=0.0, mode=Mode.FILL):
        super().__init__(plant)
        self.random, self.k = np.random.default_rng(0), np.array([2 * gain])
        self.bounds, self.f, self.set = dict(limits or {}), shape, SimpleNamespace(how=mode)
        self.integral, self.seen, self.started = integral, [], False

    def act(self, observed, memory):
        self.integral += float(observed.level[0])
        self.seen.append(1)
        self.started = True
        return {"outflow": self.k * self.integral / 100}


def tuned(**options):
    return Tuned(gym.make(SURGE).unwrapped.plant, **options)


class Scaling:
    def __init__(self, gain):
        self.twice = 2 * gain

    def predict(self, observation):
        return self.twice * observation[:1]


def edited(bias):
    class Own(baselines.Controller):
        def __init__(self, plant):
            super().__init__(plant)
            self.bias = bias

        def act(self, observed, memory):
            return {"outflow": self.bias}

    return Own


def with_gain(gain):
    return lambda observation: gain * observation[:1]


@pytest.mark.parametrize(
    ("saved", "other", "message"),
    [
        (tuned, lambda: tuned(gain=2.0), r"option gain was 1.0, and is now 2.0"),
        (lambda: tuned(limits={"a": 1}), lambda: tuned(limits={"b": 1}), "option limits"),
        (tuned, lambda: tuned(shape=np.sin), "option shape was tanh"),
        (tuned, lambda: tuned(mode=Mode.DRAIN), "option mode was FILL"),
        (lambda: with_gain(1), lambda: with_gain(2), "option gain was 1"),
        (in_a_closure, lambda: with_gain(1), "policy was policy"),
        (lambda: tuned(limits={"a": Box(1)}), lambda: tuned(limits={"a": Box(2)}), "option limits"),
        (lambda: Scaling(1 / 3), lambda: Scaling(2 / 3), "option twice was 0.666"),
        (lambda: edited(0.5), lambda: edited(0.6), "option bias was 0.5, and is now 0.6"),
        (lambda: functools.partial(np.dot, 1), lambda: functools.partial(np.dot, 2), "option args"),
    ],
)
def test_a_users_policy_with_other_options_is_refused(saved, other, message, tmp_path):
    live(SURGE, saved()).save(tmp_path / "memory")
    with pytest.raises(InputError, match=message):
        live(SURGE, other()).restore(tmp_path / "memory")


@pytest.mark.parametrize("steps", [0, 2])
def test_what_changed_before_service_is_memory_and_not_an_option(steps, tmp_path):
    used, fresh = tuned(limits={"a": 1, "b": 2}), tuned(limits={"b": 2.0, "a": 1})
    used.predict(gym.make(SURGE).reset(seed=0)[0])
    controller = live(SURGE, used)
    for _ in range(steps):
        controller.step(**CALM)
    controller.save(tmp_path / "memory")
    live(SURGE, fresh).restore(tmp_path / "memory")
    assert (fresh.integral, fresh.seen, fresh.started) == (used.integral, used.seen, True)


def test_a_thread_that_saves_never_sees_half_a_step(tmp_path):
    class Slow:
        begun = ended = 0

        def predict(self, observation):
            self.begun += 1
            time.sleep(0.005)
            self.ended += 1
            return np.zeros(1)

    controller, fresh = live(SURGE, Slow()), Slow()
    restarted = live(SURGE, fresh)
    with ThreadPoolExecutor(1) as pool:
        for _ in range(5):
            stepping = pool.submit(controller.step, **CALM)
            time.sleep(0.002)
            controller.save(tmp_path / "memory")
            stepping.result()
            restarted.restore(tmp_path / "memory")
            assert fresh.begun == fresh.ended
