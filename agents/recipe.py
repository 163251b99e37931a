"""Recipes: how to train an agent, as TOML files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from water_envs.core.parameters import checked_number
from water_envs.core.signals import Array
from water_envs.errors import InputError, refuse_unknown
from water_envs.files import StrPath, check_format, read_toml
from water_envs.seeds import SEEDS_PER_RUN

FORMAT = 1
_RECIPES = Path(__file__).parent / "recipes"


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

    def __post_init__(self) -> None:
        refuse_unknown("algorithm", [self.algorithm], ["PPO", "A2C", "SAC", "TD3", "ES"])
        for name in ("steps", "n_envs", "checkpoints", "validation_episodes"):
            most = SEEDS_PER_RUN if name == "n_envs" else float("inf")
            value = checked_number(name, getattr(self, name), whole=True, at_least=1, at_most=most)
            object.__setattr__(self, name, value)
        checked_number("reward_scale", self.reward_scale, above=0)
        for spec in fields(self):
            if spec.type is bool and not isinstance(getattr(self, spec.name), bool):
                raise InputError(f"In a recipe, {spec.name} is true or false.")
        if self.algorithm == "ES" and self.normalise_observations:
            raise InputError("ES does not normalise observations. Scale them with features.")
        if not all(isinstance(part, Mapping) for part in (self.settings, *self.wrappers)):
            raise InputError("In a recipe, write [settings] and [[wrappers]] as tables.")

    def shaped(self, rewards: Array) -> Array:
        """Rewards as the algorithm gets them. Compression tames the vast costs of a bad start."""
        scaled = self.reward_scale * rewards
        return np.arcsinh(scaled) if self.compress_rewards else scaled


def own_recipes(env_id: str) -> list[str]:
    """The recipes written for one environment, whose agents ship."""
    return sorted(path.stem for path in (_RECIPES / env_id).glob("*.toml"))


def read_recipe(env_id: str, recipe: StrPath) -> Recipe:
    """A user's file, or by name the plant's own recipe, or else the one for any plant."""
    name = os.fspath(recipe)
    if not name.lower().endswith(".toml"):
        found = {p.stem: p for d in (_RECIPES, _RECIPES / env_id) for p in sorted(d.glob("*.toml"))}
        refuse_unknown("recipe", [name], found)
        recipe = found[name]
    content = read_toml(recipe)
    check_format(recipe, checked_number("format", content.pop("format", 1), whole=True), FORMAT)
    refuse_unknown(f"entry in {recipe}:", content, [spec.name for spec in fields(Recipe)])
    return Recipe(**content)
