"""Estimating a model's parameters from the errors of a filter's predictions."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass

import casadi as ca
import numpy as np

from baselines.mpc.estimation.filters import Estimate, FixedGainFilter, Innovation, Taken
from baselines.mpc.estimation.priors import Prior
from water_envs import Plant, Values
from water_envs.core.trace.buffered import Buffered
from water_envs.core.trace.model import PlantModel
from water_envs.memory import memory_record
from water_envs.plant.signals import Array

_NUDGE = 1e-5
"""The step of the finite differences, in spreads."""
_BIAS, _HIDDEN_BIAS = 0.02, 0.3
"""The usual steady error in a known input, and in a hidden one, as shares of half its range."""
_DRIFT = 1e-5
"""The share of its first doubt that a parameter regains in each step, since plants change."""
_MODEL_ERROR, _FIRST_ERROR = 0.3, 2.0
"""Even with exact sensors, a step tells an unknown to no better than this many spreads. The first
steps tell less, since the noise is not yet known."""
_OUTLIER = 3.0  # standard deviations
_WARM_UP, _NOISE_GAIN = 10, 0.05
_LEAST_NOISE = 1e-5
"""As a share of half a reading's range."""
_CLEAR, _FAINT = 4.0, 0.15
"""An effect within the noise counts only above these multiples of its jitter and the noise."""
_WHITE = 0.8
"""Errors whose roughness is at least this share of their variance are taken for a sensor's own."""


@memory_record("parameter estimate")
@dataclass
class ParameterEstimate:
    """What is known of the unknowns: the parameters, and then the offsets that the filter lacked.

    Each is counted from its nominal value, in spreads of its prior.
    """

    applied: Array
    """The parameters that the model uses."""
    mean: Array
    covariance: Array
    slopes: Array
    """Of the filter's estimate, with a column for each unknown."""
    noise: Array
    """The variance of each reading's prediction errors, besides what the unknowns explain."""
    roughness: Array
    """Half the variance of those errors' changes. It is their variance too, if they are white."""
    residuals: Array
    """Those errors in the last step."""
    effects: Array
    """The slopes of the predicted readings in the parameters, in the last two steps."""
    jitter: Array
    """The variance of those slopes that is due to noisy inputs."""
    steps: int = 0


