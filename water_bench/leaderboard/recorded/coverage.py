"""The episodes that a log covers, and how each of them starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from water_bench.leaderboard.recorded.following import Follower
from water_bench.leaderboard.recorded.log import LoggedSignal, read_log, time_text
from water_bench.leaderboard.recorded.starts import Starts
from water_bench.scoring.episodes import largest_batch
from water_envs import InputError, Plant
from water_envs.core.simulator import Simulator
from water_envs.core.task.task import Task
from water_envs.data.datasets.dataset import Period, Site, WindowChoice
from water_envs.data.tables.samples import Indices, duration_text
from water_envs.durations import DAY
from water_envs.plant.base import step_seconds
from water_envs.plant.scenario import values_at
from water_envs.plant.signals import Array

_SAMPLE = 4  # episodes


@dataclass(frozen=True)
class PlantLog:
    """A log on the steps of the data's first series, and the episodes that it covers.

    `invented` names the disturbances that the scenario draws at random, since no data gives them.
    """

    plant: Plant
    states: Mapping[str, LoggedSignal]
    actions: Mapping[str, LoggedSignal]
    starts: Starts
    invented: tuple[str, ...]
    remarks: tuple[str, ...]

    def during(self, windows: Indices, earlier: Indices | int = 0) -> tuple[Array, Array]:
        """The actions in each step and the states after it, as (steps, values, windows)."""
        steps = self._steps(windows) - earlier
        return _stacked(self.actions, steps), _stacked(self.states, steps + 1)

    def jitter(self, windows: Indices) -> Array:
        """Noise like that in the actions, in their shape."""
        return np.stack([each.jitter[self._steps(windows)] for each in self.actions.values()], 1)

    def _steps(self, windows: Indices) -> Indices:
        first = next(iter(self.starts.steps.values()))[windows]
        return first + np.arange(self.plant.parameters.steps)[:, None]


def lined_up(sources: Mapping[str, Any], env: Any) -> PlantLog:
    """Read the keyword `recorded`, and find the episodes of an environment that it covers."""
    task = env.unwrapped.task
    plant, site = task.plant, _only_site(task)
    allowed = _simultaneous_starts(site, plant)
    lead = next(iter(allowed))
    signals = read_log(sources, plant, site.records[lead])
    actions = {name: signals[name] for name in plant.actions.names}
    states = {name: each for name, each in signals.items() if name not in actions}

    known = np.isfinite([each.values for each in signals.values()]).all(axis=0)
    gaps_before, steps = np.append(0, np.cumsum(~known)), plant.parameters.steps
    covered = gaps_before[allowed[lead] + steps] == gaps_before[allowed[lead]]
    if not covered.any():
        raise InputError(_why_none(signals, site, allowed, known, plant))
    choice = WindowChoice({name: at[covered] for name, at in allowed.items()})
    separate = list(replace(site, choices=(choice,)).separate_starts(steps))
    windows = {name: np.array([each[name] for each in separate]) for name in allowed}
    starts = _logged_starts(windows, states, actions, plant)

    room = len(list(site.separate_starts(steps)))
    remarks = [f"The log covers {len(separate):,} of the data's {room:,} separate episodes."]
    invented = _invented(starts.on(env).task)
    log = PlantLog(
        plant, states, actions, starts, invented, tuple(remarks * (len(separate) < room))
    )
    if len(states) == len(plant.states):
        return log
    return replace(log, starts=_after_running_in(log, env, _history(site, windows, known, plant)))


def _stacked(signals: Mapping[str, LoggedSignal], steps: Indices) -> Array:
    return np.stack([each.at(steps) for each in signals.values()], axis=1)


def _only_site(task: Task) -> Site:
    if task.dataset is None:
        names = " or ".join(task.plant.data.names) or "its disturbances"
        raise InputError(f"recorded needs what the plant met in that time. Give data for {names}.")
    if len(task.dataset.sites) > 1 or task.dataset.varied:
        raise InputError(
            "A log is of one place as it was, and these episodes draw a district or are varied. "
            "Give your own data, or one column of the track's, and no split train-varied."
        )
    return task.dataset.sites[0]


def _simultaneous_starts(site: Site, plant: Plant) -> dict[str, Indices]:
    """The starts that the split allows, in time order, of windows in which all series coincide."""
    if len(site.choices) == 1:
        return site.choices[0].starts
    times = [
        np.rint(site.records[name].local_time(at) / step_seconds(plant))
        for choice in site.choices
        for name, at in list(choice.starts.items())[:1]
    ]
    if not len(shared := reduce(np.intersect1d, times)):
        names = " and ".join(next(iter(choice.starts)) for choice in site.choices)
        raise InputError(
            f"The data for {names} share no episode's dates, so no log can match them all. Give "
            "each for the time of the log."
        )
    return {
        name: at[np.intersect1d(own, shared, return_indices=True)[1]]
        for choice, own in zip(site.choices, times, strict=True)
        for name, at in choice.starts.items()
    }


def _why_none(
    signals: Mapping[str, LoggedSignal],
    site: Site,
    allowed: Mapping[str, Indices],
    known: Any,
    plant: Plant,
) -> str:
    name, at = next(iter(allowed.items()))
    record, steps, step = site.records[name], plant.parameters.steps, step_seconds(plant)
    ends = np.array([at[0], at[-1] + steps])
    dates = " to ".join(time_text(end, record.dated, plant) for end in record.local_time(ends))
    longest = np.diff(np.flatnonzero(~np.r_[False, known[slice(*ends)], False])).max() - 1
    by_extent = {each.extent: name for name, each in reversed([*signals.items()])}
    logged = ", and ".join(f"of {name} from {extent}" for extent, name in by_extent.items())
    shared = f"at most {duration_text(longest * step)} unbroken" if longest else "none of that time"
    return (
        f"The log covers no whole episode of {duration_text(steps * step)}. The episodes lie from "
        f"{dates}, and the log {logged}, so it has {shared}. Give a log of those dates, another "
        "split, fewer steps or a longer max_gap."
    )


def _logged_starts(
    windows: Mapping[str, Indices],
    states: Mapping[str, LoggedSignal],
    actions: Mapping[str, LoggedSignal],
    plant: Plant,
) -> Starts:
    first, positions = next(iter(windows.values())), {}
    for action in plant.actions:
        before, during = (actions[action.name].at(steps) for steps in (first - 1, first))
        positions[action.name] = np.where(np.isnan(before), during, before).clip(
            action.low, action.high
        )
    return Starts(windows, {name: each.at(first) for name, each in states.items()}, positions)


def _invented(task: Task) -> tuple[str, ...]:
    """The disturbances that differ between episodes on one window. A measured one is refused."""
    assert task.dataset is not None
    plant, one = task.plant, task.dataset.only(task.dataset.separate_windows()[0])
    episode = replace(task, dataset=one).draw(np.arange(_SAMPLE, dtype=np.uint64), {})
    steps = np.arange(plant.parameters.steps)[:, None]
    invented = tuple(
        name
        for name, series in episode.disturbances.items()
        if np.ptp(np.atleast_1d(values_at(series, steps)), axis=-1).any()
    )
    wanted = {*plant.observed} & {*plant.data.names} - {*one.sites[0].records}
    if measured := [name for name in invented if name in wanted]:
        raise InputError(
            f"The scenario draws {', '.join(measured)} at random, so the policies would not meet "
            "what the log did. Give data for each too."
        )
    return invented


def _history(site: Site, windows: Mapping[str, Indices], known: Any, plant: Plant) -> Indices:
    """How many unbroken steps of the log and the data lie before each window, up to an episode."""
    back = np.arange(1, plant.parameters.steps + 1)[:, None]
    usable = known.take(next(iter(windows.values())) - back, mode="clip")
    for name, at in windows.items():
        usable &= (at >= back) & np.isfinite(site.records[name].values.take(at - back, mode="clip"))
    steps: Indices = usable.cumprod(axis=0).sum(axis=0)
    return steps - steps % round(DAY / step_seconds(plant)) if plant.starts_at_midnight else steps


def _after_running_in(log: PlantLog, env: Any, history: Indices) -> Starts:
    """The starts with the states that the log lacks, from following it up to each window.

    Those include commands that are on their way through a delay.
    """
    plant, reached = log.plant, np.empty((len(log.plant.states), len(history)))
    size = largest_batch(plant.parameters.steps)
    for windows in np.array_split(np.arange(len(history)), -(-len(history) // size)):
        earlier = {name: at[windows] - history[windows] for name, at in log.starts.steps.items()}
        task = _logged_starts(earlier, log.states, log.actions, plant).on(env).task
        assert task.dataset is not None
        periods = (
            Period(task.dataset.sites[0].label, dict(zip(earlier, steps, strict=True)), {})
            for steps in zip(*earlier.values(), strict=True)
        )
        simulator = Simulator(replace(task, dataset=task.dataset.only(*periods)), len(windows))
        simulator.reset(windows.astype(np.uint64), {})
        reached[:, windows] = simulator.episodes.start[: len(reached)]
        follower = Follower(simulator, list(log.states))
        for k, (state, *_) in enumerate(follower.steps(*log.during(windows, history[windows])), 1):
            arrived = history[windows] == k
            reached[:, windows[arrived]] = state[: len(reached), arrived]
    return replace(log.starts, state=dict(zip(plant.states.names, reached, strict=True)))
