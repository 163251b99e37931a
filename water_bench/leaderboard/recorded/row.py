"""Scoring a log as the row `recorded`, and finding how far to trust a comparison with it."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from water_bench.leaderboard.recorded.coverage import PlantLog
from water_bench.leaderboard.recorded.following import AT_THE_END, Follower
from water_bench.leaderboard.records import RECORDED, Board, EpisodeRecord, LogDoubts, Run
from water_bench.output.tables import cell
from water_bench.scoring.entry import Entry
from water_bench.scoring.episodes import EpisodeResult, largest_batch, measured
from water_bench.scoring.windows import env_for
from water_envs import InputError, Signal
from water_envs.data.tables.samples import duration_text
from water_envs.plant.base import step_seconds
from water_envs.plant.signals import Array

_RESTARTS = 7
"""In an episode's replay. A tank sums up any meter's bias, which feedback would have corrected."""
_LARGE_SHARE_OF_MOVEMENT, _LARGE_SHARE_OF_RANGE = 0.3, 0.02
"""A model's error is too large above both. The second allows for a sensor's noise."""
_NOTABLE_SHARE = 0.01
_STILL_SHARE_OF_RANGE, _STILL_STEPS = 0.001, 4
_OTHER_SPACING = 1.2
_MOST_NAMES = 6


class _LogEntry(Entry):
    def _make(self, env: Any, seed: int) -> Any:
        raise InputError(f"{RECORDED} is a log, which is scored and never played.")


@dataclass(frozen=True)
class _Scored:
    """Some episodes of a log. The arrays have the episodes along their last axis.

    Attributes:
        results: What the plant did.
        actions: The logged positions in each step.
        model_costs: What those cost on the model.
        noise_costs: What the jitter in them costs.
        states: The logged states after each step between the model's restarts.
        errors: In the same steps, the model's states less those.
        movements: In the same steps, how far the logged states have moved since the restart.
    """

    results: list[EpisodeResult]
    actions: Array
    model_costs: Array
    noise_costs: Array
    states: Array
    errors: Array
    movements: Array


def add_row(board: Board, log: PlantLog, env: Any) -> None:
    """Give a board the run of its log and the remarks on it. `env` has the log's starts."""
    size, seeds = largest_batch(board.plant.parameters.steps), board.seeds
    with warnings.catch_warnings(record=True) as caught:
        parts = [_score(log, env, seeds[i : i + size]) for i in range(0, len(seeds), size)]
    said = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    results = [result for part in parts for result in part.results]
    arrays = zip(*(list(vars(part).values())[1:] for part in parts), strict=True)
    scored = _Scored(results, *(np.concatenate(each, axis=-1) for each in arrays))

    entry = _LogEntry(None, RECORDED, kind="recorded", disclosures=("the real plant",))
    run = Run(entry, seeds, {each.seed: EpisodeRecord(each, "", said) for each in results})
    for result in (result for result in results if not np.isfinite(result.cost)):
        run.errors[result.seed] = f"The plant's equations give its log a cost of {result.cost}."
    board.runs[RECORDED] = [run]
    misfits, fit = _fit(log, scored)
    model_cost, noise_cost = float(scored.model_costs.mean()), float(scored.noise_costs.mean())
    board.log_doubts = LogDoubts(misfits, model_cost, noise_cost)
    board.remarks += [
        f"{RECORDED} is the log, at the same cost. Every policy started each episode as it did.",
        *log.remarks,
        *fit,
        *_on_the_ends(log, scored),
        *_on_the_actuators(log, scored),
        *_on_what_it_lacks(log),
    ]


def _score(log: PlantLog, env: Any, seeds: range) -> _Scored:
    batch = env_for(env, seeds, as_ranked=True)
    batch.reset(seed=seeds[0])
    simulator, follower = batch.simulator, Follower(batch.simulator, list(log.states))
    windows = log.starts.windows_drawn(batch.task, simulator.episodes.keys)
    actions, states = log.during(windows)
    table, terminal_cost = follower.table(actions, states)
    results = list(measured(simulator, table, terminal_cost, seeds[0], keep_trace=True))

    noise_costs, jitter = np.zeros(len(seeds)), log.jitter(windows)
    if jitter.any():  # As much again costs as much again. Both signs leave only that.
        costs = [follower.table(actions + s * jitter, states)[0][1:, -2] for s in (1, -1)]
        noise_costs = (np.mean(costs, axis=0) - table[1:, -2]).sum(axis=0)

    interval, steps = _restart_interval(log), np.arange(1, len(states) + 1)
    free = steps % interval > 0
    places = [log.plant.states.index(name) for name in log.states]
    modelled, model_costs = np.empty_like(states), np.zeros(len(seeds))
    replay = follower.steps(actions, np.where(free[:, None, None], np.nan, states))
    for k, (state, info, terminal) in enumerate(replay):
        modelled[k] = state[places]
        model_costs += info[-2] + terminal[0] * (k + 1 == len(states))
    restarted = np.vstack([simulator.episodes.start[None, places], states])[
        steps - steps % interval
    ]
    errors, movements = (modelled - states)[free], (states - restarted)[free]
    return _Scored(results, actions, model_costs, noise_costs, states[free], errors, movements)


def _restart_interval(log: PlantLog) -> int:
    return max(2, round(log.plant.parameters.steps / _RESTARTS))


