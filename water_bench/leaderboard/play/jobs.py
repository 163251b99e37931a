"""A job is one entry and some episodes. `play` plays it, in whichever process gets it."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from water_bench.leaderboard.play.portable_env import PortableEnv
from water_bench.leaderboard.records import EpisodeRecord, this_machine
from water_bench.scoring.entry import Entry, ObjectEntry
from water_bench.scoring.episodes import Player
from water_bench.workers.child import Call, Lost, still_alive
from water_bench.workers.pool import Workers, as_they_end
from water_envs import Values
from water_envs.plant.signals import Array

_TRACE_FIGURES = 5
_ACTION_DECIMALS = 8


@dataclass(frozen=True)
class Job:
    """An entry and the consecutive seeds of its episodes, which are played as one batch.

    Where a user's controller cannot take a batch, the job gives only its first episode.
    A job can keep its actions, and a job of one episode its trace, for a plot.
    With a `plan`, those scaled actions are played in place of the entry's policy.
    """

    env: PortableEnv
    entry: Entry
    seeds: range
    keeps_trace: bool = False
    keeps_actions: bool = False
    plan: Array | None = field(default=None, compare=False)

    @property
    def is_portable(self) -> bool:
        return self.env.is_portable and self.entry.is_portable


def play_jobs(
    jobs: Sequence[Job], pool: Workers, time_limit: float
) -> Iterator[tuple[Job, list[EpisodeRecord] | str]]:
    """Each job as it ends, with what `play` gave. Jobs go to the workers wherever they can.

    An entry's jobs after one that failed are skipped, so that a hang is waited for only once.
    """
    failed: list[Job] = []

    def still_needed(jobs: Sequence[Job]) -> Iterator[Job]:
        for job in jobs:
            if not any(f.entry is job.entry and f.seeds[0] < job.seeds[0] for f in failed):
                yield job

    sent = sorted((job for job in jobs if job.is_portable), key=lambda j: j.entry.runs_user_code)
    kept = [job for job in jobs if not job.is_portable]
    there = as_they_end(pool, ((job, _call(job, time_limit)) for job in still_needed(sent)))
    here = ((job, play(job)) for job in still_needed(kept))
    for job, outcome in chain(there, here):
        if not isinstance(outcome, list):
            failed.append(job)
        yield job, outcome.cause if isinstance(outcome, Lost) else outcome


def _call(job: Job, time_limit: float) -> Call:
    # Scenarios and training seeds share their episodes. A user's module could remember one from an
    # earlier run of it, so each entry that runs such code has processes of its own.
    group = id(job.entry) if job.entry.runs_user_code else None
    return Call(play, (job,), group, None if job.entry.kind == "oracle" else time_limit)


def play(job: Job) -> list[EpisodeRecord] | str:
    """A job's episodes, or why there are none: a broken policy must not cost the others theirs."""
    env, entry, actions = job.env.get(), job.entry, []
    if job.plan is not None:
        planned = iter(job.plan)
        entry = ObjectEntry(lambda observation: next(planned), entry.name)

    def progressed(action: Any) -> None:
        still_alive()
        if (job.keeps_actions or entry.kind == "oracle") and action is not None:
            actions.append(np.clip(np.asarray(action, dtype=float), -1, 1))

    still_alive()
    with warnings.catch_warnings(record=True) as caught:
        try:
            results = Player(env, entry, None, job.keeps_trace, progressed).play(job.seeds)
        except (Exception, SystemExit) as error:
            return f"{type(error).__name__}: {error}"
    for result in (result for result in results if not np.isfinite(result.cost)):
        return f"The episode with seed {result.seed} cost {result.cost}."
    if (trace := results[0].trace) is not None:
        panels = env.unwrapped.plant.panels
        drawn = ["time", *(name for p in panels for name in (*p.signals, *p.references))]
        results = [replace(results[0], trace=Values({n: _rounded(trace[n]) for n in drawn}))]
    said = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    kept = np.round(actions, _ACTION_DECIMALS) if actions else None
    return [EpisodeRecord(result, this_machine(), said, actions=kept) for result in results]


def _rounded(values: Any) -> Any:
    """The values, to as many figures as a plot can show."""
    largest = max(np.abs(values).max(), 1e-30)
    return np.round(values, _TRACE_FIGURES - 1 - int(np.floor(np.log10(largest))))
