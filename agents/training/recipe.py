"""Recipes: how to train an agent, as TOML files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.runtime.transforms import MOST_WRAPPERS
from agents.training.settings import (
    ALGORITHMS,
    RECURRENT,
    checked_settings,
    recipe_flag,
    recipe_number,
)
from baselines.catalogue import plant_class
from water_envs import InputError
from water_envs.core.task.mixtures import is_file, scenario_names
from water_envs.errors import refuse_unknown
from water_envs.files import StrPath, check_format, read_toml
from water_envs.plant.signals import Array
from water_envs.seeds import SEEDS_PER_RUN

FORMAT = 1
_RECIPES = Path(__file__).parents[1] / "recipes"
_MOST = {"steps": 1e12, "n_envs": SEEDS_PER_RUN, "checkpoints": 1e4, "validation_episodes": 1e4}
_STABLE_BASELINES_ONLY = (
    "wrappers", "normalise_observations", "normalise_rewards", "reward_scale", "compress_rewards",
)  # fmt: skip
_MIXTURE = ("default", "noisy", "mismatch")
"""A network with memory that has met only the first can fail badly on the others."""


@dataclass(frozen=True)
class Recipe:
    """`wrappers` come innermost first, and `settings` go to the algorithm's constructor."""

    algorithm: str = "PPO"
    steps: int = 1_000_000
    n_envs: int = 128
    normalise_observations: bool = False
    normalise_rewards: bool = True
    reward_scale: float = 1.0
    compress_rewards: bool = False
    anneal_learning_rate: bool = True
    checkpoints: int = 20
    validation_episodes: int = 32
    wrappers: Sequence[Mapping[str, Any]] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    scenario: str | Sequence[str] | None = None
    randomise: Mapping[str, Sequence[float]] | None = None
    split: str | None = None

    def __post_init__(self) -> None:
        refuse_unknown("algorithm", [self.algorithm], ALGORITHMS)
        refuse_unknown("split to train on:", [self.split or "train"], ("train", "train-varied"))
        for name, most in _MOST.items():
            value = recipe_number(name, getattr(self, name), whole=True, at_least=1, at_most=most)
            object.__setattr__(self, name, value)
        recipe_number("reward_scale", self.reward_scale, above=0, at_most=1e12)
        for spec in fields(self):
            if spec.type is bool:
                recipe_flag(spec.name, getattr(self, spec.name))
        if self.algorithm == "ES" and self.normalise_observations:
            raise InputError("ES does not normalise observations. Scale them with features.")
        tables = [self.settings, {} if self.randomise is None else self.randomise]
        if not isinstance(self.wrappers, list | tuple) or not all(
            isinstance(table, Mapping) for table in (*tables, *self.wrappers)
        ):
            raise InputError(
                "In a recipe, write [settings], [randomise] and [[wrappers]] as tables."
            )
        if len(self.wrappers) > MOST_WRAPPERS // 2:
            raise InputError(f"A recipe has at most {MOST_WRAPPERS // 2} wrappers.")
        if self.is_recurrent:
            self._check_recurrent()
        checked_settings(self.settings)

    @property
    def is_recurrent(self) -> bool:
        """Whether it trains the network with memory, in JAX."""
        return self.algorithm in RECURRENT

    def _check_recurrent(self) -> None:
        refuse_unknown(f"setting of {self.algorithm}:", self.settings, RECURRENT[self.algorithm])
        for name in _STABLE_BASELINES_ONLY:
            if (getattr(self, name) or None) != (getattr(Recipe, name) or None):
                raise InputError(
                    f"{self.algorithm} scales its observations, actions and rewards by itself. "
                    f"Leave {name} out of the recipe."
                )

    def episodes(self, scenario: Any = None, randomise: Any = None) -> dict[str, Any]:
        """The keywords of `gym.make`. What the user gives wins over the recipe."""
        scenarios = (scenario, self.scenario, "default")
        keywords = {"scenario": next(given for given in scenarios if given is not None)}
        ranges = self.randomise if randomise is None else randomise
        return {**keywords, "randomise": ranges} if ranges else keywords

    def as_record(self) -> dict[str, Any]:
        """An agent's record holds the episodes that it was trained on apart from its recipe."""
        apart = ("scenario", "randomise", "split")
        return {name: value for name, value in asdict(self).items() if name not in apart}

    def shaped(self, rewards: Array) -> Array:
        """Rewards as the algorithm gets them. Compression tames the vast costs of a bad start."""
        scaled = self.reward_scale * rewards
        return np.arcsinh(scaled) if self.compress_rewards else scaled


def recipes_to_ship(env_id: str) -> list[str]:
    """Those that are written for one environment, and those with memory, which suit any."""
    return sorted({"bptt", "ppo-rnn", *(path.stem for path in (_RECIPES / env_id).glob("*.toml"))})


def read_recipe(env_id: str, recipe: StrPath) -> Recipe:
    """A user's file, or by name the plant's own recipe, or else the one for any plant."""
    name = os.fspath(recipe)
    if not name.lower().endswith(".toml"):
        found = {p.stem: p for d in (_RECIPES, _RECIPES / env_id) for p in sorted(d.glob("*.toml"))}
        refuse_unknown("recipe", [name], found)
        recipe = found[name]
    content = read_toml(recipe)
    check_format(recipe, recipe_number("format", content.pop("format", 1), whole=True), FORMAT)
    refuse_unknown(f"entry in {recipe}:", content, [spec.name for spec in fields(Recipe)])
    if "scenario" in content:  # Files are named from the recipe's own folder.
        names = scenario_names(content["scenario"], plant_class(env_id).scenarios)
        paths = [str(Path(recipe).parent / name) if is_file(name) else name for name in names]
        content["scenario"] = paths if len(paths) > 1 else paths[0]
    plan = Recipe(**content)
    if plan.is_recurrent and plan.scenario is None:
        names = [name for name in _MIXTURE if name in plant_class(env_id).scenarios]
        return replace(plan, scenario=names if len(names) > 1 else None)
    return plan
