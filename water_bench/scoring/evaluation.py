"""Scoring one policy, for `evaluate` and its command."""

import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

from water_bench.scoring.entry import given_to
from water_bench.scoring.episodes import EpisodeResult, Player, largest_batch
from water_bench.scoring.policy_names import resolve_entry
from water_bench.scoring.setting import Setting
from water_bench.size_limits import LARGEST_SEED, MOST_EPISODES, MOST_TRACED_VALUES, checked_count
from water_envs import InputError, seeds
from water_envs.files import StrPath
from water_envs.plant.parameters import checked_number


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found.

    Attributes:
        env: The environment's id.
        scenario: The scenario's name.
        episodes: The result of each episode, in the order of their seeds.
        remarks: What a reader should know about the episodes, such as how good the forecasts were.
        budget: Those that are known of the `simulator_steps`, `plant_seconds` and `cpu_seconds`
            that tuning or training the policy took.
        given: What the policy was given, as a ranking says it.
    """

    env: str
    scenario: str
    episodes: list[EpisodeResult]
    remarks: list[str]
    budget: dict[str, float] = field(default_factory=dict)
    given: list[str] = field(default_factory=list)

    @property
    def mean_cost(self) -> float:
        """The mean of the episodes' costs."""
        return fmean(episode.cost for episode in self.episodes)


def evaluate(
    env_id: StrPath,
    policy: Any,
    episodes: int = 10,
    *,
    seed: int = seeds.TEST,
    scenario: StrPath | Sequence[StrPath] = "default",
    parameters: Mapping[str, float] | None = None,
    data: Mapping[str, Any] | None = None,
    split: str | None = None,
    randomise: Mapping[str, tuple[float, float]] | None = None,
    traces: bool = False,
    as_ranked: bool = False,
) -> Evaluation:
    """Score a policy on the episodes with seeds `seed`, `seed` + 1, and so on.

    Args:
        env_id: An environment's id, "module:id", or a plant file.
        policy: An object with Stable-Baselines3's `predict`, a function from observation to
            action, a `baselines.Controller` class, or anything that the command line takes, such
            as "tuned-mpc", "oracle" or a path. A model acts deterministically, in the wrappers
            that it was trained in.
        episodes: How many episodes to run.
        seed: The first episode's seed.
        scenario: A scenario's name, a scenario file, or a list from which each episode draws one.
        parameters: Changes to the nominal plant, by name. Controllers are told of them.
        data: Recorded signals, by name, as for `gym.make`.
        split: The part of the data to use: "train", "validation" or "test". By default, the
            validation part of a real track, and all of your own data.
        randomise: For each named parameter, the range from which an episode draws its true value.
            Controllers are not told.
        traces: Whether to keep every step of each episode.
        as_ranked: Whether to play the episodes that a ranking has for these seeds. They are
            separate windows of any data, and on a real track of its test part unless `split` is
            given. The leaderboard's seeds, from 2,000,000, are always played so.

    Returns:
        The result of each episode, and their mean cost.
    """
    setting = Setting(os.fspath(env_id), scenario, parameters, data, split, randomise)
    episode_seeds = seed_range(seed, episodes)
    traced = len(episode_seeds) if traces else 0
    return run_episodes(setting, policy, episode_seeds, traced=traced, as_ranked=as_ranked)


def seed_range(first: int, episodes: int, most: int = MOST_EPISODES) -> range:
    first = checked_number("The seed", first, whole=True, at_least=0, at_most=LARGEST_SEED)
    return range(first, first + checked_count("episodes", episodes, most))


def is_leaderboards(seed: int) -> bool:
    return seeds.LEADERBOARD <= seed < seeds.training(0)


def replay_arguments(setting: Setting, scenario: str, seed: int) -> str:
    """What `water-bench evaluate` needs, besides any data, to play a ranking's episode."""
    words = [setting.env_id, "POLICY", *(["--scenario", scenario] * (scenario != "default"))]
    words += ["--split", setting.split] if setting.split else []
    for name, (low, high) in (setting.randomise or {}).items():
        words += ["--randomise", f"{name}={low}:{high}"]
    words += ["--as-ranked"] * (not is_leaderboards(seed))
    return shlex.join([*words, "--seed", str(seed)])


def run_episodes(
    setting: Setting,
    policy: Any,
    episode_seeds: range,
    *,
    traced: int = 0,
    as_ranked: bool = False,
    on_episode: Callable[[], object] = lambda: None,
) -> Evaluation:
    """Score a policy on the episodes of these seeds. The first `traced` keep their traces."""
    as_ranked = as_ranked or is_leaderboards(episode_seeds[0])
    env = (setting.for_ranking() if as_ranked else setting.for_trying()).make()
    task = env.unwrapped.task
    values = traced * task.plant.parameters.steps * len(task.plant.reported)
    if values > MOST_TRACED_VALUES:
        raise InputError(
            f"The traces would hold {values:,} values, and the size limit is "
            f"{MOST_TRACED_VALUES:,}. Trace fewer episodes."
        )
    entry = resolve_entry(policy, env)
    loaded = entry.load(env)
    described = entry.described(env, loaded)
    entry = replace(entry, tries_batches=entry.may_take_batches(env, loaded))
    size = largest_batch(task.plant.parameters.steps) if entry.tries_batches else 1
    results: list[EpisodeResult] = []
    while (done := len(results)) < len(episode_seeds):
        batch = episode_seeds[done : min(done + size, traced) if done < traced else done + size]
        first, *others = Player(env, entry, None if as_ranked else loaded, done < traced).play(
            batch
        )
        if len(others) < len(batch) - 1:
            size = 1
        for result in (first, *(_timed_as(first, each) for each in others)):
            results.append(result)
            on_episode()
    budget = {key.removeprefix("budget_"): spent for key, spent in described.budget.items()}
    said = remarks_on(env), budget, given_to([described])
    return Evaluation(env.spec.id, task.scenario_name, results, *said)


def _timed_as(alone: EpisodeResult, batched: EpisodeResult) -> EpisodeResult:
    return replace(
        batched,
        median_decision_seconds=alone.median_decision_seconds,
        worst_decision_seconds=alone.worst_decision_seconds,
    )


def remarks_on(env: Any) -> list[str]:
    """What a reader of results should know about an environment's episodes."""
    split = env.spec.kwargs.get("split")
    part = [] if split is None else [f"The episodes came from the {split} part of the data."]
    return [*env.unwrapped.task.remarks(), *part]
