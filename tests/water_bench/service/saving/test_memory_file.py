"""Saving and restoring a live controller: the file's format, and whose it is."""

import copy
import enum
import json
import math
import random
import re
from collections import Counter, OrderedDict, defaultdict, deque, namedtuple
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines
import released
from agents.runtime import storage
from baselines.controller import Policy
from water_bench import live
from water_bench.service.saving import file as memory_file
from water_bench.service.saving import format_1
from water_envs import InputError

SURGE = "SurgeTank-v0"
CALM = {"level": 0.5, "setpoint": 0.5, "inflow": 0.4}
FORMAT_1 = released.FIXTURES / "0.2.0" / "memories"
pytestmark = pytest.mark.filterwarnings(
    "error:The policy has changed", "ignore:This policy (relies|may rely)"
)


def wandering(count):
    return [
        {**CALM, "level": 0.5 + 0.1 * math.sin(k / 5), "inflow": 0.4 + 0.02 * math.sin(k * k)}
        for k in range(count)
    ]


def after_steps(policy, count=8):
    controller = live(SURGE, policy)
    for readings in wandering(count):
        controller.step(**readings)
    return controller


def restarted(controller, make, folder):
    controller.save(folder / "memory.npz")
    fresh = make()
    fresh.restore(folder / "memory.npz")
    return fresh


def act_alike(a, b):
    return all(a.step(**readings) == b.step(**readings) for readings in wandering(6))


def plant():
    return gym.make(SURGE).unwrapped.plant


class Hoarding(baselines.Controller):
    """Keeps its memory in all the places that a user might."""

    def start(self, observed):
        self.recent, self.random = deque(maxlen=3), np.random.default_rng(0)
        self.least, self.seen = math.inf, {}
        return {}

    def act(self, observed, memory):
        self.recent.append(float(observed.level[0]))
        self.least = min(self.least, self.recent[-1]) if len(self.seen) > 8 else math.inf
        self.seen[len(self.seen)] = (observed.inflow[0], datetime.now())
        parts = (np.mean(self.recent), min(self.least, 1), self.seen[0][0], self.random.uniform())
        return {"outflow": np.mean(parts)}


def test_a_users_own_memory_is_saved_without_pickle(tmp_path):
    steady, restarting = live(SURGE, Hoarding), live(SURGE, Hoarding)
    for step, readings in enumerate(wandering(15)):
        if step in (0, 2, 11):
            restarting = restarted(restarting, lambda: live(SURGE, Hoarding), tmp_path)
        assert restarting.step(**readings) == steady.step(**readings)
    with np.load(tmp_path / "memory.npz", allow_pickle=False) as arrays:
        assert json.loads(arrays["record"].tobytes())["format"] == 2
        assert all(arrays[name].dtype.kind in "biuf" for name in arrays)


def test_an_earlier_memory_can_be_gone_back_to_and_none_grows(tmp_path):
    controller, readings = live(SURGE, "hybrid"), wandering(300)
    for each in readings[:10]:
        controller.step(**each)
    controller.save(tmp_path / "early")
    first = [controller.step(**each) for each in readings[10:]]
    controller.save(tmp_path / "late")
    assert (tmp_path / "late").stat().st_size < 1.05 * (tmp_path / "early").stat().st_size
    controller.restore(tmp_path / "early")
    assert [controller.step(**each) for each in readings[10:]] == first


def rewritten(path, old, new):
    with np.load(path) as saved:
        arrays = dict(saved)
    text = arrays["record"].tobytes().decode().replace(old, new)
    np.savez(path, **{**arrays, "record": np.frombuffer(text.encode(), np.uint8)})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "Cannot read"),
        (lambda path: path.write_bytes(path.read_bytes()[:300]), "damaged"),
        (lambda path: np.savez(path, weights=[1.0]), "not a controller's memory"),
        (lambda path: live(SURGE, "pi-slow").save(path), "policy was pi-slow, and is now pipp"),
        (lambda path: live(SURGE, "pipp", parameters={"area": 2}).save(path), "area was 2"),
        (lambda path: rewritten(path, '"format": 2', '"format": 3'), "Upgrade"),
        (lambda path: rewritten(path, '"safe": false', '"safe": []'), "damaged .policy.safe"),
        (lambda path: rewritten(path, '"kind": "dict"', '"kind": "os"'), "damaged"),
        (lambda path: rewritten(path, "array_0", "array_999"), "damaged"),
    ],
)
def test_a_file_that_cannot_be_restored_changes_nothing(tmp_path, damage, message):
    controller, reference, path = live(SURGE, "pipp"), live(SURGE, "pipp"), tmp_path / "m.npz"
    controller.step(**CALM)
    controller.save(path)
    damage(path)
    reference.step(**CALM)
    for readings in wandering(3):
        with pytest.raises(InputError, match=message):
            controller.restore(path)
        assert controller.step(**readings) == reference.step(**readings)


