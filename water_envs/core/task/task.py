"""A plant, a scenario and any data, put together from what the user asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from water_envs.core.task.mixtures import Choice, check_alike, is_file, mixed, scenario_names
from water_envs.core.task.randomising import Ranges, checked_ranges, corners, draw_parameters
from water_envs.core.task.scenario_file import ScenarioFile, read_scenario_file
from water_envs.core.trace.stability import check_stability
from water_envs.data import Dataset, load
from water_envs.data.datasets.dataset import Window
from water_envs.data.options import covariates_joined
from water_envs.errors import InputError, refuse_unknown
from water_envs.files import StrPath
from water_envs.forecasts.episodes import add_forecasts, draw_windows
from water_envs.forecasts.plants import observing
from water_envs.forecasts.remarks import describe_forecasts
from water_envs.plant.actuators import at_rest
from water_envs.plant.base import Plant
from water_envs.plant.draws import Draws, Keys
from water_envs.plant.scenario import Episode, Scenario

_SAMPLE = 32  # episodes
_KEYWORDS = ("scenario", "parameters", "randomise", "data", "split", "render_mode")


@dataclass(frozen=True)
class Member:
    """One of the scenarios that a task draws from, with its own nominal plant."""

    name: str
    scenario: Scenario
    plant: Plant
    ranges: Ranges

    def draw(self, keys: Keys, recordings: Mapping[str, Window], told: Plant) -> Episode:
        """Draw episodes. Parameters that differ from the plant `told` to controllers are true."""
        draws = Draws(keys, recordings)
        episode = self.scenario.draw(self.plant, draws)
        if unread := draws.unread():
            episode = replace(episode, disturbances={**episode.disturbances, **unread})
        if self.ranges or self.plant is not told:
            nominal, own = told.parameters.as_dict(), self.plant.parameters.as_dict()
            differing = {name: value for name, value in own.items() if value != nominal[name]}
            true = {**differing, **episode.parameters, **draw_parameters(self.ranges, draws)}
            episode = replace(episode, parameters=true)
        # Before any mixing, since a forecast depends on the kind of error that its sensor has.
        return add_forecasts(told, episode, recordings)


@dataclass(frozen=True)
class Task:
    """A plant with its scenarios and its data, from which episodes are drawn."""

    scenario_name: str
    members: tuple[Member, ...]
    """One scenario, or several for a mixture."""
    dataset: Dataset | None
    on_model: bool = False
    """Whether a simulated plant's episodes run on its model, and not on its process."""

    @property
    def plant(self) -> Plant:
        """The nominal plant, which is all that controllers are told."""
        return self.members[0].plant

    @property
    def scenario(self) -> Scenario:
        """The scenario, or the first of a mixture."""
        return self.members[0].scenario

    def choice(self, keys: Keys) -> Choice:
        """Which of the members each key draws."""
        return Draws(keys).integers("scenario of a mixture", 0, len(self.members) - 1)

    def draw(self, keys: Keys, state: Mapping[str, float]) -> Episode:
        """The episodes that the keys stand for, with any starting state that the user chose."""
        plant = self.plant
        data = self.dataset
        recordings = {} if data is None else draw_windows(plant, data, Draws(keys).uniform)
        episode, *others = (member.draw(keys, recordings, plant) for member in self.members)
        if others:
            episode = mixed([episode, *others], self.choice(keys), plant.parameters.as_dict())
        if episode.parameters:
            plant.check_step(episode.parameters)
        episode = at_rest(plant.actions, episode)
        return plant.restarted(episode, state) if state else episode

    @property
    def provenance(self) -> str:
        """Where the disturbances come from, in a word, or in one for each kind of series."""
        if self.dataset is None:
            return "drawn" if self.scenario.uses_own_data else "fixed"
        return ", ".join(sorted({r.provenance for r in self.dataset.sites[0].records.values()}))

    def remarks(self) -> list[str]:
        """What a reader of results should know about the episodes."""
        remarks = self.plant.remarks()
        if self.dataset is not None:
            count, steps = self.dataset.windows, self.dataset.steps
            windows = "1 window" if count == 1 else f"{count:,} distinct windows"
            remarks.append(f"The data gave {windows} of {steps:,} steps.")
            remarks += describe_forecasts(self.plant, self.dataset)
        if self.plant.previews and self.draw(np.zeros(1, dtype=np.uint64), {}).previews_exact:
            which = "The other forecasts" if self.plant.forecasted else "Forecasts"
            remarks.append(f"{which} were perfect.")
        ranges = dict.fromkeys(item for member in self.members for item in member.ranges.items())
        if ranges:
            drawn = ", ".join(f"{name} ({low:g} to {high:g})" for name, (low, high) in ranges)
            remarks.append(f"Each episode drew its true {drawn}, and controllers were not told.")
        if any(member.plant.parameters != self.plant.parameters for member in self.members):
            remarks.append(f"Controllers were told the parameters of {self.members[0].name} only.")
        return remarks


