"""A trained agent: what it learnt, with the wrappers that it was trained in."""

import hashlib
import json
import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.runtime.records import IN_JAX, PRIVILEGES, THROUGH_THE_EQUATIONS
from baselines.catalogue import unwrap
from baselines.controller import Policy
from water_envs import InputError, Plant
from water_envs.core.process import SimulatedPlant
from water_envs.data import Span
from water_envs.forecasts.plants import covariates_of
from water_envs.memory import remembers
from water_envs.plant.base import step_seconds
from water_envs.wrappers import RECORDER_HINT, changes_signals
from water_envs.wrappers.transforms import Rule

Rows = NDArray[np.bool_]


class SeenDataWarning(UserWarning):
    """An agent is about to be scored on data that it was trained on."""


@remembers(rules="rules", calls="_calls", held="_held")
class Trained(Policy):
    """Acts on the bare environment as the trained model did on the wrapped one.

    `rules` come outermost first. `training` is the record of how the agent was made.
    """

    def __init__(
        self, env_id: str, plant: Plant, rules: Sequence[Rule], training: Mapping[str, Any]
    ) -> None:
        super().__init__(plant)
        self.env_id, self.rules, self.training = env_id, list(rules), dict(training)
        self._repeats = any(rule.repeat > 1 for rule in rules)
        self._rules_remember = self._repeats or any(
            rule.needs_every_step or rule.frames > 1 for rule in rules
        )

    @property
    def learnt_through_equations(self) -> bool:
        """Whether training differentiated the plant's equations, and did not only play episodes."""
        runs = (self.training, *self.training.get("started_from", ()))
        return any(run.get("algorithm") in THROUGH_THE_EQUATIONS for run in runs)

    @property
    def privileges(self) -> list[str]:
        """What else its training did that a real plant would not allow."""
        usual = PRIVILEGES.get(self.training.get("algorithm") or "", ())
        return list(dict.fromkeys([*usual, *self.training.get("privileges", ())]))

    @property
    def budget(self) -> dict[str, float]:
        """Those of `simulator_steps`, `plant_seconds` and `cpu_seconds` that are known."""
        names = ("simulator_steps", "plant_seconds", "cpu_seconds")
        known = {name: self.training[name] for name in names if self.training.get(name) is not None}
        if "simulator_steps" in known:
            known.setdefault("plant_seconds", known["simulator_steps"] * step_seconds(self.plant))
        return known

    @property
    def learnt_on_model(self) -> bool:
        """Whether training played a simulated plant's fitted model, and not its truth."""
        return isinstance(self.plant, SimulatedPlant) and self.training.get("algorithm") in IN_JAX

    @abstractmethod
    def _choose(self, seen: NDArray[Any], asked: Rows | None) -> NDArray[Any]:
        """The model's actions. Only the rows in `asked`, or with None all, will take theirs."""

    def check(self, env: Any) -> None:
        """Refuse another plant or wrapped signals, and warn of what makes a score misleading."""
        wrappers, inner = unwrap(env)
        for wrapper in filter(changes_signals, wrappers):
            raise InputError(
                f"The wrapper {type(wrapper).__name__} may change actions or observations. An "
                "agent works on the plant's own, and itself applies the wrappers that it was "
                f"trained in. Run it on the environment without the wrapper. {RECORDER_HINT}"
            )
        task = inner.task
        plant = task.plant
        signals = (plant.observations.names, plant.actions.names)
        if plant.forecasted != self.plant.forecasted and inner.spec.id == self.env_id:
            had = ", ".join(self.plant.forecasted) or "no signal"
            raise InputError(
                f"This agent was trained with a forecast of {had}. Give the data the same "
                "`forecast` options as in training, or train another agent."
            )
        if covariates_of(plant) != covariates_of(self.plant) and inner.spec.id == self.env_id:
            had = "; ".join(map(str, covariates_of(self.plant))) or "none"
            raise InputError(
                f"This agent was trained with other covariates: {had}. Give the data the same "
                "`covariates` as in training, or train another agent."
            )
        if signals != (self.plant.observations.names, self.plant.actions.names):
            raise InputError(
                f"This agent was trained on {self.env_id}, which has other signals. "
                "Run it there, or train one for this plant."
            )
        for rule in self.rules:
            rule.follow_episodes(plant.parameters.steps)
        trained = self.plant.parameters.as_dict()
        changed = [
            f"{name} {value:g}, not {trained[name]:g}"
            for name, value in plant.parameters.as_dict().items()
            if name != "steps" and value != trained.get(name, value) and not self._drew(name, value)
        ]
        if _equations(plant) != _equations(self.plant):
            changed.append("its plant file differs")
        if changed:
            warnings.warn(
                f"This agent was trained on another plant than this one ({'; '.join(changed)}). "
                "For a fair score, train one here with `water-bench train`.",
                stacklevel=2,
            )
        if task.dataset is not None and (seen := self._seen(task.dataset.spans)):
            warnings.warn(
                f"This agent was trained on this {seen} data, which flatters its score. "
                "Once all choices are made, score it with split='test' (--split test).",
                SeenDataWarning,
                stacklevel=2,
            )

    def _drew(self, parameter: str, value: float) -> bool:
        """Whether training drew the parameter from a range that holds the value."""
        bounds = self.training.get("randomise", {}).get(parameter)
        return bounds is not None and bounds[0] <= value <= bounds[1]

    def _seen(self, spans: Mapping[str, Span]) -> str | None:
        for name, now in spans.items():
            if any(now.overlaps(Span(*then)) for then in self.training.get("data", [])):
                return name
        return None

    def _has_memory(self) -> bool:
        return self._rules_remember

    def _clear(self, batch: NDArray[Any], rows: NDArray[np.intp] | None) -> None:
        for rule in self.rules:
            rule.forget(rows)
        if rows is None:
            self._calls = np.zeros((len(self.rules), len(batch)), dtype=np.int64)
            self._held: dict[int, NDArray[Any]] = {}
        else:
            self._calls[:, rows] = 0

    def _decide(self, batch: NDArray[Any]) -> NDArray[np.float32]:
        batch = seen = batch.astype(np.float32, copy=False)
        due, asked = self._due() if self._repeats else {}, None
        for i in reversed(range(len(self.rules))):
            seen = self.rules[i].observe(seen, asked)
            asked = due.get(i, asked)
        action: Any = self._choose(seen, asked)
        for i, rule in enumerate(self.rules):
            action = rule.act(action, batch)
            if i in due:
                held = self._held.get(i, action)
                action = self._held[i] = np.where(due[i][:, None], action, held)
        return action.astype(np.float32)

    def _due(self) -> dict[int, Rows]:
        """For each wrapper that repeats, the rows in which it takes a new action in this step."""
        due, asked = {}, np.ones(self._calls.shape[1], dtype=bool)
        for i in reversed(range(len(self.rules))):
            if (repeat := self.rules[i].repeat) > 1:
                due[i] = asked & (self._calls[i] % repeat == 0)
                self._calls[i] += asked
                asked = due[i]
        return due


def _equations(plant: Plant) -> dict[str, Any]:
    """The content of a plant's file, without its name. It is empty for other plants."""
    definition = plant.definition or {}
    return {key: value for key, value in definition.items() if key != "name"}


class Agent(Trained):
    """An exported agent, whose network runs in NumPy."""

    def __init__(
        self,
        env_id: str,
        plant: Plant,
        rules: Sequence[Rule],
        network: Any,
        training: Mapping[str, Any],
    ) -> None:
        super().__init__(env_id, plant, rules, training)
        self.network = network

    def digest(self) -> str:
        """A hash of the weights and the wrappers, which tells this agent from any other."""
        wrappers = [[rule.kind, rule.settings] for rule in self.rules]
        hashed = hashlib.sha256(json.dumps(wrappers, sort_keys=True).encode())
        for kind, arrays in self.network.layers:
            hashed.update(kind.encode())
            for name in sorted(arrays):
                hashed.update(np.asarray(arrays[name], dtype="<f4").tobytes())
        return hashed.hexdigest()[:12]

    def _choose(self, seen: NDArray[Any], asked: Rows | None) -> NDArray[Any]:
        return self.network(seen)
