"""A hybrid's wrapper: the agent's action is an offset on a classical controller."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from baselines.catalogue import build, entry
from baselines.controller import Controller
from baselines.offset_law import OffsetLaw, offset_signals_of
from water_envs import InputError, Plant
from water_envs.memory import remembers
from water_envs.wrappers.transforms import Rule, Scaled, checked_shares, within_bounds


@remembers(law="_law")
class Residual(Rule):
    """An action of ±1 offsets a signal of the controller by `max_offset` of its range."""

    kind = "residual"
    needs_every_step = True

    def __init__(
        self,
        plant: Plant,
        controller: str,
        max_offset: float | Sequence[float] = 0.5,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        law = build(controller, plant, **(options or {}))
        refusal = InputError(
            f"A residual cannot be put on {controller}. Take a classical controller: one that "
            "solves no optimisation and draws no random numbers."
        )
        if not isinstance(law, Controller):
            raise refusal
        try:
            self._law = OffsetLaw(law)
        except TypeError as error:
            raise refusal from error
        shares = checked_shares("max_offset", max_offset, offset_signals_of(law).names)
        # Every option is stored, so that tuning the baseline again changes no stored agent.
        every_option = {**entry(controller, plant).defaults(plant), **(options or {})}
        self.settings = {"controller": controller, "max_offset": shares, "options": every_option}
        self.controller = controller
        self.help = f"it learnt a residual on the controller {controller}"
        self.action_size, self._largest = len(shares), np.array(shares)

    def act(self, action: Scaled, unwrapped_observation: Scaled) -> Scaled:
        shares = self._largest * within_bounds(action)
        if action.ndim == 1:
            return self._law(unwrapped_observation[None], shares[None])[0]
        return self._law(unwrapped_observation, shares)

    def forget(self, rows: Any) -> None:
        self._law.forget(rows)
