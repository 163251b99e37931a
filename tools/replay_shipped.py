"""Replaying the shipped rows whose stamps are out of date, to see whether their figures still hold.

A row that acts on batches plays all its episodes. An optimiser plays those that press it hardest.
A row that differs in one scenario has changed in all, so the scenarios share the work.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from water_bench.leaderboard import shipped
from water_bench.leaderboard.play.entries import Entries, built_in, with_code
from water_bench.leaderboard.play.jobs import Job, play_jobs
from water_bench.leaderboard.play.portable_env import PortableEnv
from water_bench.leaderboard.records import EpisodeRecord
from water_bench.scoring import pending
from water_bench.scoring.entry import Entry
from water_bench.scoring.episodes import EpisodeResult, largest_batch
from water_bench.scoring.setting import Setting
from water_bench.scoring.source import Source
from water_bench.size_limits import LONGEST_TIME_LIMIT
from water_bench.workers.pool import Workers

_PRESSED_SHARE = 0.02
"""An episode presses an actuator by the mean of this share of its highest, or lowest, actions."""
_AGREEMENT, _OTHER_AGREEMENT = {"cost": (shipped.AGREEMENT, 0.0)}, (0.01, 1e-3)
"""How far a figure may stray: by a share of itself, and by a difference that is rounding."""


def todays_entries(env: Any) -> Entries:
    """The rows that a track's shipped results should have."""
    rows = {n: group for n, group in built_in(env).items() if not pending.has_row(env.spec.id, n)}
    return with_code(rows, env.unwrapped.plant, Source())


@dataclass(frozen=True)
class Today:
    """A shipped board, with the environment's `fingerprint` as shipped, beside today's code."""

    fingerprint: str
    board: shipped.ShippedBoard
    env: PortableEnv
    entries: Entries

    @classmethod
    def of(cls, fingerprint: str, board: shipped.ShippedBoard) -> "Today":
        setting = Setting(board.env, board.scenario).for_ranking()
        env = PortableEnv(setting, setting.make())
        return cls(fingerprint, board, env, todays_entries(env.get()))

    @property
    def has_moved(self) -> bool:
        """Whether the environment has another fingerprint than it had."""
        return self.env.fingerprint != self.fingerprint

    @property
    def touched(self) -> list[str]:
        return [
            name
            for name, group in self.entries.items()
            if self.has_moved or not all(map(self.board.is_stamped_for, group))
        ]

    def stamped(self, but: Sequence[str] = ()) -> shipped.ShippedBoard:
        """The board with today's stamps. The rows named lose theirs."""
        return self.board.stamped_for(
            replace(entry, code=None) if name in but else entry
            for name, group in self.entries.items()
            for entry in group
        )


def changes(boards: Sequence[Today], pool: Workers) -> dict[str, str]:
    """For each touched row of one plant's boards whose figures no longer hold, what differs."""
    found = {
        name: "it is not in the shipped results"
        for each in boards
        for name, group in each.entries.items()
        if any(entry.policy not in each.board.runs for entry in group)
    }
    homes = {
        entry: (each, name)
        for each in boards
        for name in each.entries
        for entry in each.entries[name]
    }

    def replayed(jobs: list[Job]) -> Iterator[tuple[Job, list[EpisodeRecord]]]:
        for job, outcome in play_jobs(jobs, pool, LONGEST_TIME_LIMIT):
            today, name = homes[job.entry]
            if isinstance(outcome, str):
                found.setdefault(name, f"under {today.board.scenario}, it failed: {outcome}")
                continue
            if said := _difference(today.board, job.entry, outcome):
                found.setdefault(name, f"under {today.board.scenario}, {said}")
            yield job, outcome

    actions: dict[PortableEnv, list[Any]] = {each.env: [] for each in boards}
    quick = [job for turn, each in enumerate(boards) for job in _batches(each, turn, found)]
    for job, records in sorted(replayed(quick), key=lambda pair: pair[0].seeds[0]):
        if (kept := records[0].actions) is not None:
            actions[job.env].append(kept.reshape(len(kept), len(records), -1))
    differing = [name for job in quick if (name := homes[job.entry][1]) in found]
    if differing and any(each.has_moved for each in boards):
        said = f"the environment has changed, and with it the cost of {differing[0]}"
        return dict.fromkeys(boards[0].entries, said) | found
    slow = [
        job
        for turn, each in enumerate(boards)
        for job in _single_episodes(each, turn, len(boards), actions[each.env], found)
    ]
    for _ in replayed(slow):
        pass
    return found


