"""The records that playing fills in, ranking completes and reports show."""

import os
import platform
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

import numpy as np

from water_bench.scoring import fingerprints
from water_bench.scoring.entry import Entry
from water_bench.scoring.episodes import EpisodeResult
from water_bench.workers.machine import processor
from water_envs import Plant, Values
from water_envs.plant.signals import Array

REFERENCE = "tuned-mpc"
"""The row with which every other is compared."""
RECORDED = "recorded"
"""The row of what the plant really did, if there is a log of that."""

Interval = tuple[float, float]
Verdict = Literal["wins", "loses", "ties", "undecided"]


@cache
def this_machine() -> str:
    return f"{processor()}, {os.cpu_count()} cores ({fingerprints.digest(platform.node())[:6]})"


@dataclass(frozen=True)
class EpisodeRecord:
    """An episode's result, the machine that timed its decisions, and the warnings that it raised.

    `restarted_from` names the row from whose actions the oracle planned it again.
    `actions` are the scaled ones that the policy gave: always the oracle's, and others' on request.
    """

    result: EpisodeResult
    machine: str
    warnings: tuple[str, ...] = ()
    restarted_from: str | None = None
    actions: Array | None = field(default=None, compare=False)

    def as_dict(self) -> dict[str, Any]:
        trace = self.result.trace or Values()
        series = {name: values.tolist() for name, values in trace.items()}
        return self.result.as_dict() | {
            "machine": self.machine,
            "warnings": self.warnings,
            "restarted_from": self.restarted_from,
            "trace": series,
            "actions": None if self.actions is None else self.actions.tolist(),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "EpisodeRecord":
        fields = dict(stored)
        machine, series = fields.pop("machine"), fields.pop("trace")
        said, start = tuple(fields.pop("warnings")), fields.pop("restarted_from")
        trace = Values({name: np.array(values) for name, values in series.items()})
        actions = np.array(listed) if (listed := fields.pop("actions", None)) else None
        return cls(EpisodeResult(**fields, trace=trace or None), machine, said, start, actions)


@dataclass(frozen=True)
class Schedule:
    """A board's episodes.

    `dates` has a number for each. Episodes with the same number are not independent.
    On recorded data, `sites` has each one's site, which is empty if the data has only one.
    """

    seeds: range
    oracle_seeds: range
    dates: tuple[int, ...]
    remarks: tuple[str, ...] = ()
    sites: tuple[str, ...] = ()

    @property
    def independent(self) -> int:
        return len(set(self.dates))


@dataclass
class Run:
    """One entry's episodes and failures on a board, by seed.

    `expected` has shipped episodes, which count once the first has been played again and agreed.
    `plan` has the oracle's shipped actions for that episode, if those are played in its place.
    `outdated` says that there are shipped episodes, but of another version of the entry.
    """

    entry: Entry
    seeds: range
    episodes: dict[int, EpisodeRecord] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    shipped: bool = False
    outdated: bool = False
    expected: dict[int, EpisodeRecord] = field(default_factory=dict)
    plan: Array | None = None
    replay_agreed: bool | None = None


@dataclass(frozen=True)
class Comparison:
    """One policy against another, on the episodes that both played. A saving is negative.

    Attributes:
        verdict: "wins" or "loses" if `verdict_interval` excludes zero. Failing that, "ties" if it
            lies within 2%, and otherwise "undecided".
        percent: How far the mean cost is above the other's, in percent. None if that is zero.
        interval: The 95% interval of that. None on one independent episode.
        verdict_interval: Its 99.5% interval, which allows for ten comparisons.
        typical_percent: The same for the typical episode: the geometric mean of the paired
            ratios. None if an episode's cost is zero or negative.
        share_won: The share of the episodes in which it cost less. An equal cost counts as half.
        episodes: How many episodes both played.
        too_few: Why the verdict is "undecided" whatever the interval, if it is.
    """

    verdict: Verdict
    percent: float | None
    interval: Interval | None
    verdict_interval: Interval | None
    typical_percent: float | None
    share_won: float
    episodes: int
    too_few: str | None = None


@dataclass(frozen=True)
class SiteResult:
    """A row's episodes on one site, and their comparison with the reference's."""

    episodes: int
    mean_cost: float
    comparison: Comparison | None


@dataclass
class Row:
    """One policy's results. Figures are means over episodes and training seeds, unless stated.

    A policy that failed has its `error`, and None for its figures. The oracle may have played only
    the first episodes, and is then compared with the other rows on those.

    Attributes:
        env: The environment's id.
        scenario: The scenario's name.
        policy: The row's name.
        kind: "controller", "agent", "oracle", "recorded", or "own" for any other entry.
        fingerprint: A digest of the environment. Compare only rows that share it.
        rank: The row's place, from 1. The oracle has none.
        tied_with: The rows whose mean cost is known to be within 2% of this one's.
        mean_cost: The mean episode cost.
        cost_interval: Its 95% interval.
        times_oracle: The mean cost as a multiple of the oracle's.
        percent_over_tuned_mpc: How far the mean cost is above that of `tuned-mpc`, in percent.
        percent_interval: The 95% interval of that.
        violation: The distance outside the plant's limits, summed over an episode's steps.
        violating_steps: The steps of an episode that were outside the limits.
        travel: How far the actuators moved in an episode, in multiples of their ranges.
        metrics: The plant's own measures, by name.
        solver_failures: The failed optimisations in all episodes together.
        solver_status: What the oracle's solver said.
        median_decision_seconds: The median time for one action, in s.
        worst_decision_seconds: The longest time for one action in any episode, in s.
        timed_elsewhere: Whether any of those times is from another machine.
        machines: The machines that timed them.
        budget_simulator_steps: The steps simulated to tune the controller, or in one training run.
        budget_cpu_seconds: The processor time for the same, in s.
        help: The controller that a hybrid agent acts through.
        shipped: Whether its episodes come from the shipped results.
        costs: Every episode's cost, in one list for each training seed.
        error: Why the policy failed, if it did.
        interventions: The steps of an episode in which the safety filter changed the action.
        given: What it was given besides its readings, any observations that it ignores, and the
            experience and the privileges that went into it.
        replay_agreed: Whether a shipped episode, played again, cost the same. None if none was.
        percent_over_recorded: How far the mean cost is above that of the row `recorded`, in
            percent. A saving is negative.
        percent_over_recorded_interval: The 95% interval of that.
        undecided_with: The rows against which the evidence gives no verdict.
        reference: The row that `comparison` is with: `recorded`, or else `tuned-mpc`, or else the
            best built-in row.
        comparison: The verdict against the reference, with its intervals, the typical episode and
            the share of episodes won. None for the reference itself.
        sites: On data with several sites, each one's `episodes`, `mean_cost` and `comparison`.
        decided_by: The sites and episodes that decide the comparison. Without any one of them, the
            difference has the other sign, or another verdict. Each has the comparison without it.
        budget_plant_seconds: The plant time that the budget's steps stand for, in s.
    """

    env: str
    scenario: str
    policy: str
    kind: str
    fingerprint: str
    rank: int | None = None
    tied_with: list[str] = field(default_factory=list)
    mean_cost: float | None = None
    cost_interval: Interval | None = None
    times_oracle: float | None = None
    percent_over_tuned_mpc: float | None = None
    percent_interval: Interval | None = None
    violation: float | None = None
    violating_steps: float | None = None
    travel: float | None = None
    metrics: dict[str, float | None] = field(default_factory=dict)
    solver_failures: int | None = None
    solver_status: str | None = None
    median_decision_seconds: float | None = None
    worst_decision_seconds: float | None = None
    timed_elsewhere: bool = False
    machines: list[str] = field(default_factory=list)
    budget_simulator_steps: int | None = None
    budget_cpu_seconds: float | None = None
    help: str | None = None
    shipped: bool = False
    costs: list[list[float]] = field(default_factory=list)
    error: str | None = None
    interventions: float | None = None
    given: list[str] = field(default_factory=list)
    replay_agreed: bool | None = None
    percent_over_recorded: float | None = None
    percent_over_recorded_interval: Interval | None = None
    undecided_with: list[str] = field(default_factory=list)
    reference: str | None = None
    comparison: Comparison | None = None
    sites: dict[str, SiteResult] = field(default_factory=dict)
    decided_by: dict[str, Comparison] = field(default_factory=dict)
    budget_plant_seconds: float | None = None


@dataclass(frozen=True)
class LogDoubts:
    """What may make a comparison with the row `recorded` unfair. Costs are a mean episode's.

    Attributes:
        misfits: The logged states that the model follows too badly.
        model_cost: What the logged actions cost on the model.
        noise_cost: The part of the row's cost that may be a meter's noise.
    """

    misfits: tuple[str, ...]
    model_cost: float
    noise_cost: float


@dataclass(eq=False)
class Board:
    """Every policy's results on one environment and scenario.

    `runs` has each row's runs, one for each training seed. Playing fills those in, and ranking then
    adds `rows`, `comparisons` and `warnings`.
    `commit` held the built-in policies, unchanged, before they met these episodes.
    `replay` has the arguments with which `water-bench evaluate` plays the first of them, if it can.
    `log_doubts` come with the row `recorded`. `own` names the user's entries.
    `provenance` says whether the disturbances are measured, simulated, drawn or the user's.
    """

    env: str
    scenario: str
    fingerprint: str
    plant: Plant
    schedule: Schedule
    runs: dict[str, list[Run]]
    remarks: list[str]
    replay: str | None
    commit: str | None = None
    oracle_remarks: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    comparisons: dict[tuple[str, str], Comparison] = field(default_factory=dict)
    log_doubts: LogDoubts | None = None
    own: tuple[str, ...] = ()
    provenance: str = ""

    @property
    def seeds(self) -> range:
        return self.schedule.seeds

    @property
    def reference(self) -> str:
        """The row against which the ranking shows the others."""
        ranked = self.ranked
        named = [row.policy for row in ranked if row.kind == "recorded"]
        named += [row.policy for row in ranked if row.policy == REFERENCE]
        named += [row.policy for row in ranked if row.policy not in self.own]
        return next(iter(named + [row.policy for row in ranked]), REFERENCE)

    @property
    def ranked(self) -> list[Row]:
        """The rows that have a place, best first: all but the oracle and any that failed."""
        return [row for row in self.rows if row.rank]

    @property
    def every_run(self) -> list[Run]:
        return [run for group in self.runs.values() for run in group]

    def compare(self, policy: str, other: str) -> Comparison | None:
        """One row against another. None if they are the same, or either is absent or failed."""
        return self.comparisons.get((policy, other))

    @property
    def contenders(self) -> list[str]:
        """The first row, and every other that it does not beat."""
        return [
            name
            for row in self.ranked[:1]
            for name in (row.policy, *row.tied_with, *row.undecided_with)
        ]

    @property
    def verdict(self) -> Verdict:
        """The first row's against all others: its weakest, or "undecided" if it has no rival."""
        if len(ranked := self.ranked) < 2 or ranked[0].undecided_with:
            return "undecided"
        return "ties" if ranked[0].tied_with else "wins"

    @property
    def winner(self) -> str | None:
        """The first row's name, if it beats every other."""
        return self.ranked[0].policy if self.verdict == "wins" else None

    @property
    def too_few(self) -> str | None:
        """Why the evidence is too thin for the first row to beat some other, if it is."""
        names = self.contenders
        return next(filter(None, (self.comparisons[names[0], n].too_few for n in names[1:])), None)
