"""The paper's three MPCs, which predict by the response to a step in the airflow."""

from collections.abc import Callable
from functools import partial

import numpy as np

from baselines.nitrification.dmc import DynamicMatrixControl, Objective, step_response
from baselines.nitrification.dmc_objectives import LeastInput, SquaredError, SquaredExcess
from water_envs import Plant
from water_envs.nitrification.kinetics import steady_state
from water_envs.nitrification.scenarios import CONDUCTIVITIES, INFLUENTS, MEASURED
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

_TEST_STEP = 100 / 168  # of the steady airflow
_MG_PER_G = 1000
LONGEST_HORIZON = 300  # steps


def tracking_mpc(plant: Plant, *, horizon: int = 20, moves: int = 3) -> DynamicMatrixControl:
    """The tracking MPC of equation 4."""
    return _controller(plant, *_checked(horizon, moves), SquaredError)


def discharge_mpc(
    plant: Plant, *, horizon: int = 20, moves: int = 3, air_weight: float = 0.03
) -> DynamicMatrixControl:
    """Least discharge (equation 5). `air_weight` is per g/s; the environment's price is 30."""
    horizon, moves = _checked(horizon, moves)
    weight = checked_number("air_weight", air_weight, above=0) / _MG_PER_G
    prices = weight * _full_airflows(plant, horizon, moves)
    return _controller(plant, horizon, moves, partial(SquaredExcess, prices=prices))


def least_air_mpc(
    plant: Plant, *, horizon: int = 20, moves: int = 3, penalty: float = 1e6
) -> DynamicMatrixControl:
    """Least air (equation 6), with soft limits. `penalty` is in mg of air per µS/cm over."""
    horizon, moves = _checked(horizon, moves)
    objective = partial(
        LeastInput,
        prices=plant.parameters.step * _full_airflows(plant, horizon, moves),
        limited=sorted({*range(moves), horizon - 1}),
        penalty=checked_number("penalty", penalty, at_least=0),
    )
    return _controller(plant, horizon, moves, objective)


def _checked(horizon: int, moves: int) -> tuple[int, int]:
    horizon = checked_number("horizon", horizon, whole=True, at_least=1, at_most=LONGEST_HORIZON)
    return horizon, checked_number("moves", moves, whole=True, at_least=1, at_most=horizon)


def _full_airflows(plant: Plant, horizon: int, moves: int) -> Array:
    """What each input at its largest adds to the sum of airflows in equations 5 and 6."""
    counts = np.ones(moves)
    counts[-1] += horizon - moves + 1
    return counts * plant.parameters.max_airflow


def _controller(
    plant: Plant, horizon: int, moves: int, objective: Callable[[Array], Objective]
) -> DynamicMatrixControl:
    p = plant.parameters
    steady = steady_state(p, p.steady_airflow)
    response = step_response(
        plant,
        MEASURED,
        state=plant.states.stack(
            {**dict.fromkeys(CONDUCTIVITIES, p.setpoint), "oxygen": steady.oxygen}
        ),
        action=p.steady_airflow,
        disturbance=np.full(len(INFLUENTS), steady.influent),
        size=_TEST_STEP * p.steady_airflow,
        most_steps=p.steps + horizon,
    )
    return DynamicMatrixControl(plant, MEASURED, p.setpoint, response, horizon, moves, objective)
