"""From a model in PyTorch to an agent in NumPy."""

import copy
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from agents import storage
from agents.agent import Agent
from agents.network import Layer, Network
from agents.residual import Residual
from baselines.catalogue import unwrap
from water_envs.core.task import Task
from water_envs.errors import InputError, import_extra
from water_envs.files import StrPath
from water_envs.wrappers import Ruled, changes_signals

_AGREEMENT = 1e-3


def export(model: Any, folder: StrPath, *, env: Any = None, overwrite: bool = False) -> Agent:
    """Save a Stable-Baselines3 model as arrays and JSON, with the wrappers it was trained in.

    Our wrappers and `VecNormalize` are kept, and any other that changes actions or observations is
    refused. `env` is by default the model's own. With `env`, `model` may also be a
    `torch.nn.Sequential` from observation to action.
    """
    if Path(folder, storage.RECORD).exists() and not overwrite:
        raise InputError(f"{folder} holds an agent. Give another folder, or overwrite=True.")
    agent = to_agent(model, env)
    storage.save(agent, folder)
    return agent


def to_agent(model: Any, env: Any = None, training: Mapping[str, Any] | None = None) -> Agent:
    """A frozen copy of what the model would do now."""
    if env is None and (env := getattr(model, "env", None)) is None:
        raise InputError("The model has no environment. Give env=, wrapped as it was in training.")
    wrappers, inner = unwrap(env)
    rules = []
    layers: list[Layer] = []
    for wrapper in wrappers:
        if isinstance(wrapper, Ruled):
            rules.append(copy.deepcopy(wrapper.rule))  # A rule may have a memory.
        elif type(wrapper).__name__ == "VecNormalize":
            layers[:0] = _normalisation(wrapper)
        elif changes_signals(wrapper):
            raise InputError(
                f"The wrapper {type(wrapper).__name__} cannot be exported, and without it the "
                "agent would act otherwise. Train with the wrappers in water_envs and "
                "VecNormalize, or score the model through a function that applies yours."
            )
    actor = list(_actor(model))
    if hasattr(model, "predict"):
        _check_agreement(Network(actor), model)
    record = {
        "algorithm": type(model).__name__,
        "steps": getattr(model, "num_timesteps", None),
        "scenario": Path(inner.task.scenario_name).name,
        "data": data_spans(inner.task),
        "help": "; ".join(rule.help for rule in rules if isinstance(rule, Residual)) or None,
        **(training or {}),
    }
    return Agent(inner.spec.id, inner.plant, rules, Network([*layers, *actor]), record)


def data_spans(*tasks: Task) -> list[list[Any]]:
    """Which stretches of which recordings the tasks use."""
    datasets = [task.dataset for task in tasks if task.dataset is not None]
    return [list(span) for dataset in datasets for span in dataset.spans.values()]


def _normalisation(wrapper: Any) -> list[Layer]:
    if not wrapper.norm_obs:
        return []
    deviation = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
    return [
        ("normalise", {"mean": wrapper.obs_rms.mean.copy(), "deviation": deviation}),
        _clip(-wrapper.clip_obs, wrapper.clip_obs),
    ]


def _actor(model: Any) -> Iterator[Layer]:
    policy = getattr(model, "policy", None)
    actor = getattr(policy, "actor", None)
    if policy is None:
        yield from _layers(model)
    elif hasattr(policy, "network"):  # ES
        yield from _layers(policy.network)
    elif actor is None and hasattr(policy, "mlp_extractor"):  # PPO, A2C
        yield from _layers(policy.mlp_extractor.policy_net, policy.action_net)
        yield from [("tanh", {})] * policy.squash_output
    elif actor is not None and hasattr(actor, "latent_pi"):  # SAC
        yield from _layers(actor.latent_pi, actor.mu)
        yield "tanh", {}
    elif actor is not None and hasattr(actor, "mu"):  # TD3, DDPG
        yield from _layers(actor.mu)
    else:
        raise InputError(f"A {type(policy).__name__} cannot be exported. Train an MlpPolicy.")
    yield _clip(-1, 1)


def _layers(*modules: Any) -> Iterator[Layer]:
    nn = import_extra("torch", "rl").nn
    for module in modules:
        if isinstance(module, nn.Sequential):
            yield from _layers(*module)
        elif isinstance(module, nn.Linear):
            weight = module.weight.detach().cpu().numpy().T.copy()
            bias = np.zeros(1) if module.bias is None else module.bias.detach().cpu().numpy()
            yield "linear", {"weight": weight, "bias": bias.astype(np.float32)}
        elif isinstance(module, nn.Hardtanh):
            yield _clip(module.min_val, module.max_val)
        elif isinstance(module, nn.LeakyReLU):
            yield "leaky_relu", {"slope": np.array(module.negative_slope, np.float32)}
        elif isinstance(module, nn.ELU):
            yield "elu", {"alpha": np.array(module.alpha, np.float32)}
        elif isinstance(module, nn.Tanh | nn.ReLU | nn.SiLU):
            yield type(module).__name__.lower(), {}
        elif not isinstance(module, nn.Identity | nn.Flatten):
            raise InputError(
                f"A {type(module).__name__} cannot be exported. Use Linear layers in a "
                "Sequential, with Tanh, ReLU, LeakyReLU, ELU or SiLU."
            )


def _clip(low: float, high: float) -> Layer:
    return "clip", {"low": np.array(low, np.float32), "high": np.array(high, np.float32)}


def _check_agreement(network: Network, model: Any) -> None:
    """This catches what the layers do not show, such as a feature extractor of the user's."""
    shape = (64, *model.observation_space.shape)
    samples = np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)
    try:
        gap = np.abs(network(samples) - model.predict(samples, deterministic=True)[0]).max()
    except ValueError:
        gap = np.inf
    if not gap < _AGREEMENT:
        raise InputError(
            "The exported network would not act as the model does. Train an MlpPolicy with the "
            "default feature extractor, and check that its weights are finite."
        )