def _fit(log: PlantLog, scored: _Scored) -> tuple[tuple[str, ...], list[str]]:
    """The states that the model follows too badly, and the remark on how it follows them all."""
    misfits, said = [], {}
    for i, name in enumerate(log.states):
        known = np.isfinite(scored.movements[:, i])
        error, moved = (_rms(each[:, i][known]) for each in (scored.errors, scored.movements))
        signal = log.plant.states[name]
        large = max(
            _LARGE_SHARE_OF_MOVEMENT * moved, _LARGE_SHARE_OF_RANGE * (signal.high - signal.low)
        )
        if not error <= large:
            misfits.append(name)
        text = f"{name} by {_amount(error, signal)}, where it moved by {_amount(moved, signal)}"
        said[text] = error / large
    worst = sorted(said, key=said.__getitem__, reverse=True)[:_MOST_NAMES]
    interval = duration_text(_restart_interval(log) * step_seconds(log.plant))
    return tuple(misfits), [
        f"Given the logged actions, and set to the logged state every {interval}, the model misses "
        f"{'; '.join(worst)} (RMS{', the worst states' * (len(said) > len(worst))}). That replay "
        f"costs {cell(float(scored.model_costs.mean()))}."
    ]


def _on_the_ends(log: PlantLog, scored: _Scored) -> Iterator[str]:
    """A reading that can rise no further hides how far a limit was left."""
    limited = {limit.signal for limit in log.plant.limits} - {*log.plant.actions.names}
    for i, name in ((i, name) for i, name in enumerate(log.states) if name in limited):
        signal, values, errors = log.plant.states[name], scored.states[:, i], scored.errors[:, i]
        span, most = signal.high - signal.low, np.nanmax(values, initial=-np.inf)
        resting = (values >= most - _STILL_SHARE_OF_RANGE * span) & (errors > AT_THE_END * span)
        if most >= signal.valid[1] - AT_THE_END * span:
            yield (
                f"The logged {name} was at the top of its range. No reading shows what overflowed "
                "then, so any such amount is the model's, from the logged inputs."
            )
        elif resting.sum() >= _STILL_STEPS:
            yield (
                f"The logged {name} rests at {_amount(most, signal)} where the model goes higher. "
                f"If its sensor ends or it overflows there, {RECORDED} lacks what went beyond."
            )


def _on_the_actuators(log: PlantLog, scored: _Scored) -> Iterator[str]:
    step, costs = step_seconds(log.plant), np.abs([each.cost for each in scored.results])
    # In any episode, since one storm's cost can hide the noise in the mean.
    if (scored.noise_costs > _NOTABLE_SHARE * costs).any():
        about = cell(float(f"{scored.noise_costs.mean():.3g}"))
        noisy = [
            f"{name} by {_amount(each.noise, log.plant.actions[name])}"
            for name, each in log.actions.items()
            if each.noise
        ]
        yield (
            f"The log jitters, {_some(noisy)}, and that counts as moves, which cost about "
            f"{about}. If it is a meter's noise, the plant never made them: "
            "give the log of the command or the set point."
        )
    spacings = {name: each.spacing or 0 for name, each in log.actions.items()}
    if fine := [name for name, spacing in spacings.items() if spacing * _OTHER_SPACING < step]:
        yield (
            f"The log of {_some(fine)} is finer than a step of {duration_text(step)}. A step takes "
            f"its mean, so {RECORDED} does not pay for moves that were undone within one."
        )
    spacings |= {name: each.spacing or 0 for name, each in log.states.items()}
    if coarse := [name for name, spacing in spacings.items() if spacing > _OTHER_SPACING * step]:
        yield (
            f"The log of {_some(coarse)} is coarser than a step of {duration_text(step)}, so the "
            f"moves and peaks of {RECORDED} between its samples are a guess; between sets which."
        )
    for action, values in zip(log.plant.actions, scored.actions.swapaxes(0, 1), strict=True):
        beyond = np.maximum(action.low - values, values - action.high) / (action.high - action.low)
        if (share := np.mean(beyond > _LARGE_SHARE_OF_RANGE)) > _NOTABLE_SHARE:
            yield (
                f"In {share:.0%} of the steps the logged {action.name} is outside the policies' "
                f"range of {action.low:g} to {_amount(action.high, action)}. Check the parameters."
            )


def _on_what_it_lacks(log: PlantLog) -> Iterator[str]:
    plant = log.plant
    states = [name for name in plant.process_states.names if name in plant.reported]
    if unlogged := [name for name in states if name not in log.states]:
        yield (
            f"The log lacks {_some(unlogged)}, so {RECORDED} and the starts have the model's, run "
            "along the log from up to an episode before."
        )
    if outputs := [name for name in plant.outputs.names if name in plant.reported]:
        yield f"For {RECORDED}, the model works out {_some(outputs)} from the log."
    if log.invented:
        yield f"No data gives {_some(log.invented)}, so the scenario draws that for every row."


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if values.size else 0.0


def _amount(value: float, signal: Signal) -> str:
    rounded = float(f"{round(value / (signal.high - signal.low), 6) and value:.3g}")
    return cell(rounded) + f" {signal.unit}" * (signal.unit != "-")


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES:,} more" * (len(names) > _MOST_NAMES)
    return ", ".join(names[:_MOST_NAMES]) + more
