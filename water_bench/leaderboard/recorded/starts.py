"""Episodes that start as a log says. This is all of a log that a policy's process is sent."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from water_bench.scoring import fingerprints
from water_envs import Episode
from water_envs.core.env import PlantEnv
from water_envs.core.task.task import Task
from water_envs.data.datasets.dataset import WindowChoice
from water_envs.data.tables.samples import Indices
from water_envs.plant.actuators import at_rest
from water_envs.plant.draws import Draws, Keys
from water_envs.plant.signals import Array


@dataclass(frozen=True)
class Starts:
    """Windows of the data, in time order, and the plant as each begins.

    Attributes:
        steps: For each series of the data, the step of it at which each window starts.
        state: The value of some or all of the states in each window.
        action: Each actuator's position before each window.
    """

    steps: Mapping[str, Indices]
    state: Mapping[str, Array]
    action: Mapping[str, Array]

    @property
    def digest(self) -> str:
        parts = (self.steps, self.state, self.action)
        return fingerprints.digest([{n: v.tolist() for n, v in part.items()} for part in parts])

    def on(self, env: Any) -> PlantEnv:
        """An environment like this one, which has only these windows and starts them so."""
        task = env.unwrapped.task
        site = replace(task.dataset.sites[0], choices=(WindowChoice(dict(self.steps)),))
        fields = {**vars(task), "dataset": replace(task.dataset, sites=(site,))}
        made = PlantEnv(_StartedTask(**fields, starts=self))
        made.spec = env.spec
        return made

    def windows_drawn(self, task: Task, keys: Keys) -> Indices:
        """Which of the windows each key's episode has."""
        assert task.dataset is not None
        name, steps = next(iter(self.steps.items()))
        return steps.searchsorted(task.dataset.starts(Draws(keys).uniform)[name])


@dataclass(frozen=True, kw_only=True)
class _StartedTask(Task):
    starts: Starts

    def draw(self, keys: Keys, state: Mapping[str, float]) -> Episode:
        plant, drawn = self.plant, self.starts.windows_drawn(self, keys)
        begun: Any = {name: values[drawn] for name, values in self.starts.state.items()}
        action = {name: values[drawn] for name, values in self.starts.action.items()}
        episode = super().draw(keys, {})
        # Without the scenario's pending commands, so that those follow the logged positions.
        own = {name: episode.state[name] for name in plant.process_states.names}
        episode = at_rest(plant.actions, replace(episode, state=own, action=action))
        return plant.restarted(episode, {**begun, **state})
