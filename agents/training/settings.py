"""Checking a recipe's settings, which Stable-Baselines3 takes on trust and fails on much later."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from agents.runtime.network import MOST_WEIGHTS
from agents.runtime.recurrent import MOST_STRIDE
from water_envs import InputError
from water_envs.errors import refuse_unknown
from water_envs.plant.parameters import checked_number

MOST_HIDDEN_LAYERS = 32
MOST_UNITS = 4096
MOST_RECURRENT_UNITS = 512
MOST_IN_BUFFER = 500_000_000
MOST_IN_BATCH = 100_000_000
ACTIVATIONS = ("Tanh", "ReLU", "LeakyReLU", "ELU", "SiLU")

Check = Callable[[str, Any], Any]


def checked_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy in which each count is an int. Which algorithm takes which is not looked at here."""
    return _table("setting", settings, _SETTINGS)


def check_size(
    algorithm: str, settings: Mapping[str, Any], n_envs: int, inputs: int, outputs: int
) -> None:
    """Refuse a run that would fill the memory. `settings` include the algorithm's defaults."""
    shape = settings.get("policy_kwargs") or {}
    hidden = shape.get("net_arch", _HIDDEN[algorithm])
    networks = [*hidden.values()] if isinstance(hidden, Mapping) else [hidden]
    widths = [[inputs, *network, outputs] for network in networks or [[]]]
    weights = max(sum((a + 1) * b for a, b in pairwise(network)) for network in widths)
    units = max(map(sum, widths))
    copies = shape.get("n_critics", 1)
    refuse_over(weights * copies, MOST_WEIGHTS, "The network", "net_arch")
    if algorithm == "ES":
        refuse_over(n_envs * weights, MOST_IN_BATCH, "A generation", "n_envs or net_arch")
        return
    if "buffer_size" in settings:
        kept, batch, length = settings["buffer_size"], settings["batch_size"], "buffer_size"
    else:
        kept, length = settings["n_steps"] * n_envs, "n_steps or n_envs"
        batch = min(kept, settings.get("batch_size", kept))
    refuse_over(kept * (2 * inputs + outputs + 6), MOST_IN_BUFFER, "The buffer", length)
    rows = max(batch, n_envs)
    remedy = "batch_size" if "batch_size" in settings else length
    refuse_over(rows * units * copies, MOST_IN_BATCH, "A batch", f"net_arch or {remedy}")


def refuse_over(numbers: int, most: int, what: str, remedy: str) -> None:
    if numbers > most:
        raise InputError(
            f"{what} would hold {numbers:,} numbers, and the limit is {most:,}. "
            f"Give a smaller {remedy} in the recipe."
        )


def _table(kind: str, given: Any, checks: Mapping[str, Check]) -> dict[str, Any]:
    refuse_unknown(kind, _any_table(kind, given), checks)
    return {name: checks[name](name, value) for name, value in given.items()}


def _any_table(name: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"In a recipe, write {name} as a table: {{ NAME = VALUE }}.")
    return dict(given)


def recipe_number(name: str, value: Any, **bounds: Any) -> Any:
    if isinstance(value, str):
        raise InputError(f"{name} must be a number, written without quotes, not {value!r:.40}.")
    return checked_number(name, value, **bounds)


def _count(at_least: int, at_most: float) -> Check:
    return partial(recipe_number, whole=True, at_least=at_least, at_most=at_most)


def recipe_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"In a recipe, {name} is true or false.")
    return value


def _automatic(pattern: str, otherwise: Check) -> Check:
    def check(name: str, value: Any) -> Any:
        is_automatic = isinstance(value, str) and re.fullmatch(pattern, value)
        return value if is_automatic else otherwise(name, value)

    return check


def _train_freq(name: str, value: Any) -> int:
    if isinstance(value, list) and value[1:] == ["step"]:
        value = value[0]
    return _count(1, 1e6)(name, value)


def _layers(name: str, value: Any) -> list[int]:
    if not isinstance(value, list) or len(value) > MOST_HIDDEN_LAYERS:
        raise InputError(
            f"Give {name} as a list of at most {MOST_HIDDEN_LAYERS} sizes, such as [64, 64]."
        )
    return [_count(1, MOST_UNITS)(f"A layer's size in {name}", units) for units in value]


