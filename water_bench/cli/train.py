"""`water-bench train`."""

import contextlib
import os
import shlex
import shutil
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from water_bench.cli import options
from water_bench.cli.output import JsonFlag, new_folder, print_json, progress, say
from water_bench.output.tables import cell
from water_bench.scoring.plant_time import budget_text
from water_bench.scoring.setting import has_own_data
from water_envs import InputError
from water_envs.core.registration import resolve
from water_envs.locking import LOCK

_RECIPE = "A recipe's name, such as ppo, sac, bptt or ppo-rnn, or a .toml file."
_STEPS = "Agent steps, if not the recipe's. They are rounded up to the end of an update."
_START = "Start from the weights of an exported agent's folder, or of a shipped agent by its name."
_SCENARIO = (
    "A scenario's name, a .toml file, or a mixture such as default+noisy. Without it, the "
    "recipe's own is used, if it has one."
)


def train(
    env: options.Env,
    recipe: Annotated[str, typer.Option(help=_RECIPE)] = "ppo",
    steps: Annotated[int | None, typer.Option(help=_STEPS)] = None,
    seed: Annotated[int, typer.Option(help="The number of the training run.")] = 0,
    scenario: Annotated[str | None, typer.Option(help=_SCENARIO)] = None,
    randomise: options.Randomise = None,
    data: options.Data = None,
    start_from: Annotated[str | None, typer.Option(metavar="AGENT", help=_START)] = None,
    out: options.Out = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Train an agent, log to TensorBoard, and export its best checkpoint."""
    import agents
    from agents.training.recipe import read_recipe

    if resume and out is None:
        raise InputError("--resume needs the run's folder. Give it with --out.")
    env_id, sources = resolve(env), options.data_sources(data)
    plan = read_recipe(env_id, recipe)
    episodes = plan.episodes(scenario, options.ranges(randomise))
    with _folder(out, env_id) as folder, progress() as bars:
        bar = bars.add_task(str(folder))
        agent = agents.train(
            env,
            folder,
            recipe=recipe,
            steps=steps,
            seed=seed,
            data=sources,
            start_from=start_from,
            resume=resume,
            on_progress=lambda done, total: bars.update(bar, completed=done, total=total),
            **episodes,
        )
    if as_json:
        print_json({"env": env, "folder": folder, **agent.training})
        return
    first = agent.training["learning_curve"][0][0] if start_from else 0
    if (taken := agent.training["steps"] - first) > (asked := steps or plan.steps):
        say(f"The steps were rounded up from {asked:,} to {taken:,}, to finish the last update.")
    if agent.training["stopped_early"]:
        say(
            "Validation no longer improved, so the run stopped. `patience = 1` in a recipe goes on."
        )
    say(
        f"Best validation cost: {cell(agent.training['validation_cost'])}, after "
        f"{agent.training['chosen_at']:,} of {agent.training['steps']:,} steps."
    )
    if spent := budget_text(agent.budget):
        say(f"Budget{', with that of the first agent' * bool(start_from)}: {spent}.")
    if plan.is_recurrent and plan.format == 1 and "use_elapsed" not in plan.settings:
        say("The agent reads the episode's clock. With `format = 2` in its recipe it would not.")
    # A bare name could be taken for a shipped agent's, or for an option.
    path = str(folder) if folder.is_absolute() else f".{os.sep}{folder}"
    # On a track, `evaluate` keeps off the training part by itself, and off the test part too.
    held_out = bool(agent.training["data"]) and not has_own_data(env)
    flags = _flags(episodes, data or (), held_out=held_out)
    say(f"Score it:     {_typed('water-bench', 'evaluate', env, path, *flags)}")
    say(f"See its log:  {_typed('tensorboard', '--logdir', path)}")


@contextlib.contextmanager
def _folder(out: Path | None, env_id: str) -> Iterator[Path]:
    """The user's folder, or a new one that is not left behind empty."""
    folder = out or new_folder("runs", env_id.replace("/", "-"))
    try:
        yield folder
    finally:
        if out is None and folder.is_dir() and {p.name for p in folder.iterdir()} <= {LOCK}:
            shutil.rmtree(folder)


def _flags(episodes: Mapping[str, Any], data: Sequence[str], *, held_out: bool) -> Iterator[str]:
    """The options that make `evaluate` meet the training's kind of episode, on unseen data."""
    scenario = episodes["scenario"]
    if scenario != "default":
        yield from ("--scenario", scenario if isinstance(scenario, str) else "+".join(scenario))
    for name, (low, high) in episodes.get("randomise", {}).items():
        yield from ("--randomise", f"{name}={low}:{high}")
    for source in data:
        yield from ("--data", source)
    if held_out:
        yield from ("--split", "test")


def _typed(*words: str) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
