"""The safety filter as a policy: what it knows of each row, and when it steps in."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from baselines.controller import Policy
from baselines.safety.correction import Corrector, steady_move
from baselines.safety.observer import FilterMemory, Observer
from water_envs import InputError, Plant
from water_envs.core.env_base import checked_actions
from water_envs.core.process import SimulatedPlant
from water_envs.memory import remembers
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array
from water_envs.wrappers.transforms import within_bounds

LONGEST_HORIZON = 2000  # steps
_HORIZON = 50
"""Steps, besides those that the actuators take to answer."""


class _State(NamedTuple):
    """The `state` of `predict`. The filter has a memory even if its policy has none."""

    policy: Any
    turn: int


@remembers(memories="_memories", interventions="interventions", policy="policy")
class SafetyFilter(Policy):
    """Changes a policy's actions as little as keeps the plant's limits within reach.

    An action passes if, by the nominal equations and the plant's forecast, some later actions keep
    every limit to the end of the horizon. Otherwise the nearest action that passes is taken, and
    if there is none, the one that leads to the least violation. The state, the disturbances that
    are not observed and the equations' steady errors are estimated as `tuned-mpc` does. It is no
    guarantee against what those estimates and the forecast miss.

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
        if isinstance(plant, SimulatedPlant):
            raise InputError(
                f"A safety filter needs a plant's own equations, and of {plant.simulator} there is "
                "only a fitted model, which guarantees nothing. Leave out safe=true."
            )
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
        self._observer = Observer(plant, self._horizon)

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
            state: None, or what the last call returned. The policy's part is passed on to it.
            episode_start: For each row, whether its memory is to be cleared. It is passed on too.
            deterministic: Passed on to the policy.

        Returns:
            The scaled action, or one for each row, and the state of the policy and the filter.
        """
        state, turn = state if isinstance(state, _State) else (state, None)
        asked, state = self.policy.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic
        )
        self._asked = checked_actions(asked, (*np.shape(observation)[:-1], len(self.plant.actions)))
        action, turn = super().predict(observation, turn, episode_start)
        return action, _State(state, turn)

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
        if rows is None:
            self._memories = [self._observer.new_memory() for _ in batch]
        for row in () if rows is None else rows:
            self._memories[row] = self._observer.new_memory()

    def _decide(self, batch: NDArray[Any]) -> NDArray[np.float32]:
        return self.correct(batch, self._asked.reshape(len(batch), -1)).astype(np.float32)

    def _filtered(self, observation: Array, asked: Array, memory: FilterMemory) -> Array:
        corrector, now = self._corrector, self._observer.situation(observation, memory)
        # The way out that was found earlier usually still serves, and then one simulation is all.
        plan, action = np.concatenate([asked[None], memory.plan[2:], memory.plan[-1:]]), asked
        commands = corrector.commanded(now, asked)
        if not corrector.is_safe(now, plan):
            plan = corrector.correct(now, plan)
            if np.abs(plan[0] - commands).max() > 1e-7:
                self.interventions += 1
                action = commands = plan[0]
        memory.plan = plan
        self._observer.expect(now, self.plant.actions.decode(commands), memory)
        return action
