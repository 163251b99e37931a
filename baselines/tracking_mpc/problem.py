"""The standard tracking problem, as its back ends take it.

It minimises Σ Q·(state − set point)² + R·(move)² + a linear penalty outside the state limits, over
the predicted states 1 to N, with the present set point and disturbance held.
"""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import casadi as ca

from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

Form = Literal["linear", "successive", "nonlinear"]
MOST_PLANNED = {"linear": 1000, "successive": 600, "nonlinear": 600}
"""Steps of the horizon times actions. Memory grows with the square of that."""


@dataclass(frozen=True)
class TrackingProblem:
    """A tracking problem. By `form`, its model is affine, relinearised, or nonlinear."""

    model: ca.Function
    form: Form
    horizon: int
    state_weights: Array
    move_weights: Array
    state_limits: tuple[Array, Array]
    action_limits: tuple[Array, Array]
    limit_weight: float

    def __post_init__(self) -> None:
        longest = MOST_PLANNED[self.form] // len(self.move_weights)
        checked_number("horizon", self.horizon, at_most=longest)


class TrackingSolver(Protocol):
    def solve(self, given: Array, memory: Any) -> Array | None:
        """The first action, or None on failure.

        `given` is the state, the last action, the disturbance and the set point, end to end.
        `memory` is a row's dictionary for warm starts.
        """
