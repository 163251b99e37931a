"""A first control task for an identified model: where it starts, what it holds, at what cost."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from baselines.identification.limits import bounds
from baselines.identification.model import Model
from baselines.identification.record import Record
from baselines.identification.response import jacobian
from baselines.identification.result import Identification
from baselines.identification.validation import Prediction
from water_envs import InputError
from water_envs.errors import refuse_unknown
from water_envs.plant.signals import Array
from water_envs.plant_file.schema import FORMAT, KIND, NAME, RESERVED
from water_envs.plant_file.terms import library

_SETPOINT_SWING = 0.25  # of the logged range, either way
_FAIR_EFFECT = 1 / 3
"""An action controls only a state that it moves this much, beside the one that it moves most."""
_VARIATION = (0.1, 0.9)  # quantiles of the log
_UPSET = (0.02, 0.15)  # of the logged range
_MOST_STEPS_IN_RESPONSE = 60
_STEPS_IN_COARSE_RESPONSE = 30
_HOLD_IN_TIME_CONSTANTS = 3
_LEAST_HOLD_IN_STEPS = 20
_HOLDS = 4
# Each is the cost of one step in which the error, the move or the excess is the logged range.
_ERROR_COST, _MOVE_COST, _LIMIT_COST = 100, 10, 1000
_SUFFIX = re.compile(r"_(setpoint|upset|arrived|pending_\d+|limit|move|(low|high)_margin)$")


def better_model(result: Identification[Model]) -> tuple[Model, Prediction]:
    """The sparse model, unless the linear one predicts clearly better."""
    assert result.logged is not None
    sizes = np.nanstd(result.logged.x, axis=0)

    def error(prediction: Prediction) -> float:
        total = np.linalg.norm(list(prediction.rmse.values()) / sizes)
        return float(np.nan_to_num(total, nan=np.inf))

    if error(result.prediction) > max(1.1 * error(result.linear_prediction), 1e-3):
        return result.linear, result.linear_prediction
    return result.model, result.prediction


def draft(
    result: Identification[Model],
    disturbances: Collection[str],
    units: Mapping[str, str | None],
    columns: Mapping[str, str],
) -> dict[str, Any]:
    """The entries of a plant file."""
    (model, prediction), log = better_model(result), result.logged
    assert log is not None
    refuse_unknown("input to take as a disturbance:", disturbances, model.inputs)
    everything, count = (*model.states, *model.inputs), len(model.states)
    acting = [i for i, name in enumerate(model.inputs, count) if name not in disturbances]
    table = np.hstack([log.x, log.u])
    floor, ceiling = bounds(result.method.limits, everything)
    low, high = np.maximum(np.nanmin(table, 0), floor), np.minimum(np.nanmax(table, 0), ceiling)
    span = high - low

    start = _steady_state(model, table, low, high, acting, range(min(count, len(acting))))
    slopes = jacobian(model, start) * span / span[:count, None]
    own, driven = slopes[:, :count], slopes[:, acting]
    lag = _time_constant(own, driven, log)
    effects = _step_responses(own, driven, lag)
    controls = _paired_loops(effects)
    if not controls:
        raise InputError(
            f"No input that a controller could set appears in the equations:\n{model}\nGive a log "
            "in which one changes more, name it in --inputs, and leave it out of --disturbances."
        )
    start = _steady_state(model, table, low, high, acting, controls.values())
    longest = max(model.delays.values(), default=0.0)
    step = _step(log.usual_step(), lag + longest, model.delays.values())
    hold = max(_LEAST_HOLD_IN_STEPS, round((longest + _HOLD_IN_TIME_CONSTANTS * lag) / step))

    names = _signal_names(everything)
    renamed = {
        old.name: new.name
        for old, new in zip(
            library(model.states, model.inputs), library(names[:count], names[count:]), strict=True
        )
    }

    def rounded(i: int, *values: float) -> Any:
        """To a ten-thousandth of the signal's range."""
        return [round(float(value), 4 - int(np.floor(np.log10(span[i])))) for value in values]

    def common(i: int) -> dict[str, Any]:
        return {
            "column": columns.get(everything[i], everything[i]),
            "unit": units.get(everything[i]) or "-",
            "logged": rounded(i, low[i], high[i]),
            "range": rounded(i, low[i], high[i]),
            "start": rounded(i, start[i])[0],
        }

    def state(i: int, name: str) -> dict[str, Any]:
        entries, noise = common(i), result.method.noise[name]
        if i in controls.values():
            swing = span[i] * min(_SETPOINT_SWING, effects[i].sum() / 2)
            ends = np.clip([start[i] - swing, start[i] + swing], low[i], high[i])
            entries["setpoint"] = rounded(i, *ends)
            entries["weight"] = _short(_ERROR_COST / span[i] ** 2)
        entries |= {"limits": entries["logged"], "limit_weight": _short(_LIMIT_COST / span[i])}
        if np.isfinite([floor[i], ceiling[i]]).any():
            entries["stops"] = rounded(i, floor[i], ceiling[i])
        # What the model fails to predict, beyond the noise, is put down to upsets.
        unexplained = np.sqrt(np.fmax(prediction.rmse[name] ** 2 - noise**2, 0))
        upset = np.clip(unexplained, *(span[i] * np.array(_UPSET))) * max(1 / lag, -own[i, i])
        rate = {renamed[term]: c for term, c in model.coefficients[name].items()}
        return entries | {"noise": _short(noise), "upset": _short(upset), "rate": rate}

    def driver(i: int) -> dict[str, Any]:
        entries = common(i) | {"delay": model.delays.get(everything[i], 0.0)}
        if i not in acting:
            return entries | {"varies": rounded(i, *np.nanquantile(table[:, i], _VARIATION))}
        if acting.index(i) in controls:
            entries["controls"] = names[controls[acting.index(i)]]
        return entries | {"move_weight": _short(_MOVE_COST / span[i] ** 2)}

    return {
        "format": FORMAT,
        "kind": KIND,
        "time_unit": model.time_unit,
        "step": step,
        "steps": _HOLDS * hold,
        "hold": float(f"{hold * step:.9g}"),
        "states": {names[i]: state(i, name) for i, name in enumerate(model.states)},
        "actions": {names[i]: driver(i) for i in acting},
        "disturbances": {names[i]: driver(i) for i in range(count, len(names)) if i not in acting},
    }


