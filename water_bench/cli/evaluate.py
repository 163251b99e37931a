"""`water-bench evaluate`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from baselines.catalogue import plant_class
from water_bench.cli import options
from water_bench.cli.output import (
    JsonFlag,
    OverwriteFlag,
    print_json,
    print_table,
    progress,
    refuse_existing,
    say,
)
from water_bench.leaderboard.report.tables import metric_heading, violation_heading
from water_bench.output.tables import cell, csv_text
from water_bench.scoring.evaluation import Evaluation, run_episodes, seed_range
from water_bench.scoring.plant_time import budget_text
from water_envs import Plant, seeds
from water_envs.files import write_text


def evaluate(
    env: options.Env,
    policy: Annotated[str, typer.Argument(help=options.POLICY)],
    scenario: options.Scenario = "default",
    episodes: Annotated[int, typer.Option(help="How many episodes to run.")] = 10,
    seed: options.FirstSeed = seeds.TEST,
    data: options.Data = None,
    split: options.Split = None,
    randomise: options.Randomise = None,
    as_ranked: Annotated[
        bool, typer.Option("--as-ranked", help="Play a ranking's episodes, as seeds from 2e6 do.")
    ] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw the first episode to this PNG.")] = None,
    trace: Annotated[Path | None, typer.Option(help="Write every step to this CSV.")] = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Score one policy."""
    refuse_existing(plot, trace, overwrite=overwrite)
    (setting,) = options.settings([env], [scenario], data, split, randomise)
    episode_seeds = seed_range(seed, episodes)
    with progress() as bars:
        bar = bars.add_task(policy, total=episodes)
        result = run_episodes(
            setting,
            policy,
            episode_seeds,
            traced=episodes if trace is not None else int(plot is not None),
            as_ranked=as_ranked,
            on_episode=lambda: bars.advance(bar),
        )
    title = f"{policy} on {result.env}, {result.scenario}"
    if trace is not None:
        write_text(trace, _trace_csv(result))
    if plot is not None:
        from water_bench.output.figures import episode_figure, save_figure

        plant, first = setting.make().unwrapped.plant, {policy: result.episodes[0]}
        save_figure(episode_figure(f"{title}, seed {seed}", plant, first), plot)
    if as_json:
        print_json({
            "env": result.env,
            "scenario": result.scenario,
            "policy": policy,
            "mean_cost": result.mean_cost,
            "episodes": [episode.as_dict() for episode in result.episodes],
            "remarks": result.remarks,
            "budget": result.budget,
            "given": result.given,
        })  # fmt: skip
    else:
        _print(title, plant_class(setting.env_id)(), result)


def _print(title: str, plant: Plant, result: Evaluation) -> None:
    filtered = result.episodes[0].interventions is not None
    metrics = (metric_heading(plant, name) for name in result.episodes[0].metrics)
    header = ["seed", "cost", violation_heading(plant), *metrics, "solver failures"]
    header += ["interventions"] * filtered
    rows = [
        [str(e.seed), e.cost, round(e.violation, 4), *e.metrics.values(), e.solver_failures]
        + [e.interventions] * filtered
        for e in result.episodes
    ]
    print_table(title, header, rows)
    say(f"Mean cost: {cell(result.mean_cost)}")
    if statuses := {e.solver_status for e in result.episodes if e.solver_status}:
        say(f"The solver said: {', '.join(sorted(statuses))}.")
    if spent := budget_text(result.budget):
        say(f"Its budget: {spent}.")
    for remark in result.remarks:
        say(remark)


def _trace_csv(result: Evaluation) -> str:
    traces = {e.seed: {"time": e.trace.time, **e.trace} for e in result.episodes if e.trace}
    rows = (
        [seed, *values]
        for seed, trace in traces.items()
        for values in np.column_stack(list(trace.values())).tolist()
    )
    return csv_text(["seed", *traces[result.episodes[0].seed]], rows)
