"""Every policy on the same episodes, ranked by mean cost."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean, median
from typing import Any

import agents
import baselines
from agents.shipping import shipped_seeds
from water_bench.evaluation import EpisodeResult, run_episodes
from water_bench.parallel import in_parallel
from water_bench.policies import load_policy, with_options
from water_bench.setting import Setting
from water_envs.errors import InputError


@dataclass
class Row:
    """Means over episodes and training seeds, but for the totals and the decision times.

    A policy that failed has its `error`, and no figures.
    """

    env: str
    scenario: str
    policy: str
    mean_cost: float | None = None
    times_oracle: float | None = None
    percent_over_tuned_mpc: float | None = None
    violation: float | None = None
    violating_steps: float | None = None
    travel: float | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    solver_failures: int | None = None
    solver_status: str | None = None
    median_decision_seconds: float | None = None
    worst_decision_seconds: float | None = None
    error: str | None = None


@dataclass(frozen=True)
class Board:
    """The ranked rows of one environment and scenario."""

    env: str
    scenario: str
    seeds: range
    rows: list[Row]
    remarks: list[str]


def compute(
    settings: Sequence[Setting],
    seeds: range,
    own: Mapping[str, Sequence[str]] | None = None,
    jobs: int | None = None,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
) -> list[Board]:
    """One board for each setting. `own` adds entries, each a policy or several training seeds."""
    envs = [setting.make() for setting in settings]
    work = [
        (i, name, policy)
        for i, env in enumerate(envs)
        for name, policies in _entries(env, own or {}).items()
        for policy in policies
    ]
    outcomes: list[dict[str, list[list[EpisodeResult] | str]]] = [{} for _ in settings]
    on_progress(0, len(work))
    results = in_parallel(_play, [(settings[i], policy, seeds) for i, _, policy in work], jobs)
    for done, (result, (i, name, _)) in enumerate(zip(results, work, strict=True), start=1):
        outcomes[i].setdefault(name, []).append(result)
        on_progress(done, len(work))
    return [_board(env, seeds, outcome) for env, outcome in zip(envs, outcomes, strict=True)]


def _entries(env: Any, own: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """The slowest come first, so that no core is left with one of them at the end."""
    env_id = env.spec.id
    entries: dict[str, Sequence[str]] = {
        name: [name] for name in ("oracle", *reversed(baselines.names(env_id)))
    }
    for name in agents.names(env_id):
        entries[name] = [with_options(name, {"seed": k}) for k in shipped_seeds(env_id, name)]
    for name, policies in own.items():
        if name in entries:
            raise InputError(f"{env_id} has a policy named {name!r}. Give yours another name.")
        for policy in policies:
            load_policy(policy, env)  # A wrong path is better found now than after the others.
    return {**entries, **own}


def _play(setting: Setting, policy: str, seeds: range) -> list[EpisodeResult] | str:
    try:
        return run_episodes(setting, policy, seeds).episodes
    except Exception as error:  # One broken policy must not cost the others their results.
        return f"{type(error).__name__}: {error}"


def _board(env: Any, seeds: range, outcomes: Mapping[str, list[Any]]) -> Board:
    task = env.unwrapped.task
    rows = [_row(Row(env.spec.id, task.scenario_name, name), o) for name, o in outcomes.items()]
    costs = {row.policy: row.mean_cost for row in rows}
    oracle, tuned = costs["oracle"], costs["tuned-mpc"]
    for row in rows:
        if row.mean_cost is not None:
            row.times_oracle = row.mean_cost / oracle if oracle else None
            row.percent_over_tuned_mpc = 100 * (row.mean_cost / tuned - 1) if tuned else None
    rows.sort(key=lambda row: (row.mean_cost is None, row.mean_cost or 0.0))
    return Board(env.spec.id, task.scenario_name, seeds, rows, task.remarks())


def _row(row: Row, outcomes: list[Any]) -> Row:
    row.error = next((outcome for outcome in outcomes if isinstance(outcome, str)), None)
    if row.error is not None:
        return row
    episodes: list[EpisodeResult] = [episode for outcome in outcomes for episode in outcome]
    row.mean_cost = fmean(e.cost for e in episodes)
    row.violation = fmean(e.violation for e in episodes)
    row.violating_steps = fmean(e.violating_steps for e in episodes)
    row.travel = fmean(e.travel for e in episodes)
    row.metrics = {name: fmean(e.metrics[name] for e in episodes) for name in episodes[0].metrics}
    row.solver_failures = sum(e.solver_failures for e in episodes)
    if row.policy == "oracle":
        row.solver_status = ", ".join(sorted({str(e.solver_status) for e in episodes}))
    else:
        row.median_decision_seconds = median(e.median_decision_seconds for e in episodes)
        row.worst_decision_seconds = max(e.worst_decision_seconds for e in episodes)
    return row
