"""A simulated step test of the nominal plant, read as a first-order lag with a dead time."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from water_envs import InputError, Plant, Signal
from water_envs.core.trace.buffered import Buffered
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import column
from water_envs.plant.signals import Array

_STEP_SHARE = 0.05
"""The step, as a share of its signal's range."""
_FAR_SHARE = 0.15
"""The test ends once the measurement has moved this share of its range, well short of a limit."""
_FEWEST_STEPS, _MOST_STEPS = 500, 10_000
_NO_RESPONSE_SHARE = 1e-9


@dataclass(frozen=True)
class Response:
    """A step response: it starts after `dead_steps` at `slope`, and settles with `lag_steps`.

    `slope` is in the measurement's unit in a step, for one unit of the input. An integrating
    process has a lag far longer than the test.
    """

    slope: float
    lag_steps: float
    dead_steps: float

    def after(self, steps: float | Array) -> Array:
        """The change that one unit of input has made, `steps` after the dead time."""
        return -self.slope * self.lag_steps * np.expm1(-np.maximum(steps, 0) / self.lag_steps)


def step_response(plant: Plant, stepped: str, measure: str) -> Response:
    """How a measurement answers a step in an action or a disturbance, from the nominal start."""
    signal = plant.signals[stepped]
    if stepped not in (*plant.actions.names, *plant.disturbances.names):
        raise InputError(f"{stepped} is not a disturbance, so give its feedforward_gain.")
    model = PlantModel(plant)
    start = {**model.start, **model.first_disturbances}
    size = _step_size(signal, start[stepped])
    changes = _record(plant, start, stepped, size, measure)
    width = plant.signals[measure].high - plant.signals[measure].low
    if not np.isfinite(changes).all() or np.abs(changes).max() < _NO_RESPONSE_SHARE * width:
        raise InputError(
            f"In a step test, {measure} does not respond to {stepped}, so no settings follow from "
            "it. Check the pairing. If the actuator is on or off, declare its levels."
        )
    return _fit(changes / size)


def _step_size(signal: Signal, start: float) -> float:
    """A step towards the middle of the range, or to the next level if there are levels."""
    up = start <= (signal.low + signal.high) / 2
    if signal.levels is None:
        return _STEP_SHARE * (signal.high - signal.low) * (1 if up else -1)
    here = signal.levels.index(start)
    up = here == 0 or (up and here < len(signal.levels) - 1)
    return signal.levels[here + (1 if up else -1)] - start


def _record(
    plant: Plant, start: dict[str, float], stepped: str, size: float, measure: str
) -> Array:
    """The measurement's change after each step. Any drift at the start is cancelled throughout."""
    groups = (plant.states, plant.actions, plant.actions, plant.disturbances)
    trace = PlantModel(plant).relaxed_step
    moved = trace.moved
    results = (*plant.states.names, *plant.outputs.names)
    if measure not in results:
        raise InputError(f"No actuator moves {measure}. Measure one of: {', '.join(results)}.")
    read = column([moved.state, moved.outputs])[results.index(measure)]
    step = Buffered(ca.Function("step", list(trace.inputs), [moved.state, moved.applied, read]))

    state, _, previous, _ = usual = [np.array([start[n] for n in g.names]) for g in groups]
    following, _, (rest,) = (result.copy() for result in step(*usual))
    drift = following - state
    action, disturbance = (
        np.array([start[name] + size * (name == stepped) for name in group.names])
        for group in (plant.actions, plant.disturbances)
    )
    far = _FAR_SHARE * (plant.signals[measure].high - plant.signals[measure].low)
    longest = len(plant.delay_states) + np.clip(plant.parameters.steps, _FEWEST_STEPS, _MOST_STEPS)
    changes: list[float] = []
    while len(changes) < longest and (len(changes) < 3 or abs(changes[-3]) < far):
        following, applied, (reading,) = step(state, action, previous, disturbance)
        state, previous = following - drift, applied.copy()
        changes.append(reading - rest)
    return np.array(changes)


def _fit(changes: Array) -> Response:
    from scipy.optimize import least_squares

    steps = np.arange(1.0, len(changes) + 1)
    scaled = changes / np.abs(changes).max()

    def response(point: Array) -> Response:
        lag, dead = float(np.exp(point[0])), float(point[1])
        shape = Response(1.0, lag, dead).after(steps - dead)
        return Response(float(shape @ changes / (shape @ shape)), lag, dead)

    def misfit(point: Array) -> Array:
        fitted = response(point)
        return fitted.after(steps - fitted.dead_steps) / np.abs(changes).max() - scaled

    # A first guess by the two-point method, from when the response passes 28% and 63%.
    early, late = (steps[np.argmax(np.abs(scaled) >= share)] for share in (0.283, 0.632))
    lag = max(1.5 * (late - early), 0.1)
    latest = len(steps) - 1.5
    guess = (np.log(lag), np.clip(late - lag - 0.5, 0.25, latest))
    bounds = ((np.log(0.01), 0.0), (np.log(1e4 * len(steps)), latest))
    return response(least_squares(misfit, guess, bounds=bounds, gtol=1e-12).x)
