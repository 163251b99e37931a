"""The `water-bench` command line: one module a command."""

import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from water_bench.cli.running import Command, run


def _print_version(asked: bool) -> None:
    if asked:
        print(f"water-bench {version('water-envs')}")
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
)


def _before_any_command(_: Annotated[bool, _VERSION] = False) -> None:
    pass


def application() -> typer.Typer:
    from water_bench.cli import (
        calibrate,
        evaluate,
        export,
        identify,
        leaderboard,
        listing,
        network,
        reproduce,
        sweep,
        train,
        tune,
    )

    app = typer.Typer(
        help="On a real water plant, does reinforcement learning beat model predictive control?",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_before_any_command)
    app.command("list", cls=Command)(listing.list_plants)
    for command in (
        evaluate.evaluate,
        leaderboard.leaderboard,
        sweep.sweep,
        train.train,
        tune.tune,
        export.export,
        reproduce.reproduce,
        identify.identify,
        calibrate.calibrate,
        network.network,
    ):
        app.command(cls=Command)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    # So that module:id and module:function find a user's file in the working folder.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    run(application(), arguments)
