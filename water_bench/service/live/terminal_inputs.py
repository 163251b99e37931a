"""The observations that only a plant's terminal cost reads, which no sensor gives."""

from collections.abc import Collection, Mapping

import casadi as ca

from water_envs import Episode, Plant
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import column
from water_envs.memory import remembers


@remembers(values="_values", samples="_samples")
class TerminalInputs:
    """Values for the observations that only the terminal cost reads, if the user gives none.

    An input that `Plant.restarted` takes from the starting state follows the state at the takeover.
    An input in `Plant.running_means` is a mean over about an episode's length. As in an episode, a
    mean is never below zero, since a planner cannot value what is stored at a negative price.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        model = PlantModel(plant)
        (state, _, _, disturbance), moved = model.step.inputs, model.step.moved
        stepped = column([moved.state, moved.outputs, moved.cost])
        terminal = model.terminal_cost(state, disturbance)
        self.names = tuple(
            name
            for name, symbol in zip(plant.disturbances.names, disturbance.elements(), strict=True)
            if name in plant.observations.names
            and ca.depends_on(terminal, symbol)
            and not ca.depends_on(stepped, symbol)
        )
        self._values: dict[str, float] = {}
        self._samples = 0

    def sources(self, read: Collection[str]) -> tuple[str, ...]:
        """The readings from which the inputs among `read` are worked out."""
        used = [name for name in self.names if name in read]
        means = (source for name, source in self._plant.running_means.items() if name in used)
        return (*self._plant.states.names, *means) if used else ()

    def update(self, readings: Mapping[str, float], *, taking_over: bool) -> dict[str, float]:
        """Take in a step's readings, and give the inputs that are known by now."""
        if taking_over and self.names:
            state = {name: readings[name] for name in self._plant.states.names if name in readings}
            started = self._plant.restarted(Episode(state, {}), state).disturbances
            self._values |= {name: started[name] for name in self.names if name in started}  # type: ignore[misc]
        self._samples = min(self._samples + 1, self._plant.parameters.steps)
        means = self._plant.running_means
        for name, source in means.items():
            if name in self.names and (now := readings.get(source)) is not None:
                mean = self._values.get(name, now)
                self._values[name] = mean + (now - mean) / self._samples
        return {name: max(x, 0.0) if name in means else x for name, x in self._values.items()}
