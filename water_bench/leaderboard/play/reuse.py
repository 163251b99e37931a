"""Which rows take their episodes from the shipped results, and the replay that checks them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from water_bench.leaderboard.records import Run
from water_bench.leaderboard.shipped import ShippedBoard, agrees
from water_envs import Plant
from water_envs.core.process import SimulatedPlant

Reuse = Literal["trust", "check-briefly", "check", "ignore"]
"""What is done with shipped results. Both checks compute the quick rows, and take a slow one's
episodes if one of them, played again, agrees. The brief check counts more rows as slow, and plays
the oracle's shipped plan in place of searching for it again."""
_MOST_BRIEF_STEPS = 50_000
"""A batch of up to this many steps in all takes little longer than one of its episodes."""


def take_shipped(run: Run, shipped: ShippedBoard, reuse: Reuse, plant: Plant) -> None:
    """Give a built-in entry's run the shipped episodes that it may use."""
    if not shipped.is_stamped_for(run.entry):
        run.outdated = run.entry.policy in shipped.runs and reuse != "ignore"
    elif reuse == "trust" or (reuse != "ignore" and _is_slow(run, reuse, plant)):
        episodes = shipped.episodes(run.entry.policy)
        episodes = {seed: episodes[seed] for seed in run.seeds if seed in episodes}
        if reuse == "trust":
            run.episodes, run.shipped = episodes, bool(episodes)
        elif first := episodes.get(run.seeds[0]):
            run.expected = episodes
            run.plan = first.actions if reuse == "check-briefly" else None


def witness(group: Sequence[Run]) -> Run | None:
    """The training seed that is played again for a row. The others run the same code."""
    return next((run for run in group if run.expected), None)


def check_replay(group: Sequence[Run]) -> None:
    """Take a row's shipped episodes if its witness's first, played again, costs what it did."""
    if (played := witness(group)) is None:
        return
    agreed, first = None, played.seeds[0]
    if not played.errors:
        then, cost = played.expected[first], played.episodes[first].result.cost
        if played.plan is not None:  # No search took place, so it cannot have found a worse plan.
            then, played.episodes = replace(then, restarted_from=None), {}
        agreed = agrees(played.entry, cost, then)
    for run in (run for run in group if run.expected):
        if agreed:
            run.episodes, run.shipped = run.expected, True
        run.expected, run.replay_agreed = {}, agreed


def _is_slow(run: Run, reuse: Reuse, plant: Plant) -> bool:
    if not run.entry.acts_on_batches:
        return True
    # An agent has five training seeds, and an outside simulator steps one episode at a time.
    is_long = len(run.seeds) * plant.parameters.steps > _MOST_BRIEF_STEPS
    is_long |= run.entry.kind == "agent" or isinstance(plant, SimulatedPlant)
    return is_long and reuse == "check-briefly"