def build_task(
    plant_class: type[Plant],
    /,
    scenario: StrPath | Sequence[StrPath] = "default",
    parameters: Mapping[str, float] | None = None,
    data: Mapping[str, Any] | None = None,
    split: str | None = None,
    randomise: Mapping[str, Sequence[float]] | None = None,
    **unknown: object,
) -> Task:
    """Build a task. Keywords win over a scenario file, which wins over its base scenario."""
    refuse_unknown("keyword", unknown, _KEYWORDS)
    for keyword, given in (("parameters", parameters), ("randomise", randomise), ("data", data)):
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"Give {keyword} by name, as in {keyword}={{NAME: ...}}.")
    names = scenario_names(scenario, plant_class.scenarios)
    keywords = ScenarioFile(None, parameters or {}, data or {}, randomise or {})
    labels, files = zip(*(x for n in names for x in _opened(plant_class, n, keywords)), strict=True)
    plants = [plant_class(plant_class.Parameters().updated(file.parameters)) for file in files]
    for plant in plants:
        plant.check()
    check_alike(labels, plants)

    own = _own_data(plant_class, [file.base for file in files])
    dataset = _load(plants[0], _shared_data(plant_class, files, data or {}), own, split)
    if dataset is not None:
        plant_class = observing(plant_class, dataset)
        recorded = {name: record.values for name, record in dataset.sites[0].records.items()}
        changes = {"steps": dataset.steps, **plants[0].parameters_from(recorded)}
        plants = [plant_class(p.parameters.updated(changes)) for p in plants]
    members = (
        Member(label, plant.scenarios[file.base], plant, checked_ranges(plant, file.randomise))
        for label, file, plant in zip(labels, files, plants, strict=True)
    )
    task = Task("+".join(names), tuple(members), dataset)
    _check_step(task)
    return task


def _check_step(task: Task) -> None:
    """Try the step on a sample of episodes now, rather than fail in the middle of a run."""
    plant, keys = task.plant, np.arange(_SAMPLE, dtype=np.uint64)
    episode = first = task.draw(keys[:1], {})  # This checks a plant's own `longest_step`.
    if first.parameters:
        episode = task.draw(keys, {})
    if type(plant).longest_step is Plant.longest_step:
        check_stability(plant, episode, _SAMPLE if first.parameters else 1, episode.parameters)
        for corner in (c for member in task.members for c in corners(member.ranges)):
            check_stability(plant, first, 1, corner)


def _opened(
    plant_class: type[Plant], name: str, keywords: ScenarioFile
) -> list[tuple[str, ScenarioFile]]:
    """A label and the settings for each base scenario that a name or a file stands for."""
    known = plant_class.scenarios
    file = read_scenario_file(name) if is_file(name) else ScenarioFile(name)
    bases = scenario_names(file.base, known)
    refuse_unknown("scenario", bases, known)
    return [
        (
            name if len(bases) == 1 else base,
            ScenarioFile(
                base,
                {**known[base].parameters, **file.parameters, **keywords.parameters},
                {n: source for n, source in file.data.items() if n not in keywords.data},
                {**file.randomise, **keywords.randomise},
            ),
        )
        for base in bases
    ]


def _shared_data(
    plant_class: type[Plant], files: Sequence[ScenarioFile], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The source of each signal. One that is given by its own name wins over a table's."""
    if any(file.data != files[0].data for file in files):
        raise InputError(
            "The scenarios of a mixture run on the same data, and these do not. Give the data "
            'once: with `data`, or in one scenario file that has base = ["default", "noisy"].'
        )
    sources = {**files[0].data, **given}
    for name, split_up in plant_class.data_tables.items():
        if name in sources:
            sources = {**split_up(sources.pop(name)), **sources}
    return covariates_joined(sources)


def _own_data(plant_class: type[Plant], scenarios: Sequence[str]) -> Mapping[str, Any]:
    if not plant_class.own_data:
        return {}
    apart = [name for name in scenarios if not plant_class.scenarios[name].uses_own_data]
    if apart and len(apart) < len(scenarios):
        raise InputError(f"{apart[0]} runs on data of its own, so leave it out of the mixture.")
    return {} if apart else plant_class.own_data


def _load(
    plant: Plant, sources: Mapping[str, Any], own: Mapping[str, Any], split: str | None
) -> Dataset | None:
    if not sources and not own:
        if split is not None and not plant.own_data:
            raise InputError("A split divides data, and none was given. Give data, or no split.")
        return None

    refuse_unknown("data signal", sources, [*plant.data.names, *plant.data_tables])
    return load(
        {name: plant.with_defaults(name, source) for name, source in sources.items()},
        plant.data,
        step=plant.parameters.step,
        time_unit=plant.time_unit,
        steps=plant.parameters.steps,
        split=split,
        starts_at_midnight=plant.starts_at_midnight,
        own=own,
        in_step=bool(plant.data_tables),
    )