class Keeping(baselines.Controller):
    """Keeps whatever `make` gives, from its first step on."""

    def __init__(self, plant, make):
        super().__init__(plant)
        self.make, self.kept = make, None

    def act(self, observed, memory):
        self.kept = self.make()
        return {"outflow": 0.5}


def kept_after_a_restart(make, folder):
    fresh = Keeping(plant(), make)
    restarted(after_steps(Keeping(plant(), make), 1), lambda: live(SURGE, fresh), folder)
    return fresh.kept


Pair = namedtuple("Pair", "first second")


@dataclass(frozen=True, slots=True)
class Reading:
    level: float


@pytest.mark.parametrize(
    "value",
    [
        {(1, "a"): 1, 0.5: 2, None: 3, True: 4, "1": 5, frozenset([2]): 6, date(2024, 1, 1): 7},
        defaultdict(list, a=[1]),
        OrderedDict(b=1, a=2),
        Counter("aab"),
        [math.inf, math.nan, -0.0, 2**100, 1j, b"\x00", {1}, deque([1], maxlen=4)],
        [np.float32(0.1), np.arange(2, dtype=np.int8), np.array(["a"]), np.str_("b")],
        [datetime(2024, 1, 1, tzinfo=UTC), timedelta(hours=-1, microseconds=1)],
        [Pair(1, [2]), Reading(0.5), SimpleNamespace(a=1)],
        {"kind": "unchanged"},
    ],
    ids=lambda value: f"{value!r:.20}",
)
def test_plain_data_comes_back_with_its_types(value, tmp_path):
    assert repr(kept_after_a_restart(lambda: copy.deepcopy(value), tmp_path)) == repr(value)


@pytest.mark.parametrize(
    "make",
    [random.Random, np.random.RandomState, lambda: np.random.Generator(np.random.Philox())],
)
def test_a_random_generator_goes_on_with_its_stream(make, tmp_path):
    generator = make()
    kept = kept_after_a_restart(lambda: copy.deepcopy(generator), tmp_path)
    assert kept.random() == generator.random()


def test_what_was_one_object_is_one_again(tmp_path):
    shared = [1]
    shared.append(shared)
    first, second = kept_after_a_restart(lambda: copy.deepcopy([shared, shared]), tmp_path)
    assert first is second is first[1]


class Total:
    __slots__ = ("owner", "value")


class Totalling(baselines.Controller):
    def __init__(self, plant, gain=1.0):
        super().__init__(plant)
        self.gain, self.random = gain, np.random.default_rng()
        self.total, self.visits = Total(), defaultdict(lambda: 0.01)
        self.total.owner, self.total.value = self, 0.0
        self.by_mode = dict.fromkeys(enum.Enum("Mode", "FILL DRAIN"), 1.0)

    def act(self, observed, memory):
        self.total.value += float(observed.level[0]) / 100
        self.visits[band := round(float(observed.level[0]), 2)] += 0.01
        noise = self.random.uniform(0, 0.1)
        return {"outflow": self.gain * self.total.value + self.visits[band] + noise}


def test_slots_a_default_of_ones_own_and_an_unseeded_generator_are_restored(tmp_path):
    controller = after_steps(Totalling)
    assert act_alike(restarted(controller, lambda: live(SURGE, Totalling), tmp_path), controller)


class Smoothing(baselines.DisturbanceModel):
    def __init__(self, plant):
        super().__init__(plant)
        self.inflows = []

    def observe(self, observed):
        self.inflows.append(observed.inflow)

    def forecast(self, steps):
        return {"inflow": np.mean(self.inflows)}


def test_a_users_disturbance_model_is_restored(tmp_path):
    def policy():
        return baselines.make("tuned-mpc", gym.make(SURGE), disturbance_model=Smoothing, horizon=10)

    controller = after_steps(policy())
    assert act_alike(restarted(controller, lambda: live(SURGE, policy()), tmp_path), controller)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (object, "kept is a object"),
        (lambda: [Total()], "kept/0 is a Total that the policy did not start with"),
        (lambda: np.zeros(2000), "over the limit"),
    ],
)
def test_what_could_not_be_restored_is_refused_and_the_old_file_kept(
    make, message, tmp_path, monkeypatch
):
    monkeypatch.setattr(memory_file, "MOST_BYTES", 10_000)
    controller = live(SURGE, Keeping(plant(), make))
    controller.save(path := tmp_path / "memory.npz")
    old = path.read_bytes()
    controller.step(**CALM)
    with pytest.raises(InputError, match=message):
        controller.save(path)
    assert path.read_bytes() == old
    assert list(tmp_path.iterdir()) == [path]


def pipp(**options):
    return baselines.make("pipp", gym.make(SURGE), **options)


