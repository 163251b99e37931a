"""The arguments and options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from water_envs.errors import InputError

Env = Annotated[
    str, typer.Argument(metavar="ENV", help="An id, or module:id for a plant of your own.")
]
Envs = Annotated[
    list[str] | None, typer.Argument(metavar="[ENV]...", help="Ids. By default, every plant.")
]
_SCENARIO = "A scenario's name, or a .toml file."
Scenario = Annotated[str, typer.Option(help=_SCENARIO)]
Scenarios = Annotated[
    list[str] | None, typer.Option("--scenario", help=f"{_SCENARIO} May be repeated.")
]
Data = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=FILE",
        help='Recorded data for a signal, as in "demand=flows.xlsx,column=DMA 5,mean=3500".',
    ),
]
Split = Annotated[str | None, typer.Option(help="Part of the data: train, validation or test.")]
FirstSeed = Annotated[int, typer.Option(help="The first episode's seed; the others follow it.")]
Out = Annotated[Path | None, typer.Option(help="The folder to write to. By default, a new one.")]


def data_sources(options: Sequence[str] | None) -> dict[str, Any] | None:
    if not options:
        return None
    from water_envs.data import parse_option

    pairs = [parse_option(option) for option in options]
    if len(dict(pairs)) < len(pairs):
        raise InputError("--data names a signal twice. Give one file for each.")
    return dict(pairs)
