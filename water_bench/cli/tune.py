"""`water-bench tune`."""

from dataclasses import asdict
from typing import Annotated

import typer

from water_bench import tuning
from water_bench.cli import options
from water_bench.cli.output import JsonFlag, print_json, print_table, progress, say
from water_bench.leaderboard.report import wording
from water_bench.scoring.plant_time import budget_text
from water_bench.scoring.policy_names import split_options

_POLICY = "A controller. Options given as in NAME,OPTION=VALUE stay fixed."


def tune(
    env: options.Env,
    policy: Annotated[str, typer.Argument(help=_POLICY)],
    scenarios: options.Scenarios = None,
    data: options.Data = None,
    split: options.Split = None,
    randomise: options.Randomise = None,
    episodes: Annotated[int, typer.Option(help="Validation episodes for each trial.")] = 10,
    trials: Annotated[int, typer.Option(help="The most settings to try.")] = 60,
    as_json: JsonFlag = False,
) -> None:
    """Tune a controller on validation episodes, and print its settings."""
    name, fixed = split_options(policy)
    scenarios = list(dict.fromkeys(scenarios or ["default"]))
    settings = options.settings([env], scenarios, data, split, randomise)
    with progress() as bars:
        bar = bars.add_task("Trials", total=trials)
        result = tuning.search(
            settings,
            name,
            fixed,
            episodes=episodes,
            trials=trials,
            on_trial=lambda: bars.advance(bar),
        )
    if as_json:
        print_json({"env": env, "scenarios": scenarios, **asdict(result)})
        return
    print_table(
        f"{name} on {env}: mean cost of {episodes} validation episodes",
        ["scenario", "before", "after"],
        zip(scenarios, result.costs_before, result.costs_after, strict=True),
    )
    print_table(
        f"After against before, on {episodes} other validation episodes",
        ["scenario", "mean cost", *wording.HEADINGS],
        ([s, *wording.cells(c)] for s, c in zip(scenarios, result.comparisons, strict=True)),
    )
    for reason in dict.fromkeys(c.too_few for c in result.comparisons if c.too_few):
        say(reason)
    keywords = "".join(f", {option}={value!r}" for option, value in result.options.items())
    say(f"On the command line:  {result.policy}")
    say(f'In Python:            baselines.make("{name}", env{keywords})')
    spent = budget_text({**vars(result.budget), "plant_seconds": result.plant_seconds})
    say(f"Budget: {result.trials} trials, {spent}.")
