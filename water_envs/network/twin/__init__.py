"""A network's twin. It is fitted when it is first needed, and then kept."""

from dataclasses import asdict, fields
from typing import Any

from water_envs.network.plant import NetworkPlant
from water_envs.network.store import file_name, kept
from water_envs.network.twin.accuracy import Accuracy
from water_envs.network.twin.fitting import fit
from water_envs.network.twin.model import Layout, Twin
from water_envs.network.twin.perceptron import Perceptron

FORMAT = 1
"""Raise it with any change to the truth, the fit or the arrays. Then run tools/ship_twins.py."""


def twin_of(plant: NetworkPlant) -> Twin:
    arrays = kept(twin_file(plant), lambda: twin_arrays(plant))
    return Twin(
        Layout(plant),
        Perceptron(*(arrays[name] for name in Perceptron._fields)),
        Accuracy(*(arrays[field.name].item() for field in fields(Accuracy))),
        int(arrays["hours"]),
        float(arrays["cpu_seconds"]),
    )


def twin_file(plant: NetworkPlant) -> str:
    """Prices, floors and weights have no part in the name, since the twin does not know of them."""
    problem, limits = plant.problem, plant.problem.settings.limits
    links, pressures = [link.id for link in problem.links], [limits.pressure, limits.pressures]
    ranges = [float(plant.parameters.friction), "demand" in plant.forecasted]
    return file_name("twin", FORMAT, [problem.network.text, links, pressures, ranges])


def twin_arrays(plant: NetworkPlant) -> dict[str, Any]:
    twin = fit(plant)
    effort = {"hours": twin.hours, "cpu_seconds": twin.cpu_seconds}
    return {**twin.perceptron._asdict(), **asdict(twin.accuracy), **effort}