class ParameterEstimator:
    """A recursive prediction-error method (Ljung and Söderström, 1983), beside any of our filters.

    It follows how the filter's predictions depend on each parameter, and regresses their errors on
    that. Steady offsets are fitted too, so that a meter's bias is not put down to a parameter. The
    noise is learnt from the errors. A parameter moves only in steps in which its effect stands out,
    since noisy inputs would otherwise pull it away while the plant is at rest.
    """

    def __init__(self, plant: Plant, priors: Mapping[str, Prior], filter_: FixedGainFilter) -> None:
        self._names, self._filter = tuple(priors), filter_
        self._nominal, self._spread, *bounds = np.array(list(map(astuple, priors.values()))).T
        self._bounds = [(bound - self._nominal) / self._spread for bound in bounds]
        self._least_noise = (_LEAST_NOISE * filter_.sensors.half_range) ** 2
        states = len(filter_.states)
        self._estimated = np.r_[: 2 * states, 2 * states + np.array(filter_.hidden, int)]
        spreads = _offset_spreads(plant) if filter_.has_offsets else np.zeros(states)
        offsets = np.diag(spreads)[:, spreads > 0]
        self._first_slopes = np.pad(offsets, ((states, len(filter_.hidden)), (len(priors), 0)))
        self.trials = 1 + self._first_slopes.shape[1]
        """The step is taken as it is, and then once with each unknown nudged."""
        self._nudges = _NUDGE * np.eye(self.trials, len(priors), k=-1)
        self._try_steps = Buffered(filter_.readings_function().map(self.trials))

    def start(self) -> ParameterEstimate:
        unknowns, shape = self.trials - 1, (len(self._least_noise), len(self._names))
        return ParameterEstimate(
            np.zeros(len(self._names)),
            np.zeros(unknowns),
            np.eye(unknowns),
            self._first_slopes.copy(),
            noise=np.zeros_like(self._least_noise),
            roughness=np.zeros_like(self._least_noise),
            residuals=np.zeros_like(self._least_noise),
            effects=np.zeros((2, *shape)),
            jitter=np.zeros(shape),
        )

    def values(self, known: ParameterEstimate) -> dict[str, float]:
        values = self._nominal + self._spread * known.applied
        return dict(zip(self._names, values.tolist(), strict=True))

    def trial_values(self, known: ParameterEstimate) -> dict[str, Array]:
        """Each parameter's value in each of the `trials`."""
        values = self._nominal + self._spread * (known.applied + self._nudges)
        return dict(zip(self._names, values.T, strict=True))

    def update(
        self,
        known: ParameterEstimate,
        estimate: Estimate,
        step: Taken,
        observed: Values,
        learnt: Array,
    ) -> None:
        """Update the filter's estimate and the parameters. `learnt` has a row for each trial."""
        given = estimate.state, estimate.offset, step.disturbance, step.action, step.previous
        inputs = np.hstack([np.concatenate(given)[None].repeat(self.trials, 0), learnt])
        inputs[1:, self._estimated] += _NUDGE * known.slopes.T
        (results,) = self._try_steps(inputs)
        slopes = (results[1:] - results[0]).T / _NUDGE

        innovation = self._filter.update(estimate, step, observed)
        if innovation is None or not np.isfinite(slopes.sum() + innovation.errors.sum()):
            known.slopes = np.zeros_like(known.slopes)
            return
        states, gain = len(estimate.state), innovation.gain
        known.slopes[:states], effects = slopes[:states], slopes[states:]
        known.slopes[: len(gain)] -= gain @ effects.take(innovation.fresh, axis=0)
        self._learn(known, innovation, effects)
        self._filter.shift(estimate, known.slopes @ self._apply(known))

    def _learn(self, known: ParameterEstimate, innovation: Innovation, effects: Array) -> None:
        """A Kalman filter's update of the unknowns, one reading at a time."""
        count, (last, before) = len(self._names), known.effects
        now, known.steps = effects[:, :count], known.steps + 1
        share = max(_NOISE_GAIN, 1 / known.steps)
        coarseness = max(_MODEL_ERROR, _FIRST_ERROR / known.steps)

        def smoothed(variance: Array, sample: Array, least: Array) -> Array:
            if known.steps > _WARM_UP:
                sample = np.minimum(sample, _OUTLIER**2 * (variance + least))
            return variance + share * (sample - variance)

        bend = (now - 2 * last + before) ** 2 * (self._filter.noise_gain / 2 * (known.steps > 2))
        known.jitter = smoothed(known.jitter, bend, self._least_noise[:, None])
        known.effects = np.array([now, last])
        for i in range(count):
            known.covariance[i, i] += _DRIFT * (1 - known.covariance[i, i])
        for i, error in zip(innovation.fresh, innovation.errors, strict=True):
            effect, floor, rough = effects[i].copy(), self._least_noise[i], known.roughness[i]
            # At first, errors that persist are put down to the unknowns.
            noise = floor + (known.noise[i] if known.steps > _WARM_UP else rough)
            residual = error + now[i] @ known.applied - effect @ known.mean
            effect[:count] *= now[i] ** 2 > _least_effect(noise, rough, known.jitter[i])
            variance = noise + (residual / _OUTLIER) ** 2 + coarseness**2 * (effect @ effect)
            shared = known.covariance @ effect
            total = variance + effect @ shared
            known.mean += shared * (residual / total)
            known.covariance -= shared[:, None] * (shared / total)
            left = variance / total
            known.noise[i] = smoothed(known.noise[i], left * residual**2, floor)
            change = residual - known.residuals[i]
            known.roughness[i] = smoothed(rough, left * change**2 / 2, floor)
            known.residuals[i] = left * residual

    def _apply(self, known: ParameterEstimate) -> Array:
        """Move the model's parameters, and hand any clear offset on. Gives those changes."""
        count, (low, high) = len(self._names), self._bounds
        mean, variance = known.mean, known.covariance.diagonal()
        mean[:count] = np.minimum(np.maximum(mean[:count], low), high)
        surprise = mean**2 / variance
        change = mean * (surprise > _OUTLIER**2)
        mean[count:] -= change[count:]
        # The odds that a nominal value is right start even, and follow the Savage-Dickey ratio.
        applied = mean[:count] / (1 + np.exp(-surprise[:count] / 2) / np.sqrt(variance[:count]))
        change[:count], known.applied = applied - known.applied, applied
        return change


def _least_effect(noise: float, roughness: float, jitter: Array) -> Array:
    """The square of the least effect to learn from. Errors that persist may be an input's."""
    persisting = _OUTLIER * (_WHITE * noise - roughness)
    return np.minimum(np.maximum(_CLEAR**2 * jitter, max(_FAINT**2 * noise, persisting)), noise)


def _offset_spreads(plant: Plant) -> Array:
    """The usual steady error in each state's step, which the biases of its inputs give."""
    model = PlantModel(plant)
    point, (state, *inputs) = model.operating_point, model.transition.sx_in()
    slopes = ca.jacobian(model.transition(state, *inputs), ca.vertcat(*inputs))
    at = ca.Function("slopes", [state, *inputs], [slopes])(*astuple(point)).full()
    shares = np.where(np.isin(plant.disturbances.names, plant.observed), _BIAS, _HIDDEN_BIAS)
    biases = np.append(_BIAS * plant.actions.half_range, shares * plant.disturbances.half_range)
    return np.linalg.norm(np.nan_to_num(at, posinf=0, neginf=0) * biases, axis=1)