def _steady_state(
    model: Model, table: Array, low: Array, high: Array, acting: list[int], held: Iterable[int]
) -> Array:
    """States and inputs at which the model rests, with the `held` states in mid-range."""
    from scipy.optimize import least_squares

    count, span, rates = len(model.states), high - low, model.rates()
    wanted, pull = (np.nanmedian(table, axis=0) - low) / span, np.ones(len(low))
    pull[:count] = pull[acting] = 1e-3
    for state in held:
        wanted[state], pull[state] = 0.5, 1.0
    usual = np.abs(jacobian(model, low + span * wanted)) @ span

    def residuals(shares: Array) -> Array:
        moving = rates(*np.split(low + span * shares, [count])).full().ravel()
        return np.append(100 * moving / np.where(usual > 0, usual, 1), pull * (shares - wanted))

    return low + span * least_squares(residuals, np.clip(wanted, 0, 1), bounds=(0, 1)).x


def _time_constant(own: Array, driven: Array, log: Record) -> float:
    """The slowest time constant. For an integrator, twice the time to cross its range."""
    pushes = np.abs(driven).max(axis=1, initial=0)
    slowest = max(
        np.abs(np.linalg.eigvals(own)).min(),
        min(pushes[pushes > 0], default=0) / 2,
        4 / np.ptp(log.time),
    )
    return float(1 / slowest)


def _step_responses(own: Array, driven: Array, lag: float) -> Array:
    """The share of its range that each state (rows) moves in `lag`, for each action's range."""
    from scipy.linalg import expm

    count, actions = driven.shape
    whole = np.vstack([np.hstack([own, driven]), np.zeros((actions, count + actions))])
    return np.abs(expm(whole * lag)[:count, count:])


def _paired_loops(effects: Array) -> dict[int, int]:
    """The state that each action controls: the first states that move well, paired by effect."""
    from scipy.optimize import linear_sum_assignment

    moved = effects > np.maximum(_FAIR_EFFECT * effects.max(axis=0), 1e-3)
    chosen = np.flatnonzero(moved.any(axis=1))[: moved.any(axis=0).sum()]
    rows, columns = linear_sum_assignment(-np.log(effects[chosen] + 1e-12))
    pairs = zip(columns.tolist(), chosen[rows].tolist(), strict=True)
    return {action: state for action, state in pairs if effects[state, action] > 1e-3}


def _step(logged: float, response: float, delays: Iterable[float]) -> float:
    """The log's step, or if that is needlessly short a multiple that suits the dead times."""
    rows = response / logged
    multiples: Array = np.ones(1)
    if rows > _MOST_STEPS_IN_RESPONSE:
        least, most = np.ceil(rows / _MOST_STEPS_IN_RESPONSE), rows / _STEPS_IN_COARSE_RESPONSE
        multiples = np.arange(least, max(least, most) // 1 + 1)
    steps = logged * multiples
    off = sum((np.abs(d - steps * np.rint(d / steps)) / d for d in delays), np.zeros(len(steps)))
    return float(f"{steps[np.argmin(off.round(6))]:.9g}")


def _signal_names(given: Iterable[str]) -> list[str]:
    """Names that work as keywords and in exported code. The columns keep their own text."""
    names: list[str] = []
    for text in given:
        plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
        name = re.sub(r"\W+", "_", plain).strip("_")[:50]
        name = name if NAME.fullmatch(name) else f"signal_{name}".rstrip("_")
        stem, number = name, 1
        while name in (*names, *RESERVED) or _SUFFIX.search(name):
            name, number = f"{stem}_{number}", number + 1
        names.append(name)
    return names


def _short(value: float) -> float:
    return float(f"{value:.3g}")
