"""A plant, a scenario and any data, put together from what the user asked for."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from water_envs.core.actuators import at_rest
from water_envs.core.draws import Draws, Keys
from water_envs.core.plant import Plant
from water_envs.core.scenario import Episode, Scenario
from water_envs.core.scenario_file import ScenarioFile, read_scenario_file
from water_envs.errors import InputError, refuse_unknown
from water_envs.files import StrPath

if TYPE_CHECKING:
    from water_envs.data import Dataset


@dataclass(frozen=True)
class Task:
    plant: Plant
    scenario_name: str
    scenario: Scenario
    dataset: "Dataset | None"

    def draw(self, keys: Keys, state: Mapping[str, float]) -> Episode:
        """The episodes that the keys stand for, with any starting state that the user chose."""
        recordings = None if self.dataset is None else self.dataset.draw(Draws(keys).uniform)
        draws = Draws(keys, recordings)
        episode = self.scenario.draw(self.plant, draws)
        if unread := draws.unread():
            episode = replace(episode, disturbances={**episode.disturbances, **unread})
        episode = at_rest(self.plant.actions, episode)
        return self.plant.restarted(episode, state) if state else episode

    def remarks(self) -> list[str]:
        """What a reader of results should know about the episodes."""
        remarks = []
        if self.dataset is not None:
            count, steps = self.dataset.windows, self.dataset.steps
            windows = "1 window" if count == 1 else f"{count:,} distinct windows"
            remarks.append(f"The data gave {windows} of {steps:,} steps.")
        if self.plant.previews and self.draw(np.zeros(1, dtype=np.uint64), {}).previews_exact:
            remarks.append("Forecasts were perfect.")
        return remarks


def build_task(
    plant_class: type[Plant],
    /,
    scenario: StrPath = "default",
    parameters: Mapping[str, float] | None = None,
    data: Mapping[str, Any] | None = None,
    split: str | None = None,
    **unknown: object,
) -> Task:
    """Keywords win over a scenario file, which wins over its base scenario."""
    refuse_unknown("keyword", unknown, ("scenario", "parameters", "data", "split", "render_mode"))
    for keyword, given in (("parameters", parameters), ("data", data)):
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"Give {keyword} by name, as in {keyword}={{NAME: ...}}.")
    name = os.fspath(scenario) if isinstance(scenario, os.PathLike) else str(scenario)
    file = read_scenario_file(name) if name.lower().endswith(".toml") else ScenarioFile(name)
    refuse_unknown("scenario", [file.base], plant_class.scenarios)
    base = plant_class.scenarios[file.base]
    changes = {**base.parameters, **file.parameters, **(parameters or {})}
    plant = plant_class(plant_class.Parameters().updated(changes))
    plant.check()

    sources = {**file.data, **(data or {})}
    if not sources:
        if split is not None:
            raise InputError("A split divides data, and none was given. Give data, or no split.")
        return Task(plant, name, base, None)

    from water_envs.data import load

    refuse_unknown("data signal", sources, plant.data.names)
    dataset = load(
        sources,
        plant.data,
        step=plant.parameters.step,
        time_unit=plant.time_unit,
        steps=plant.parameters.steps,
        split=split,
        starts_at_midnight=plant.starts_at_midnight,
    )
    plant = plant_class(plant.parameters.updated({"steps": dataset.steps}))
    return Task(plant, name, base, dataset)
