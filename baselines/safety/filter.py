"""The safety filter as a policy: what it knows of each row, and when it steps in."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from baselines.controller import Policy
from baselines.safety.correction import Corrector, steady_move
from baselines.safety.prediction import Situation
from water_envs import InputError, Plant, Values
from water_envs.core.env_base import checked_actions
from water_envs.core.trace.model import PlantModel
from water_envs.memory import memory_record, remembers
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array
from water_envs.wrappers.transforms import within_bounds

LONGEST_HORIZON = 2000  # steps
_HORIZON = 50
"""Steps, besides those that the actuators take to answer."""


@memory_record("filter plan")
@dataclass
class _Row:
    expected: Array
    """The state and the last action, as predicted. They stand in for those that are not seen."""
    plan: Array


@remembers(memories="_memories", interventions="interventions", policy="policy")
class SafetyFilter(Policy):
    """Changes a policy's actions as little as keeps the plant's limits within reach.

    An action passes if, by the nominal equations and the plant's forecast, some later actions keep
    every limit to the end of the horizon. Otherwise the nearest action that passes is taken, and
    if there is none, the one that leads to the least violation. It is no guarantee where the
    equations, the readings or the forecast are wrong.

    Args:
        policy: Anything with Stable-Baselines3's `predict`.
        plant: The nominal plant, as `env.unwrapped.plant` gives it. It must declare `limits`.
        horizon: How many steps to look ahead. By default 50, plus the longest delay and the steps
            that the slowest actuator needs to cross its range.
        margin: How far to stay inside each limit, as a share of its signal's range.

    Attributes:
        policy: The policy that is filtered.
        interventions: How many actions it has changed since it was made.
    """

    def __init__(
        self, policy: Any, plant: Plant, *, horizon: int | None = None, margin: float = 0.0
    ) -> None:
        super().__init__(plant)
        if not plant.limits:
            raise InputError(
                f"{type(plant).__name__} declares no limits, so a safety filter has none to keep. "
                "Give the plant `limits = (water_envs.Limit(...),)`, or leave out safe=true."
            )
        delay = max(action.delay for action in plant.actions)
        if horizon is None:
            travel = max((a.high - a.low) / steady_move(a) for a in plant.actions)
            horizon = min(_HORIZON + delay + math.ceil(travel), LONGEST_HORIZON)
        self._horizon = checked_number(
            "The filter's horizon", horizon, whole=True, above=delay + 1, at_most=LONGEST_HORIZON
        )
        margin = checked_number("The filter's margin", margin, at_least=0, at_most=0.5)
        self.policy, self.interventions = policy, 0
        self._corrector = Corrector(plant, self._horizon, margin)
        carried, seen = (*plant.states.names, *plant.actions.names), plant.observations.names
        self._seen = np.array([name in seen for name in carried])
        self._seen_at = np.array([seen.index(name) if name in seen else 0 for name in carried])
        start = PlantModel(plant).start
        self._start = np.array([start[name] for name in carried])
        self._valid = np.array([signal.valid for signal in plant.states]).T

    @property
    def solver_failures(self) -> int:  # type: ignore[override]
        """The solver failures of the filtered policy, which need not be one of ours."""
        return getattr(self.policy, "solver_failures", 0)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], Any]:
        """Ask the policy, and filter its action.

        Args:
            observation: One of the environment's scaled observations, or a batch of them.
            state: Passed on to the policy.
            episode_start: For each row, whether its memory is to be cleared. It is passed on too.
            deterministic: Passed on to the policy.

        Returns:
            The scaled action, or one for each row, and the policy's state.
        """
        asked, state = self.policy.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic
        )
        self._asked = checked_actions(asked, (*np.shape(observation)[:-1], len(self.plant.actions)))
        return super().predict(observation, episode_start=episode_start)[0], state

    def correct(self, batch: NDArray[Any], asked: NDArray[Any]) -> NDArray[Any]:
        """Filter actions that were chosen elsewhere.

        Args:
            batch: Scaled observations, one in each row.
            asked: Scaled actions, one in each row.

        Returns:
            The scaled actions to take.
        """
        physical = self.plant.observations.decode(batch)
        return np.array(list(map(self._filtered, physical, within_bounds(asked), self._memories)))

    def _clear(self, batch: NDArray[Any], rows: NDArray[np.intp] | None) -> None:
        def fresh() -> _Row:
            return _Row(self._start.copy(), np.zeros((self._horizon, len(self.plant.actions))))

        if rows is None:
            self._memories = [fresh() for _ in batch]
        for row in () if rows is None else rows:
            self._memories[row] = fresh()

    def _decide(self, batch: NDArray[Any]) -> NDArray[np.float32]:
        return self.correct(batch, self._asked.reshape(len(batch), -1)).astype(np.float32)

    def _filtered(self, observation: Array, asked: Array, row: _Row) -> Array:
        corrector, now = self._corrector, self._situation(observation, row)
        # The way out that was found earlier usually still serves, and then one simulation is all.
        plan, action = np.concatenate([asked[None], row.plan[2:], row.plan[-1:]]), asked
        if not corrector.is_safe(now, plan):
            plan = corrector.correct(now, plan)
            if np.abs(plan[0] - corrector.commanded(now, asked)).max() > 1e-7:
                self.interventions += 1
                action = plan[0]
        row.plan = plan
        if not self._seen.all():
            row.expected = corrector.predictor.following(now, action)
        return action

    def _situation(self, observation: Array, row: _Row) -> Situation:
        plant = self.plant
        known = np.where(self._seen, observation[self._seen_at], row.expected)
        observed = Values(zip(plant.observations.names, observation.tolist(), strict=True))
        forecast = plant.forecast(observed, self._horizon)
        table = np.empty((self._horizon, len(plant.disturbances)))
        for i, name in enumerate(plant.disturbances.names):
            table[:, i] = forecast[name]
        state, previous = known[: len(plant.states)], known[len(plant.states) :]
        return Situation(
            np.minimum(np.maximum(state, self._valid[0]), self._valid[1]), previous, table
        )