def _batches(today: Today, turn: int, skipped: Mapping[str, str]) -> Iterator[Job]:
    """All episodes of the touched rows that act on batches, and of the best of those rows.

    An agent's training seeds share their code, so they take turns, unless their weights are new.
    """
    board, touched = today.board, today.touched
    rows = {n: g for n, g in today.entries.items() if g[0].acts_on_batches and n not in skipped}
    best = min(rows, key=lambda n: np.mean(board.runs[rows[n][0].policy]["columns"]["cost"]))
    size = largest_batch(today.env.get().unwrapped.plant.parameters.steps)
    for name, group in rows.items() if touched else ():
        for i, entry in enumerate(group if name in (*touched, best) else ()):
            its_turn = i == turn % len(group)
            if its_turn or entry.fingerprint != board.runs[entry.policy]["fingerprint"]:
                for first in range(0, len(board.seeds), size):
                    seeds = board.seeds[first : first + size]
                    yield Job(today.env, entry, seeds, keeps_actions=its_turn and name == best)


def _single_episodes(
    today: Today, turn: int, turns: int, actions: list[Any], skipped: Mapping[str, str]
) -> Iterator[Job]:
    """For each touched optimiser, the episodes that press the actuators most, and its worst one.

    `actions` are those of a good policy, by step, episode and actuator. The oracle and a policy
    that samples are slow, so each scenario plays only one of those episodes.
    """
    for name in (name for name in today.touched if name not in skipped):
        for entry in (entry for entry in today.entries[name] if not entry.acts_on_batches):
            then = today.board.episodes(entry.policy)
            # Where the oracle planned again, its first plan's cost is not known.
            seeds = [seed for seed, each in then.items() if each.restarted_from is None]
            worst = max(
                seeds, key=lambda s: (round(then[s].result.violation, 3), then[s].result.cost)
            )
            chosen = [*_pressing(actions, seeds, today.board.seeds[0], turn, turns), worst]
            if entry.kind == "oracle" or entry.samples:
                chosen = [chosen[turn % len(chosen)]]
            yield from (Job(today.env, entry, range(s, s + 1)) for s in sorted(set(chosen)))


def _pressing(actions: list[Any], seeds: list[int], first: int, turn: int, turns: int) -> list[int]:
    """The seeds on which each of this turn's actuators goes highest, and lowest."""
    if not actions:
        return []
    ordered = np.sort(np.hstack(actions)[:, np.subtract(seeds, first)], axis=0)
    steps, count = math.ceil(_PRESSED_SHARE * len(ordered)), ordered.shape[-1]
    highest, lowest = (
        ordered[-steps:].mean(axis=0).argmax(0),
        ordered[:steps].mean(axis=0).argmin(0),
    )
    return [seeds[ends[i]] for i in range(turn % count, count, turns) for ends in (highest, lowest)]


def _difference(
    board: shipped.ShippedBoard, entry: Entry, records: Sequence[EpisodeRecord]
) -> str | None:
    then = board.episodes(entry.policy)
    for now in (record.result for record in records):
        new = _figures(now)  # It may have a metric that is newer than the shipped results.
        for name, was in _figures(then[now.seed].result).items():
            value = new.get(name, math.nan)
            share, floor = _AGREEMENT.get(name, _OTHER_AGREEMENT)
            if not np.isclose(value, was, share, floor, equal_nan=name in new):
                return f"seed {now.seed} has a {name} of {value:.6g}, and had {was:.6g}"
    return None


def _figures(result: EpisodeResult) -> dict[str, float]:
    own = {"cost": result.cost, "violation": result.violation, "travel": result.travel}
    return {**own, **{name: value for name, value in result.metrics.items() if name not in own}}
