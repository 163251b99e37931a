"""The schema of a recipe's settings, which Stable-Baselines3 takes on trust and fails on later."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any

from agents.runtime.network import MOST_WEIGHTS
from agents.runtime.recurrent import MOST_STRIDE
from water_envs import InputError
from water_envs.schemas import Check, Constraints, Flag, OptionalEntries, number, one_of, validated

MOST_HIDDEN_LAYERS = 32
MOST_UNITS = 4096
MOST_RECURRENT_UNITS = 512
MOST_IN_BUFFER = 500_000_000
MOST_IN_BATCH = 100_000_000
ACTIVATIONS = ("Tanh", "ReLU", "LeakyReLU", "ELU", "SiLU")


def checked_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy in which each count is an int. A learner refuses another algorithm's settings."""
    return validated(_SETTINGS, settings, entry="settings")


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
    samples = max(batch, n_envs)
    remedy = "batch_size" if "batch_size" in settings else length
    refuse_over(samples * units * copies, MOST_IN_BATCH, "A batch", f"net_arch or {remedy}")


def refuse_over(numbers: int, most: int, what: str, remedy: str) -> None:
    if numbers > most:
        raise InputError(
            f"{what} would hold {numbers:,} numbers, and the limit is {most:,}. "
            f"Give a smaller {remedy} in the recipe."
        )


def _count(at_least: int, at_most: float) -> Any:
    return Annotated[int, number(whole=True, at_least=at_least, at_most=at_most)]


def _real(**bounds: float) -> Any:
    return Annotated[float, number(**bounds)]


def _table(types: Mapping[str, Any]) -> Any:
    return Annotated[dict[str, Any], OptionalEntries(types)]


def _each(names: str, kind: Any) -> dict[str, Any]:
    return dict.fromkeys(names.split(), kind)


def _number_or_auto(pattern: str) -> Any:
    def check(name: str, value: Any) -> Any:
        is_auto = isinstance(value, str) and re.fullmatch(pattern, value)
        return value if is_auto else validated(_SIGNED, value, entry=name)

    return Annotated[Any, Check(check)]


def _train_freq(name: str, value: Any) -> Any:
    return value[0] if isinstance(value, list) and value[1:] == ["step"] else value


def _action_scale(name: str, value: Any) -> Any:
    schema: Any = list[_POSITIVE] if isinstance(value, list) else _POSITIVE  # type: ignore[valid-type]
    return validated(schema, value, entry=name)


def _net_arch(name: str, value: Any) -> Any:
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], Mapping):
        (value,) = value  # As Stable-Baselines3 wrote it before version 1.8.
    return validated(_NETWORKS if isinstance(value, Mapping) else _LAYERS, value, entry=name)


_SHARE = _real(at_least=0, at_most=1)
_POSITIVE = _real(above=0, at_most=1e6)
_SIGNED = _real(at_least=-1e6, at_most=1e6)
_NOT_NEGATIVE = _real(at_least=0, at_most=1e12)
_Units = Annotated[int, number(whole=True, at_least=1, at_most=MOST_UNITS)]
_LAYERS: Any = Annotated[list[_Units], Constraints(max_length=MOST_HIDDEN_LAYERS)]
_NETWORKS = _table(_each("pi vf qf", _LAYERS))

_POLICY = _table({
    "net_arch": Annotated[Any, Check(_net_arch)],
    "activation_fn": Annotated[str, one_of(ACTIVATIONS)],
    "log_std_init": _real(at_least=-20, at_most=20),
    "clip_mean": _NOT_NEGATIVE,
    "n_critics": _count(1, 20),
    "optimizer_kwargs": dict[str, Any],
    **_each("ortho_init full_std use_expln squash_output use_sde", Flag),
    **_each("share_features_extractor normalize_images", Flag),
})  # fmt: skip

_SETTINGS = _table({
    "policy_kwargs": _POLICY,
    "ent_coef": _number_or_auto(r"auto(_(\d+\.?\d*|\.\d+)(e[-+]?\d+)?)?"),
    "target_entropy": _number_or_auto("auto"),
    "train_freq": Annotated[_count(1, 1e6), Check(_train_freq)],
    "n_epochs": _count(1, 1000),
    "verbose": _count(0, 2),
    "learning_starts": _count(0, 1e12),
    "buffer_size": _count(1, 1e12),
    **_each("learning_rate gamma gae_lambda tau action_noise", _SHARE),
    **_each("n_steps batch_size stats_window_size", _count(1, 1e7)),
    **_each("target_update_interval policy_delay", _count(1, 1e7)),
    **_each("gradient_steps sde_sample_freq", _count(-1, 1e5)),
    **_each("clip_range clip_range_vf vf_coef max_grad_norm target_kl rms_prop_eps", _NOT_NEGATIVE),
    **_each("target_policy_noise target_noise_clip", _NOT_NEGATIVE),
    **_each("deviation final_deviation value_steps", _POSITIVE),
    "action_scale": Annotated[Any, Check(_action_scale)],
    **_each("normalize_advantage use_rms_prop use_sde use_sde_at_warmup", Flag),
    "optimize_memory_usage": Flag,
    **_each("rollout_buffer_kwargs replay_buffer_kwargs", dict[str, Any]),
    "units": _count(1, MOST_RECURRENT_UNITS),
    "stride": _count(1, MOST_STRIDE),
    "whole_episode_share": _SHARE,
    "gradient_clip": _real(above=1, at_most=1e6),
    "drift": _real(at_least=0, at_most=10),
    **_each("window minibatches", _count(1, 1e6)),
    **_each("lookahead components", _count(0, 1e6)),
    **_each("incremental use_elapsed critic", Flag),
})  # fmt: skip

_HIDDEN: dict[str, Sequence[int]] = {
    "PPO": (64, 64), "A2C": (64, 64), "SAC": (256, 256), "TD3": (400, 300), "DDPG": (400, 300),
    "ES": (16,),
}  # fmt: skip
"""Each algorithm's hidden layers, if the recipe gives no `net_arch`."""

_NETWORK = {
    "units": 32, "components": 12, "use_elapsed": False, "stride": 1, "incremental": None,
    "action_scale": None, "drift": None, "gradient_clip": 2.0,
}  # fmt: skip
RECURRENT: dict[str, dict[str, Any]] = {
    "BPTT": {
        **_NETWORK, "learning_rate": 3e-3, "window": None, "lookahead": 0, "critic": False,
        "whole_episode_share": None, "deviation": 0.25, "final_deviation": 0.05,
    },
    "PPO-RNN": {
        **_NETWORK, "learning_rate": 1e-3, "window": 64, "gamma": 0.99, "gae_lambda": 0.9,
        "n_epochs": 1, "minibatches": 4, "clip_range": 0.2, "deviation": 0.5,
        "final_deviation": 0.1, "value_steps": None,
    },
}  # fmt: skip
"""The recurrent algorithms' settings and defaults. Where a default is None, the run chooses."""

FORMAT_1: dict[str, dict[str, Any]] = {
    "entries": {"patience": 1.0},
    "BPTT": {"use_elapsed": True, "drift": 0.0},
    "PPO-RNN": {"use_elapsed": True, "drift": 0.0},
}
"""What a recipe of format 1 means by silence: its newer entries, and each algorithm's settings."""

ALGORITHMS = (*_HIDDEN, *RECURRENT)
