"""`triggers`: the classical way to run pumps, by on and off levels that are tuned on the twin."""

import numpy as np

from baselines.controller import RowController
from baselines.network.trigger_levels import HOURS_A_DAY, Levels, price_bands, switched
from baselines.network.trigger_tuning import tuned
from water_envs.network.plant import NetworkPlant
from water_envs.plant.signals import Array


class Triggers(RowController):
    """Looks at the tanks once an hour. It keeps nothing, since the last actions are observed."""

    plant: NetworkPlant

    def __init__(self, plant: NetworkPlant) -> None:
        super().__init__(plant)
        self._levels = Levels._make(each[None] for each in tuned(plant))

    def start_row(self, observation: Array) -> None:
        return None

    def act_row(self, observation: Array, memory: None) -> Array:
        plant, states = self.plant, self.plant.states
        observed = plant.observations.named(observation)
        shares = [(observed[s.name] - s.low) / (s.high - s.low) for s in states]
        previous = [observed[name] > 0.5 for name in plant.actions.names]
        bands = price_bands(plant, plant.forecast(observed, HOURS_A_DAY))
        now = (np.array(each)[None, :, None] for each in (shares, previous))
        return 1.0 * switched(self._levels, *now, bands[:, None]).ravel()  # type: ignore[call-arg]

    def _has_memory(self) -> bool:
        return False
