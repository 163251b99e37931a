"""Getting every episode of a leaderboard: from what is known, from the store, or by playing it."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stdout
from pathlib import Path

from baselines.catalogue import plant_class
from water_bench.leaderboard import fingerprints
from water_bench.leaderboard.boards import Board, Run, ranked
from water_bench.leaderboard.entries import built_in, own_entries
from water_bench.leaderboard.playing import Order, play
from water_bench.leaderboard.shipped import Known
from water_bench.leaderboard.store import Store
from water_bench.parallel import in_parallel
from water_bench.setting import Setting

QUICK_EPISODES, FULL_EPISODES = 3, 30
FULL_SCENARIOS = ("default", "noisy", "mismatch")


def usual_scenarios(env_id: str, full: bool) -> list[str]:
    wanted = FULL_SCENARIOS if full else FULL_SCENARIOS[:1]
    return [name for name in wanted if name in plant_class(env_id).scenarios]


def compute(
    settings: Sequence[Setting],
    seeds: range,
    store: Store,
    *,
    own: Mapping[str, Sequence[str]] | None = None,
    known: Known | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
) -> list[Board]:
    """One board for each setting. `own` adds entries, each a policy or several training seeds."""
    with redirect_stdout(sys.stderr):
        envs = [setting.make() for setting in settings]
        added = own_entries(envs, own or {})
    code, folder = fingerprints.of_code(), Path.cwd()
    fields, orders, waiting = [], [], []
    for setting, env, users in zip(settings, envs, added, strict=True):
        behaviour = fingerprints.of_environment(setting)
        runs = {n: [*map(Run, group)] for n, group in {**built_in(env), **users}.items()}
        fields.append((env, behaviour, runs))
        for name, run in ((name, run) for name, group in runs.items() for run in group):
            policy, fingerprint = run.contestant.policy, run.contestant.fingerprint
            key = fingerprints.digest(behaviour, fingerprint, code)
            shipped = {} if name in users else (known or {}).get((behaviour, fingerprint), {})
            for seed in seeds:
                if seed in shipped:
                    run.episodes[seed], run.shipped = shipped[seed], True
                elif (stored := store.get(key, seed)) is not None:
                    run.episodes[seed] = stored
                else:
                    traced = seed == seeds[0]
                    orders.append((Order(setting, behaviour, folder, policy, seed, traced),))
                    waiting.append((run, key, seed))
    on_progress(0, len(orders))
    for done, (i, outcome) in enumerate(in_parallel(play, orders, jobs, scheduler), start=1):
        run, key, seed = waiting[i]
        if isinstance(outcome, str):
            run.errors[seed] = outcome
        else:
            run.episodes[seed] = outcome
            store.put(key, outcome)
        on_progress(done, len(orders))
    return [ranked(env, behaviour, seeds, runs) for env, behaviour, runs in fields]
