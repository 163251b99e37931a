import re
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import baselines
from water_envs.core.registration import resolve

TOWN = Path(__file__).with_name("town.inp")


@pytest.fixture(autouse=True)
def epanet():
    return pytest.importorskip("epanet")


@pytest.fixture
def town(tmp_path):
    """Write the town's file, with each of some texts replaced, and give its path."""

    def write(changes=None, name="town.inp", encoding="utf-8"):
        text = TOWN.read_text("utf-8")
        for old, new in (changes or {}).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture
def make():
    return lambda path, **keywords: gym.make(resolve(path), **keywords)


@pytest.fixture
def play():
    """An episode's `info` by name, under the file's rules or else under a list of actions."""

    def run(env, actions=None, seed=0):
        rules, (observation, _) = baselines.make("rules", env), env.reset(seed=seed)
        infos = []
        for step in range(env.unwrapped.plant.parameters.steps):
            action = rules.predict(observation)[0] if actions is None else actions[step]
            observation, *_, info = env.step(action)
            infos.append(info)
        return {name: np.array([info[name] for info in infos]) for name in infos[0]}

    return run


@pytest.fixture
def plain_run(epanet, tmp_path, monkeypatch):
    """One unbroken day in EPANET, with none of our code: hourly levels (m) and the day's bill."""
    monkeypatch.chdir(tmp_path)

    def run(path):
        handle = epanet.EN_createproject()[1]

        def call(name, *arguments):
            code, *results = getattr(epanet, f"EN_{name}")(handle, *arguments)
            assert code < 100, (name, code)
            return results[0] if results else None

        call("open", str(path), "plain.txt", "plain.out")
        call("settimeparam", 0, 86_400)
        metres = 0.3048 if call("getflowunits") < 5 else 1
        tanks = [n for n in range(1, call("getcount", 0) + 1) if call("getnodetype", n) == 2]
        levels = {call("getnodeid", node): [] for node in tanks}
        call("openH"), call("initH", 1)
        while True:
            if (time := call("runH")) and time % 3600 == 0:
                for node in tanks:
                    head, floor = (call("getnodevalue", node, value) for value in (10, 0))
                    levels[call("getnodeid", node)].append((head - floor) * metres)
            if not call("nextH"):
                break
        call("closeH"), call("saveH"), call("setreport", "ENERGY YES"), call("report")
        call("deleteproject")
        bill = re.search(r"Total Cost:\s+(\S+)", Path("plain.txt").read_text("latin-1"))
        return SimpleNamespace(levels=levels, bill=float(bill[1]))

    return run
