"""Recipes: how to train an agent, as TOML files."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from agents.runtime.transforms import MOST_WRAPPERS
from agents.training.settings import ALGORITHMS, FORMAT_1, RECURRENT, checked_settings
from baselines.catalogue import plant_class
from water_envs import InputError
from water_envs.core.process import SimulatedPlant
from water_envs.core.task.mixtures import is_file, scenario_names
from water_envs.errors import refuse_unknown
from water_envs.files import StrPath, read_toml
from water_envs.plant.signals import Array
from water_envs.schemas import (
    Constraints,
    Flag,
    Table,
    naming,
    number,
    one_of,
    validated,
    without_format,
)
from water_envs.seeds import SEEDS_PER_RUN

FORMAT = 2
"""Format 2 changes some defaults. A file that gives no number is of format 1."""
_RECIPES = Path(__file__).parents[1] / "recipes"
_STABLE_BASELINES_ONLY = (
    "wrappers", "normalise_observations", "normalise_rewards", "reward_scale", "compress_rewards",
)  # fmt: skip
_MIXTURE = ("default", "noisy", "mismatch")
"""A recurrent network that has trained only on the default scenario can fail on the others."""
_Count = Annotated[int, number(whole=True, at_least=1, at_most=1e4)]
_Wrappers = Annotated[list[dict[str, Any]], Constraints(max_length=MOST_WRAPPERS // 2)]


@dataclass(frozen=True)
class Recipe(Table):
    """A recipe and its schema. `wrappers` come innermost first. `settings` are the algorithm's."""

    format: int = FORMAT
    algorithm: Annotated[str, one_of(ALGORITHMS)] = "PPO"
    steps: Annotated[int, number(whole=True, at_least=1, at_most=1e12)] = 1_000_000
    n_envs: Annotated[int, number(whole=True, at_least=1, at_most=SEEDS_PER_RUN)] = 128
    normalise_observations: Flag = False
    normalise_rewards: Flag = True
    reward_scale: Annotated[float, number(above=0, at_most=1e12)] = 1.0
    compress_rewards: Flag = False
    anneal_learning_rate: Flag = True
    checkpoints: _Count = 20
    validation_episodes: _Count = 32
    patience: Annotated[float, number(above=0, at_most=1)] = 0.5
    wrappers: _Wrappers = field(default_factory=list)
    settings: Mapping[str, Any] = field(default_factory=dict)
    scenario: Any = None
    randomise: Mapping[str, Any] | None = None
    split: Any = None

    def __post_init__(self) -> None:
        refuse_unknown("split to train on:", [self.split or "train"], ("train", "train-varied"))
        if self.algorithm == "ES" and self.normalise_observations:
            raise InputError("ES does not normalise observations. Scale them with features.")
        if self.is_recurrent:
            self._check_recurrent()
        checked_settings(self.settings)

    @property
    def is_recurrent(self) -> bool:
        """Whether the algorithm trains the recurrent network, in JAX."""
        return self.algorithm in RECURRENT

    @property
    def recurrent_settings(self) -> dict[str, Any]:
        """Every setting of a recurrent algorithm, with the defaults of the recipe's format."""
        older = FORMAT_1[self.algorithm] if self.format == 1 else {}
        return {**RECURRENT[self.algorithm], **older, **checked_settings(self.settings)}

    def _check_recurrent(self) -> None:
        refuse_unknown(f"setting of {self.algorithm}:", self.settings, RECURRENT[self.algorithm])
        for name in _STABLE_BASELINES_ONLY:
            if getattr(self, name) != getattr(Recipe(), name):
                raise InputError(
                    f"{self.algorithm} scales its observations, actions and rewards by itself. "
                    f"Leave {name} out of the recipe."
                )

    def with_steps(self, steps: int) -> "Recipe":
        return validated(Recipe, {**vars(self), "steps": steps})

    def for_other_data(self) -> "Recipe":
        """The recipe without its `drift`, which suited the length of another record."""
        return replace(self, settings={n: z for n, z in self.settings.items() if n != "drift"})

    def episodes(self, scenario: Any = None, randomise: Any = None) -> dict[str, Any]:
        """The keywords of `gym.make`. What the user gives wins over the recipe."""
        scenarios = (scenario, self.scenario, "default")
        keywords = {"scenario": next(given for given in scenarios if given is not None)}
        ranges = self.randomise if randomise is None else randomise
        return {**keywords, "randomise": ranges} if ranges else keywords

    def as_record(self) -> dict[str, Any]:
        """The recipe for a training record, which lists the scenario, ranges and split apart."""
        apart = ("scenario", "randomise", "split")
        implied = {"format": 1, **FORMAT_1["entries"]}.items() if self.format == 1 else ()
        stated = (entry for entry in asdict(self).items() if entry not in implied)
        return {name: value for name, value in stated if name not in apart}

    def shaped(self, rewards: Array) -> Array:
        """Rewards as the algorithm gets them. Compression tames the vast costs of a bad start."""
        scaled = self.reward_scale * rewards
        return np.arcsinh(scaled) if self.compress_rewards else scaled


def recipes_to_ship(env_id: str) -> list[str]:
    """The recipes that are written for the environment, and the recurrent ones, which suit any.

    On a simulated plant `ppo-rnn` would get only a model's reward, so `ppo` stands in its place.
    """
    from_reward = "ppo" if issubclass(plant_class(env_id), SimulatedPlant) else "ppo-rnn"
    own = (path.stem for path in (_RECIPES / env_id).glob("*.toml"))
    return sorted({"bptt", from_reward, *own})


def chosen_on(env_id: str, recipe: StrPath) -> str | None:
    """The plants on which a shipped recipe's settings were chosen. None for a user's recipe."""
    folder = Path(_recipe_file(env_id, recipe)).resolve().parent
    if _RECIPES.resolve() not in (folder, folder.parent):
        return None
    return env_id if folder.name == env_id else "the built-in plants"


def _recipe_file(env_id: str, recipe: StrPath) -> StrPath:
    if (name := os.fspath(recipe)).lower().endswith(".toml"):
        return recipe
    folders = (_RECIPES / each for each in ("", plant_class(env_id).family or "", env_id))
    found = {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}
    refuse_unknown("recipe", [name], found)
    return found[name]


def read_recipe(env_id: str, recipe: StrPath) -> Recipe:
    """Read a .toml file or a named recipe. The plant's own wins, and then its family's."""
    recipe = _recipe_file(env_id, recipe)
    content = read_toml(recipe)
    with naming(recipe):
        stated, number = without_format(content, FORMAT), int(content.get("format", 1))
        older = FORMAT_1["entries"] if number == 1 else {}
        plan = validated(Recipe, {**older, **stated, "format": number})
    if plan.scenario is not None:  # Files are named from the recipe's own folder.
        names = scenario_names(plan.scenario, plant_class(env_id).scenarios)
        paths = [str(Path(recipe).parent / name) if is_file(name) else name for name in names]
        return replace(plan, scenario=paths if len(paths) > 1 else paths[0])
    if plan.is_recurrent:
        names = [name for name in _MIXTURE if name in plant_class(env_id).scenarios]
        return replace(plan, scenario=names if len(names) > 1 else None)
    return plan
