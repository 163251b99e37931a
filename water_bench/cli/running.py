"""Running a command: one message and exit status 2 for bad input, and warnings as plain notes."""

import warnings
from collections.abc import Sequence

import typer

from water_bench.cli.output import note
from water_envs.errors import InputError, MissingExtraError

BAD_INPUT = 2


def run(app: typer.Typer, arguments: Sequence[str] | None = None) -> None:
    """Run a Typer application. Like Typer itself, this always ends in SystemExit."""
    told: set[str] = set()

    def tell_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            told.add(str(message))
            note(f"Note: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = tell_once
        try:
            app(args=arguments, prog_name="water-bench")
        except (InputError, MissingExtraError) as error:
            note(f"Error: {error}")
            raise SystemExit(BAD_INPUT) from None