@pytest.mark.parametrize(
    ("saved", "restoring"),
    [
        ("mpc,horizon=10,move_weight=2", "mpc, move_weight=2.0, horizon=10"),
        ("mpc", "mpc,horizon=50"),
        ("ppo", "ppo,seed=0"),
        ("pipp,closed_loop_steps=40", lambda: pipp(closed_loop_steps=np.int64(40))),
    ],
)
def test_the_same_options_in_other_words_are_accepted(saved, restoring, tmp_path):
    controller, policy = after_steps(saved), restoring() if callable(restoring) else restoring
    assert act_alike(restarted(controller, lambda: live(SURGE, policy), tmp_path), controller)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda n: f"mpc,horizon={10 + n}", "option horizon was 10, and is now 11"),
        (lambda n: f"ppo,seed={n}", "option seed was 0, and is now 1"),
        (lambda n: f"pipp,safe={bool(n)}", "option safe was False"),
        (lambda n: pipp(closed_loop_steps=40 + n), "option closed_loop_steps was 40"),
        (lambda n: Totalling(plant(), gain=n), "option gain was 0"),
        (lambda n: agents.load(SURGE, "ppo", seed=n), "agent's digest was"),
    ],
)
def test_other_options_and_other_agents_are_refused(make, message, tmp_path):
    with pytest.raises(InputError, match=message):
        restarted(live(SURGE, make(0)), lambda: live(SURGE, make(1)), tmp_path)


def retrain(monkeypatch):
    read = storage.read

    def retrained(folder):
        agent = read(folder)
        next(arrays for kind, arrays in agent.network.layers if kind == "linear")["bias"] += 0.1
        return agent

    monkeypatch.setattr(storage, "read", retrained)


def revise(monkeypatch):
    monkeypatch.setattr(Policy, "memory_version", 2)


def retune(monkeypatch):
    defaults = {"closed_loop_steps": 1}
    monkeypatch.setattr(baselines.baseline.Baseline, "defaults", lambda *_: defaults)


def remember_more(monkeypatch):
    kind = type(pipp())
    start = kind.start
    monkeypatch.setattr(kind, "start", lambda *given: {**start(*given), "extra": 0.0})


@pytest.mark.parametrize(
    ("name", "change", "cause", "formats"),
    [
        ("ppo", retrain, "trained again", (1, 2)),
        ("pipp", revise, "revised", (1, 2)),
        ("pipp", remember_more, "has no memory/extra", (1, 2)),
        ("pipp", retune, "default of closed_loop_steps", (2,)),
    ],
)
def test_a_changed_policy_starts_afresh_and_the_rest_is_restored(
    name, change, cause, formats, tmp_path, monkeypatch
):
    files = {1: FORMAT_1 / f"{SURGE}-{name}.npz", 2: tmp_path / "memory.npz"}
    unchanged = live(SURGE, name)
    unchanged.restore(files[1])
    unchanged.save(files[2])
    cases = json.loads((FORMAT_1.parent / "memories.json").read_text("utf-8"))
    with np.load(files[1]) as saved:
        position = json.loads(saved["record"].tobytes())["plain"]["/0/positions/outflow"]
    readings = cases[files[1].stem]["then"][0]["readings"]
    readings = {key: value for key, value in readings.items() if key != "time"}
    change(monkeypatch)
    for version in formats:
        controller, taking_over = live(SURGE, name), live(SURGE, name)
        with pytest.warns(UserWarning, match=f"The policy has changed .*{re.escape(cause)}"):
            controller.restore(files[version])
        taking_over.take_over(outflow=position)
        assert controller.step(**readings) == taking_over.step(**readings) == {"outflow": position}
        assert act_alike(controller, taking_over)

        with pytest.warns(UserWarning, match="The policy has changed"):
            controller.restore(files[version])
        with pytest.warns(UserWarning, match="The last good value is held"):
            controller.step()


@pytest.mark.parametrize(
    ("policy", "file", "message"),
    [
        ("pipp", "pipp-closed_loop_steps-40", "option closed_loop_steps was 40"),
        ("ppo", "ppo-safe-true", "option safe was True"),
        ("pi-slow", "pipp", "policy was pipp"),
        (Totalling, "OwnController", "policy was OwnController"),
    ],
)
def test_another_controllers_file_of_format_1_is_refused(policy, file, message):
    with pytest.raises(InputError, match=message):
        live(SURGE, policy).restore(FORMAT_1 / f"{SURGE}-{file}.npz")


@pytest.mark.parametrize("name", ["pipp", "tuned-pi"])
def test_an_integral_that_a_guard_hides_in_the_recorded_steps_is_migrated(name):
    controller = live(SURGE, name)
    controller.restore(file := FORMAT_1 / f"{SURGE}-{name}.npz")
    with np.load(file) as saved:
        entry, _ = json.loads(saved["record"].tobytes())["arrays"]["/5/_memory/integral"]
        assert controller.step(**CALM)["outflow"] == pytest.approx(saved[entry][0])


def test_the_digest_of_an_agent_that_was_stored_with_a_release_stays_the_same():
    """Otherwise every memory that was saved with an exported agent would be refused."""
    agent = agents.load(FORMAT_1.parent / "hybrid")
    assert agent.digest()[:6] in format_1._SHIPPED_AGENTS.split()
