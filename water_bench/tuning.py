"""Searching a controller's options for the least cost on validation episodes."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from baselines.baseline import Budget, Span
from baselines.catalogue import BY_LOOP, build, catalogue, refuse_unsuited
from water_bench.leaderboard.rank.comparison import Scores, compare
from water_bench.leaderboard.records import Comparison
from water_bench.scoring.policy_names import split_options, with_options
from water_bench.scoring.setting import Setting
from water_bench.size_limits import MOST_COMPARED_EPISODES, MOST_TRIALS, checked_count
from water_envs import InputError, Plant, seeds
from water_envs.errors import refuse_unknown
from water_envs.files import StrPath
from water_envs.plant.base import step_seconds
from water_envs.plant.signals import Array
from water_envs.rollout import batch_costs

_EXPLORING_SHARE = 0.3
_SIMPLEX_SIZE = 0.15


@dataclass(frozen=True)
class Tuning:
    """What `tune` found.

    Attributes:
        policy: The controller with its options, as `evaluate` and the command line take it.
        options: The fixed and the tuned options, as `baselines.make` takes them.
        costs_before: The mean cost with the default options, one for each scenario tuned on.
        costs_after: The mean cost with the tuned options, likewise.
        trials: How many sets of options were tried.
        budget: The `simulator_steps` and `cpu_seconds` that the search took.
        comparisons: For each scenario, the tuned options against the default ones, on as many
            validation episodes again. The costs above flatter the tuning, since it chose by them.
        plant_seconds: The plant time of the budget's steps, in s.
    """

    policy: str
    options: dict[str, Any]
    costs_before: list[float]
    costs_after: list[float]
    trials: int
    budget: Budget
    comparisons: list[Comparison] = field(default_factory=list)
    plant_seconds: float = 0.0


class _Coordinate(NamedTuple):
    """One number to search for. An option that takes a list has several, which are `listed`."""

    option: str
    span: Span
    start: float | None
    listed: bool


class _OutOfTrials(Exception):
    pass


def tune(
    env_id: StrPath,
    policy: str,
    *,
    options: Mapping[str, Any] | None = None,
    episodes: int = 10,
    trials: int = 60,
    **keywords: Any,
) -> Tuning:
    """Search a controller's options for the least mean cost on validation episodes.

    Args:
        env_id: An environment's id, "module:id", or a plant file.
        policy: A baseline's name. Options given as in "pipp,guard_steps=2" stay fixed.
        options: More options to keep fixed, by name.
        episodes: How many validation episodes each trial runs.
        trials: The most sets of options to try.
        **keywords: As for `gym.make`: `scenario`, `parameters`, `data`, `split` and `randomise`.
            With recorded data, `split` is "validation" unless given.

    Returns:
        The best options found, with the costs before and after.
    """
    if not isinstance(policy, str):
        raise InputError(
            "Give the controller by its name. To tune one of your own, add it with "
            "baselines.register, and give its `tunable` spans there."
        )
    name, fixed = split_options(policy)
    setting = Setting.of(env_id, **keywords)
    return search([setting], name, {**fixed, **(options or {})}, episodes=episodes, trials=trials)


def search(
    settings: Sequence[Setting],
    name: str,
    fixed: Mapping[str, Any],
    *,
    episodes: int,
    trials: int,
    on_trial: Callable[[], object] = lambda: None,
) -> Tuning:
    """Try the defaults, then points spread over the spans, then Nelder-Mead from the best.

    With several settings, each counts by its cost relative to that of the defaults.
    """
    from scipy.optimize import minimize
    from scipy.stats import qmc

    began = time.process_time()
    trials = checked_count("trials", trials, MOST_TRIALS, least=2)
    episodes = checked_count("episodes", episodes, MOST_COMPARED_EPISODES)
    envs = [setting.for_tuning().make_batch(episodes) for setting in settings]
    coordinates = _coordinates(name, envs[0].plant, fixed)
    spans, start = [c.span for c in coordinates], tuple(c.start for c in coordinates)
    tried: dict[tuple[Any, ...], Array] = {}

    def relative_cost(values: tuple[Any, ...]) -> float:
        if values not in tried:
            if len(tried) == trials:
                raise _OutOfTrials
            options = {**fixed, **_options(coordinates, values)}
            tried[values] = np.array([
                batch_costs(env, build(name, env.plant, **options), seeds.VALIDATION).mean()
                for env in envs
            ])  # fmt: skip
            on_trial()
        return float(np.mean(tried[values] / np.maximum(np.abs(tried[start]), 1e-300)))

    def at(point: Array) -> float:
        return relative_cost(tuple(map(_value, spans, point.tolist())))

    try:
        relative_cost(start)
        for point in qmc.Halton(len(spans), rng=0).random(int(_EXPLORING_SHARE * trials)):
            at(point)
        best = np.array(list(map(_position, spans, min(tried, key=relative_cost))))
        inward = np.where(best < 0.5, _SIMPLEX_SIZE, -_SIMPLEX_SIZE)
        simplex = np.vstack([best, best + np.diag(inward)])
        stopping = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-5}
        minimize(at, best, method="Nelder-Mead", bounds=[(0, 1)] * len(spans), options=stopping)
    except _OutOfTrials:
        pass
    chosen = min(tried, key=relative_cost)
    steps = [len(tried) * episodes * env.plant.parameters.steps for env in envs]
    best_options = {**fixed, **_options(coordinates, chosen)}
    budget = Budget(sum(steps), round(time.process_time() - began, 1))
    rivals = best_options, {**fixed, **_options(coordinates, start)}
    return Tuning(
        with_options(name, best_options),
        best_options,
        tried[start].tolist(),
        tried[chosen].tolist(),
        len(tried),
        budget,
        [_on_new_episodes(env, name, *rivals) for env in envs],
        sum(count * step_seconds(env.plant) for count, env in zip(steps, envs, strict=True)),
    )


def _on_new_episodes(
    env: Any, name: str, tuned: Mapping[str, Any], defaults: Mapping[str, Any]
) -> Comparison:
    seed = seeds.VALIDATION + env.num_envs
    after, before = (
        Scores(name, batch_costs(env, build(name, env.plant, **options), seed)[None])
        for options in (tuned, defaults)
    )
    comparison = compare(after, before)
    if env.task.dataset is None:
        return comparison
    why = "These episodes are of the dates that were tuned on. For a verdict, rank on others."
    return replace(
        comparison, verdict="undecided", interval=None, verdict_interval=None, too_few=why
    )


def _coordinates(name: str, plant: Plant, fixed: Mapping[str, Any]) -> list[_Coordinate]:
    refuse_unsuited(name, plant)
    offered = BY_LOOP | catalogue(plant)
    refuse_unknown("controller to tune", [name], [n for n in offered if offered[n].tunable])
    baseline = offered[name]
    refuse_unknown(f"option of {name}:", fixed, [*baseline.options, *baseline.parts])
    defaults, coordinates = baseline.defaults(plant), []
    for option, spans in baseline.spans(plant, fixed).items():
        if option in fixed:
            continue
        for i, span in enumerate(spans if isinstance(spans, tuple) else [spans]):
            default = defaults[option][i] if np.ndim(defaults[option]) else defaults[option]
            start = default if span.start is None else span.start
            coordinates.append(_Coordinate(option, span, start, isinstance(spans, tuple)))
    if not coordinates:
        raise InputError(f"Every option of {name} that can be tuned is fixed. Leave some out.")
    return coordinates


def _options(coordinates: Sequence[_Coordinate], values: Sequence[Any]) -> dict[str, Any]:
    """The options that the values stand for. None leaves an option to the controller."""
    options: dict[str, Any] = {}
    for coordinate, value in zip(coordinates, values, strict=True):
        if value is not None and coordinate.listed:
            options.setdefault(coordinate.option, []).append(value)
        elif value is not None:
            options[coordinate.option] = value
    return options


def _value(span: Span, position: float) -> float:
    """The value at a position from 0 to 1, rounded so that what is printed is what was scored."""
    if span.log:
        value = span.low * (span.high / span.low) ** position
    else:
        value = span.low + (span.high - span.low) * position
    return round(value) if span.whole else float(f"{value:.4g}")


def _position(span: Span, value: float | None) -> float:
    if value is None:
        return 0.5
    value = min(max(value, span.low), span.high)
    if span.log:
        return float(np.log(value / span.low) / np.log(span.high / span.low))
    return (value - span.low) / (span.high - span.low)