def _net_arch(name: str, value: Any) -> Any:
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], Mapping):
        (value,) = value  # As Stable-Baselines3 wrote it before version 1.8.
    if isinstance(value, Mapping):
        return _table("network", value, dict.fromkeys(("pi", "vf", "qf"), _layers))
    return _layers(name, value)


def _activation(name: str, value: Any) -> str:
    refuse_unknown(name, [value], ACTIVATIONS)
    return str(value)


def _each(names: str, check: Check) -> dict[str, Check]:
    return dict.fromkeys(names.split(), check)


_SHARE = partial(recipe_number, at_least=0, at_most=1)
_SIZE = partial(recipe_number, at_least=0, at_most=1e12)
_POSITIVE = partial(recipe_number, above=0, at_most=1e6)
_SIGNED = partial(recipe_number, at_least=-1e6, at_most=1e6)

_POLICY: dict[str, Check] = {
    "net_arch": _net_arch,
    "activation_fn": _activation,
    "log_std_init": partial(recipe_number, at_least=-20, at_most=20),
    "clip_mean": _SIZE,
    "n_critics": _count(1, 20),
    "optimizer_kwargs": _any_table,
    **_each("ortho_init full_std use_expln squash_output use_sde", recipe_flag),
    **_each("share_features_extractor normalize_images", recipe_flag),
}

_SETTINGS: dict[str, Check] = {
    "policy_kwargs": lambda name, value: _table(name, value, _POLICY),
    "ent_coef": _automatic(r"auto(_(\d+\.?\d*|\.\d+)(e[-+]?\d+)?)?", _SIGNED),
    "target_entropy": _automatic("auto", _SIGNED),
    "train_freq": _train_freq,
    "n_epochs": _count(1, 1000),
    "verbose": _count(0, 2),
    "learning_starts": _count(0, 1e12),
    "buffer_size": _count(1, 1e12),
    **_each("learning_rate gamma gae_lambda tau action_noise", _SHARE),
    **_each("n_steps batch_size stats_window_size", _count(1, 1e7)),
    **_each("target_update_interval policy_delay", _count(1, 1e7)),
    **_each("gradient_steps sde_sample_freq", _count(-1, 1e5)),
    **_each("clip_range clip_range_vf vf_coef max_grad_norm target_kl rms_prop_eps", _SIZE),
    **_each("target_policy_noise target_noise_clip", _SIZE),
    **_each("deviation final_deviation action_scale", _POSITIVE),
    **_each("normalize_advantage use_rms_prop use_sde use_sde_at_warmup", recipe_flag),
    "optimize_memory_usage": recipe_flag,
    **_each("rollout_buffer_kwargs replay_buffer_kwargs", _any_table),
    "units": _count(1, MOST_RECURRENT_UNITS),
    "stride": _count(1, MOST_STRIDE),
    "whole_episode_share": _SHARE,
    **_each("window minibatches", _count(1, 1e6)),
    **_each("lookahead components", _count(0, 1e6)),
    **_each("incremental use_elapsed", recipe_flag),
}

_HIDDEN: dict[str, Sequence[int]] = {
    "PPO": (64, 64), "A2C": (64, 64), "SAC": (256, 256), "TD3": (400, 300), "DDPG": (400, 300),
    "ES": (16,),
}  # fmt: skip
"""Each algorithm's hidden layers, where a recipe gives none."""

_NETWORK = {
    "units": 32, "components": 12, "use_elapsed": True, "stride": 1, "incremental": None,
    "action_scale": None,
}  # fmt: skip
RECURRENT: dict[str, dict[str, Any]] = {
    "BPTT": {
        **_NETWORK, "learning_rate": 3e-3, "window": None, "lookahead": 0,
        "whole_episode_share": 0.3,
    },
    "PPO-RNN": {
        **_NETWORK, "learning_rate": 1e-3, "window": 64, "gamma": 0.99, "gae_lambda": 0.9,
        "n_epochs": 1, "minibatches": 4, "clip_range": 0.2, "deviation": 0.5,
        "final_deviation": 0.1,
    },
}  # fmt: skip
"""The settings of the algorithms with memory, and their defaults. None is chosen in the run."""

ALGORITHMS = (*_HIDDEN, *RECURRENT)
