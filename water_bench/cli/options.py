"""The arguments and options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from water_bench.scoring.setting import Setting
from water_envs import InputError

Env = Annotated[
    str,
    typer.Argument(
        metavar="ENV", help="An id, module:id, a plant file (.toml) or an EPANET network (.inp)."
    ),
]
Envs = Annotated[
    list[str] | None, typer.Argument(metavar="[ENV]...", help="Ids. By default, every plant.")
]
POLICY = (
    "A name, an exported agent's folder, a Stable-Baselines3 .zip that you trust, or "
    "module:function. Options follow as in NAME,OPTION=VALUE. safe=true adds the safety filter."
)
_SCENARIO = "A scenario's name, a .toml file, or a mixture such as default+noisy."
Scenario = Annotated[str, typer.Option(help=_SCENARIO)]
Scenarios = Annotated[
    list[str] | None, typer.Option("--scenario", help=f"{_SCENARIO} May be repeated.")
]
Data = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=FILE",
        help='Recorded data for a signal, as in "demand=flows.xlsx,column=DMA 5,mean=3500". '
        '"inflow.rain=gauge.csv" gives its forecast a covariate. A track\'s own data needs no '
        'file, as in "inflow,train_length=4 weeks".',
    ),
]
Randomise = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=LOW:HIGH",
        help="Draw a true parameter for each episode, as in area=0.5:1.5. Controllers are not "
        "told. May be repeated.",
    ),
]
Split = Annotated[str | None, typer.Option(help="Part of the data: train, validation or test.")]
FirstSeed = Annotated[int, typer.Option(help="The first episode's seed; the others follow it.")]
Jobs = Annotated[int | None, typer.Option(help="Processes. By default, one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
TimeLimit = Annotated[
    float,
    typer.Option(
        metavar="SECONDS", help="A policy that takes longer to be made, or for one action, fails."
    ),
]
Out = Annotated[Path | None, typer.Option(help="The folder to write to. By default, a new one.")]


def items(options: Sequence[str] | None) -> list[str]:
    """The items of a list that is given with commas, by repeating its option, or both."""
    return [item.strip() for text in options or () for item in text.split(",") if item.strip()]


def ranges(options: Sequence[str] | None) -> dict[str, tuple[float, float]] | None:
    """What `gym.make` takes for --randomise."""
    found: dict[str, tuple[float, float]] = {}
    for text in options or ():
        name, (low, high) = named_numbers("--randomise", text, "LOW:HIGH", "area=0.5:1.5")
        if name in found:
            raise InputError(f"--randomise names {name} twice. Give one range for each parameter.")
        found[name] = low, high
    return found or None


def named_numbers(flag: str, text: str, form: str, example: str) -> tuple[str, list[float]]:
    """The name and the numbers in "NAME=1:2", where `form` names the numbers, as in "LOW:HIGH"."""
    name, _, values = text.partition("=")
    try:
        numbers = [float(value) for value in values.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) != len(form.split(":")):
        raise InputError(f"{flag} takes NAME={form}, as in {example}, and not {text!r}.")
    return name.strip(), numbers


def settings(
    envs: Sequence[str],
    scenarios: Sequence[str],
    data: Sequence[str] | None,
    split: str | None,
    randomise: Sequence[str] | None,
) -> list[Setting]:
    """A setting for each environment and scenario, from the options as they were typed."""
    sources, drawn = data_sources(data), ranges(randomise)
    return [
        Setting(env, scenario, data=sources, split=split, randomise=drawn)
        for env in dict.fromkeys(envs)
        for scenario in dict.fromkeys(scenarios)
    ]


def data_sources(options: Sequence[str] | None, flag: str = "--data") -> dict[str, Any] | None:
    if not options:
        return None
    from water_envs.data import parse_option

    try:
        pairs = [parse_option(option) for option in options]
    except InputError as error:
        raise InputError(str(error).replace("--data", flag)) from None
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{flag} names a signal twice. Give one file for each.")
    return dict(pairs)
