"""What an MPC expects of the disturbances."""

from collections.abc import Callable, Mapping

import numpy as np

from water_envs import InputError, Plant, Values
from water_envs.errors import refuse_unknown
from water_envs.memory import remembers
from water_envs.plant.signals import Array


@remembers(observed="observed")
class DisturbanceModel:
    """Subclass this to tell `tuned-mpc` or `mppi` what to expect of the disturbances.

    Each episode, and each row of a batch, gets a new instance. As it stands, this class gives the
    plant's own `forecast`.

    Args:
        plant: The nominal plant.

    Attributes:
        plant: The nominal plant.
        observed: The latest observation, by name and in physical units.
    """

    def __init__(self, plant: Plant) -> None:
        self.plant = plant

    def observe(self, observed: Values) -> None:
        """Learn from an observation. It is called once in every step, before `forecast`.

        Args:
            observed: The observation, by name and in physical units.
        """
        self.observed = observed

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        """The disturbances by name, each as one number or as one for each step.

        Those that are left out are forecast as they would be without this model.

        Args:
            steps: How many steps to forecast, starting with the one about to be taken.
        """
        return self.plant.forecast(self.observed, steps)

    def caution(self, steps: int) -> float | Array:
        """How much to add to the option `margin`, as one number or one for each coming step.

        Args:
            steps: How many steps to give it for, starting with the one about to be taken.
        """
        return 0.0

    def parameters(self) -> Mapping[str, float]:
        """The present estimate of each parameter that the plant's `tuned-mpc` learns."""
        return {}


DisturbanceModelFactory = Callable[[Plant], DisturbanceModel]


@remembers(usual="_usual", own="_own")
class Overlaid(DisturbanceModel):
    """A user's model, with the plant's usual one for whatever it leaves out."""

    def __init__(self, usual: DisturbanceModel, own: DisturbanceModel) -> None:
        super().__init__(usual.plant)
        self._usual, self._own = usual, own

    def observe(self, observed: Values) -> None:
        for model in (self._usual, self._own):
            model.observed = observed
            model.observe(observed)

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        own, source = self._own.forecast(steps), f"{type(self._own).__name__}.forecast"
        if not isinstance(own, Mapping):
            raise InputError(f"{source} must give the disturbances by name, in a dictionary.")
        refuse_unknown(f"disturbance from {source}:", own, self.plant.disturbances.names)
        for name, values in own.items():
            if np.shape(values) not in ((), (steps,)) or not np.isfinite(values).all():
                raise InputError(
                    f"{source}({steps}) must give {name!r} as one finite number or {steps} of "
                    f"them, not {values!r:.60}."
                )
        return {**self._usual.forecast(steps), **own}

    def caution(self, steps: int) -> float | Array:
        return self._usual.caution(steps) + self._own.caution(steps)

    def parameters(self) -> Mapping[str, float]:
        usual, own = self._usual.parameters(), self._own.parameters()
        refuse_unknown("estimated parameter", own, usual)
        return {**usual, **own}
