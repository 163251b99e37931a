"""`water-bench sweep`."""

import math
from functools import partial
from typing import Annotated

import numpy as np
import typer

from water_bench import sweeping
from water_bench.cli import options
from water_bench.cli.output import JsonFlag, OverwriteFlag, note, print_json, progress, say, show
from water_bench.cli.resuming import resumable
from water_bench.leaderboard.play.schedule import EpisodeRequest
from water_bench.leaderboard.run import compute
from water_bench.size_limits import MOST_SWEPT_VALUES, TIME_LIMIT, checked_count
from water_envs import InputError, seeds

_PARAMETER = "The true values to try: COUNT of them, evenly spaced, as in area=0.5:1.5:7."


def sweep(
    env: options.Env,
    policies: Annotated[list[str], typer.Argument(metavar="POLICY...", help=options.POLICY)],
    parameter: Annotated[str, typer.Option(metavar="NAME=LOW:HIGH:COUNT", help=_PARAMETER)],
    scenario: options.Scenario = "default",
    episodes: Annotated[int, typer.Option(help="Episodes for each policy and value.")] = 5,
    seed: options.FirstSeed = seeds.TEST,
    data: options.Data = None,
    split: options.Split = None,
    randomise: options.Randomise = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    time_limit: options.TimeLimit = TIME_LIMIT,
    out: options.Out = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Plot cost against the true value of a parameter, of which controllers are not told."""
    name, values = _values(parameter)
    (setting,) = options.settings([env], [scenario], data, split, randomise)
    request = EpisodeRequest(episodes, seed)
    with resumable(out, "sweep", sweeping.FILES, overwrite) as run, progress() as bars:
        bar = bars.add_task("Episodes")
        play = partial(
            compute,
            request=request,
            traces=False,
            cache=run.cache,
            jobs=jobs,
            scheduler=scheduler,
            time_limit=time_limit,
            on_progress=lambda done, total: bars.update(bar, completed=done, total=total),
        )
        result = sweeping.sweep(setting, policies, name, values, play)
        result.write(run.folder)
    if as_json:
        print_json(result.as_json())
    else:
        for table in result.tables():
            show(table)
        say("\n".join(result.remarks()))
    note(f"Saved in {run.folder}. The plot is {run.folder / 'sweep.png'}.")


def _values(text: str) -> tuple[str, list[float]]:
    name, (low, high, count) = options.named_numbers(
        "--parameter", text, "LOW:HIGH:COUNT", "area=0.5:1.5:7"
    )
    if not -math.inf < low < high < math.inf:
        raise InputError(
            f"--parameter needs finite numbers, with LOW below HIGH, and not {text!r}."
        )
    values = np.linspace(low, high, checked_count("values", count, MOST_SWEPT_VALUES, least=2))
    return name, [float(f"{value:.12g}") for value in values]
