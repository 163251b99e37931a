"""`water-bench train`."""

from typing import Annotated

import typer

from water_bench.cli import options
from water_bench.cli.output import JsonFlag, new_folder, print_json, progress, say
from water_bench.tables import cell
from water_envs.core.registration import resolve
from water_envs.errors import InputError


def train(
    env: options.Env,
    recipe: Annotated[str, typer.Option(help="A recipe's name, or a .toml file.")] = "ppo",
    steps: Annotated[int | None, typer.Option(help="Agent steps, if not the recipe's.")] = None,
    seed: Annotated[int, typer.Option(help="The number of the training run.")] = 0,
    scenario: options.Scenario = "default",
    data: options.Data = None,
    out: options.Out = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Train an agent, log to TensorBoard, and export its best checkpoint."""
    import agents

    if resume and out is None:
        raise InputError("--resume needs the run's folder. Give it with --out.")
    folder = out or new_folder("runs", resolve(env).replace("/", "-"))
    with progress() as bars:
        bar = bars.add_task(str(folder))
        agent = agents.train(
            env,
            folder,
            recipe=recipe,
            steps=steps,
            seed=seed,
            scenario=scenario,
            data=options.data_sources(data),
            resume=resume,
            on_progress=lambda done, total: bars.update(bar, completed=done, total=total),
        )
    if as_json:
        print_json({"env": env, "folder": folder, **agent.training})
        return
    say(
        f"Best validation cost: {cell(agent.training['validation_cost'])}, after "
        f"{agent.training['chosen_at']:,} of {agent.training['steps']:,} steps."
    )
    say(f"Score it:     water-bench evaluate {env} {folder}")
    say(f"See its log:  tensorboard --logdir {folder}")
