"""The standard tracking problem, as its back ends take it.

It minimises Σ Q·(state − set point)² + R·(move)² + a linear penalty outside the state limits, over
the predicted states 1 to N, with the present set point and disturbance held.
"""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import casadi as ca

from water_envs.core.signals import Array

Form = Literal["linear", "successive", "nonlinear"]


@dataclass(frozen=True)
class TrackingProblem:
    """`form` says that the model is affine, or is to be linearised at every step, or neither."""

    model: ca.Function
    form: Form
    horizon: int
    state_weights: Array
    move_weights: Array
    state_limits: tuple[Array, Array]
    action_limits: tuple[Array, Array]
    limit_weight: float


class TrackingSolver(Protocol):
    def solve(self, given: Array, memory: Any) -> Array | None:
        """The first action, or None on failure.

        `given` is the state, the last action, the disturbance and the set point, end to end.
        `memory` is a row's dictionary for warm starts.
        """
