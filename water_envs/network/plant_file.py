"""The text of a network's plant file, with the choices that hold without one."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

from water_envs.network.problem import ASSUMED_TARIFF, Problem
from water_envs.network.settings import FORMAT

_TEXT = """\
# A network's plant file. Give it wherever an environment is asked for, as in:
#     water-bench leaderboard THIS_FILE
# Levels and pressures are in metres, whatever the network's own units.
format = {format}

# The EPANET file, from this file's folder.
network = {network}

# The pumps, valves and pipes to schedule, by id. All others keep the network's own rules.
links = [{links}]

# The price of a kWh for every pump: in each hour or half hour of a day, or of a week from Monday,
# starting at midnight. Without it, {prices}.
# tariff = [
{tariff}
# ]

[limits]
# Each tank should stay above this share of the way from its lowest level to its highest.
floor = {limits.floor}
# Each customer needs this pressure, or else 1 m under the least that the network's rules give it.
pressure = {limits.pressure}

[limits.levels]
# A tank's own floor, m.
{levels}

[limits.pressures]
# A customer's own pressure, m. These have the least under the network's rules.
{pressures}

[weights]
# Penalties, as shares of a usual day's bill.
level = {weights.level}  # For each hour that a tank is its whole range below its floor.
pressure = {weights.pressure}  # For each hour and metre that the worst served customer is short.
switch = {weights.switch}  # For each time that a scheduled link opens or closes.
"""
_CUSTOMERS_SHOWN = 3


def plant_file_text(problem: Problem, source: Path, target: Path) -> str:
    network, settings = problem.network, problem.settings
    try:
        path = Path(os.path.relpath(source.resolve(), target.resolve().parent))
    except ValueError:  # On Windows they may be on different drives.
        path = source.resolve()
    worst = sorted(problem.required, key=problem.survey.pressures.__getitem__)[:_CUSTOMERS_SHOWN]
    rows = (ASSUMED_TARIFF[:12], ASSUMED_TARIFF[12:])
    return _TEXT.format(
        format=FORMAT,
        network=_quoted(path.as_posix()),
        links=", ".join(_quoted(link.id) for link in problem.links),
        prices="this one is assumed" if problem.assumes_a_tariff else "the network's own hold",
        tariff="\n".join(f"#     {', '.join(f'{price:.2f}' for price in row)}," for row in rows),
        limits=settings.limits,
        levels=_examples(zip((tank.id for tank in network.tanks), problem.floors, strict=True)),
        pressures=_examples((network.customer_ids[n], problem.required[n]) for n in worst),
        weights=settings.weights,
    )


def _examples(entries: Iterable[tuple[str, float]]) -> str:
    return "\n".join(f"# {_quoted(name)} = {value:.3f}" for name, value in entries)


def _quoted(text: str) -> str:
    """JSON's strings are TOML's too, but for one control character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
