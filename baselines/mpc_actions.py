"""`MpcActions`: an agent's action sets the weights, margin and set points of `tuned-mpc`."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from baselines.catalogue import build, entry
from baselines.mpc.planner import Planner
from baselines.options import canonical_options
from water_envs import InputError, Plant
from water_envs.core.task.randomising import checked_range
from water_envs.errors import refuse_unknown
from water_envs.memory import remembers
from water_envs.wrappers import RuledWrapper
from water_envs.wrappers.transforms import Rule, Scaled, within_bounds

_NAME = "tuned-mpc"
_WIDE = 10
"""A range whose high end is this many times its low end, or more, is spread logarithmically."""


@remembers(policy="policy", starts="_starts")
class MpcSettings(Rule):
    """The rule of `MpcActions`.

    Args:
        plant: The plant whose signals it works on.
        ranges: The low and the high end of each setting, in the order of the actions.
        **options: Those of `tuned-mpc`.
    """

    kind = "mpc_actions"
    needs_every_step = True
    controller = _NAME

    def __init__(self, plant: Plant, ranges: Mapping[str, Sequence[float]], **options: Any) -> None:
        if not isinstance(ranges, Mapping) or not ranges:
            raise InputError('Give a range for each setting by name, as in {"margin": (0, 0.1)}.')
        baseline = entry(_NAME, plant)
        if "steered" not in baseline.parts:
            raise InputError(f"Only a {_NAME} that baselines.tuned_mpc declares can be steered.")
        offered = [name for name in (*baseline.options, *baseline.parts) if name != "steered"]
        refuse_unknown(f"option of {_NAME}:", options, offered)
        ends = {name: list(checked_range(name, given)) for name, given in ranges.items()}
        # Every option is stored, so that tuning the baseline again changes no stored agent.
        self.settings = {"ranges": ends, **baseline.defaults(plant), **options}
        self._build(plant)
        self.help = f"it learnt to set the {', '.join(ends)} of {_NAME}"
        chosen = "".join(f", {name}={x!r}" for name, x in canonical_options(options).items())
        self.action_meaning = f"MpcActions(env, {json.dumps(ends)}{chosen})"
        self.action_size, (self._low, self._high) = len(ends), np.transpose(list(ends.values()))
        self._is_wide = (self._low > 0) & (self._high >= _WIDE * self._low)

    def _build(self, plant: Plant) -> None:
        options = dict(self.settings)
        policy = build(_NAME, plant, steered=options.pop("ranges"), **options)
        assert isinstance(policy, Planner)
        self._plant, self.policy, self._starts = plant, policy, np.array(True)

    def follow_episodes(self, steps: int) -> None:
        """The MPC tells the time, and the episode's end, from `elapsed` and the length."""
        if steps != (parameters := self._plant.parameters).steps:
            self._build(type(self._plant)(parameters.updated({"steps": steps})))

    def act(self, action: Scaled, unwrapped_observation: Scaled) -> Scaled:
        shares = (1 + within_bounds(np.atleast_2d(action)).astype(float)) / 2
        low, high, wide = self._low, self._high, self._is_wide
        values = low + shares * (high - low)
        values[:, wide] = low[wide] * (high[wide] / low[wide]) ** shares[:, wide]
        rows = [dict(zip(self.settings["ranges"], row, strict=True)) for row in values.tolist()]
        actions = self.policy.steer(np.atleast_2d(unwrapped_observation), rows, self._starts)
        self._starts = np.zeros(len(rows), dtype=bool)
        return actions if action.ndim > 1 else actions[0]

    def forget(self, rows: Any) -> None:
        if rows is None or not self._starts.ndim:
            self._starts = np.array(True)
        else:
            self._starts[rows] = True


class MpcActions(RuledWrapper):
    """An action sets some settings of `tuned-mpc`, which then drives the plant for one step.

    Observations and rewards stay the environment's own, so the reward is the true cost whatever
    weights the MPC is given. Each action runs from -1 to 1 over its range: evenly, or by equal
    factors if the range is positive and spans a factor of 10 or more. A changed action makes the
    MPC plan again, so put `ActionRepeat` outside to save time.

    Args:
        env: One of our environments, single or batch. Wrappers that change actions go outside.
        ranges: The low and the high end of each setting, in the order of the actions. A setting is
            `margin`, an observed set point, or a parameter of the plant's cost or equations.
        **options: Options of `tuned-mpc`, such as `horizon` or `terminal_cost`.
    """

    rule_class = MpcSettings
    rule: MpcSettings

    def __init__(self, env: Any, ranges: Mapping[str, Sequence[float]], **options: Any) -> None:
        super().__init__(env, ranges=ranges, **options)

    @property
    def plan(self) -> Any:
        """The MPC's last plan, as `policy.plan` gives it."""
        return self.rule.policy.plan
