"""Live controllers of every kind, whose saved memories each release leaves as fixtures.

The classes here stand for a user's code. A saved memory may name them, so they keep their names.
"""

from collections import deque
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import gymnasium as gym
import numpy as np

import agents
import baselines
import water_bench
from water_envs import Values
from water_envs.core.registration import resolve

_START = datetime(2024, 1, 1, tzinfo=ZoneInfo("Europe/Rome"))
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400}
_SEED = 7
_STEPS_BEFORE, _STEPS_AFTER = 14, 3
_PAPERS = ("SurgeTank-v0", "QuadrupleTank-v0", "Nitrification-v0", "TreatmentPlant-v0")
_TRACKS = ("SewageBasin-v0", "TariffPlant-v0")


@dataclass
class Extremes:
    lowest: float
    highest: float


class OwnController(baselines.Controller):
    """Keeps some things in `memory`, and others in its attributes."""

    def start(self, observed: Values) -> dict[str, Any]:
        self.recent: deque[float] = deque(maxlen=5)
        self.seen: dict[str, Extremes] = {}
        return {"integral": 0.0}

    def act(self, observed: Values, memory: Values) -> dict[str, Any]:
        level = float(observed.level[0])
        self.recent.append(float(observed.inflow[0]))
        seen = self.seen.setdefault("level", Extremes(level, level))
        seen.lowest, seen.highest = min(seen.lowest, level), max(seen.highest, level)
        memory.integral += 0.1 * (observed.level - observed.setpoint)
        return {"outflow": np.mean(self.recent) + memory.integral + seen.highest - seen.lowest}


class OwnModel:
    """Passes its memory through `state`, as Stable-Baselines3's recurrent models do."""

    def predict(self, observation: Any, state: Any = None, **_: Any) -> tuple[Any, Any]:
        total = observation[:1] + (0 if state is None else state[0])
        return np.tanh(total), (total,)


def cases() -> list[tuple[str, str]]:
    """Each environment and policy. A name that starts with "./" is a file of the fixtures."""
    return [
        *((env, name) for env in _PAPERS for name in (*baselines.names(env), *agents.names(env))),
        *((env, name) for env in _TRACKS for name in ("tuned-mpc", "bptt")),
        *(("./plant.toml", name) for name in ("pid", "on-off", "tuned-mpc", "pid,safe=true")),
        *(("SurgeTank-v0", name) for name in ("pipp,closed_loop_steps=40", "ppo,safe=true")),
        *(("SurgeTank-v0", name) for name in ("./ppo", "./bptt", "OwnController", "OwnModel")),
        ("Nitrification-v0", "./hybrid"),
    ]


def controller(folder: Path, env: str, policy: str) -> water_bench.LiveController:
    own = {"OwnController": OwnController, "OwnModel": OwnModel()}
    return water_bench.live(_located(folder, env), own.get(policy, _located(folder, policy)))


def step(live: water_bench.LiveController, readings: dict[str, Any]) -> dict[str, float]:
    time = datetime.fromisoformat(readings["time"]).astimezone(_START.tzinfo)
    return live.step(**{**readings, "time": time})


def save_midway(folder: Path, env: str, policy: str, file: str) -> dict[str, Any]:
    """Run a plant, save the memory on the way, and give the steps that follow the saving."""
    live = controller(folder, env, policy)
    simulated: Any = gym.make(resolve(_located(folder, env)), scenario="noisy")
    plant, (observation, _) = live.plant, simulated.reset(seed=_SEED)
    step_seconds, steps = plant.parameters.step * _SECONDS[plant.time_unit], []
    for count in range(_STEPS_BEFORE + _STEPS_AFTER):
        if count == _STEPS_BEFORE:
            live.save(folder / file)
        seen = plant.observations.named(plant.observations.decode(observation))
        readings: dict[str, Any] = {name: float(seen[name]) for name in live.needs}
        readings["time"] = (_START + count * timedelta(seconds=step_seconds)).isoformat()
        actions = step(live, readings)
        steps.append({"readings": readings, "actions": actions})
        observation = simulated.step(plant.actions.encode(actions))[0]
    return {"env": env, "policy": policy, "file": file, "then": steps[_STEPS_BEFORE:]}


def _located(folder: Path, name: str) -> str:
    return str(folder / name) if name.startswith("./") else name
