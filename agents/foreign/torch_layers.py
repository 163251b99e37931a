"""The layers of a model in PyTorch, as arrays."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from agents.runtime.network import Layer
from water_envs import InputError
from water_envs.errors import import_extra

_FUNCTIONS = ("tanh", "relu", "silu")
_RESHAPING = ("flatten", "float")


class NetworkPolicy:
    """The base of our own PyTorch policies, whose `network` maps an observation to an action."""

    network: Any


def actor_layers(model: Any, actions: Any) -> Iterator[Layer]:
    """The layers from the model's observation to its deterministic action, within `actions`."""
    policy = getattr(model, "policy", model if hasattr(model, "predict") else None)
    if not isinstance(actions, Box):
        raise InputError("It chooses among discrete actions, and an exported network cannot.")
    if hasattr(policy, "lstm_actor"):
        raise InputError("A recurrent policy has a memory, which an exported network cannot keep.")
    if policy is None and hasattr(model, "forward"):
        yield from _layers(model)
    else:
        yield from _layers(*actor_modules(policy or model))

    if (actions.low == -1).all() and (actions.high == 1).all():
        yield _clip(-1, 1)
        return
    if getattr(policy, "squash_output", False):  # Stable-Baselines3 stretches ±1 to the bounds.
        half_range, centre = (actions.high - actions.low) / 2, (actions.high + actions.low) / 2
        yield "linear", {"weight": np.diag(half_range), "bias": centre}
    yield _clip(actions.low, actions.high)


def actor_modules(policy: Any) -> list[Any]:
    """The modules that a policy's deterministic action passes through, in order."""
    actor, tanh = getattr(policy, "actor", None), import_extra("torch", "rl").nn.Tanh()
    if isinstance(policy, NetworkPolicy):
        return [policy.network]
    if actor is None and hasattr(policy, "mlp_extractor"):  # PPO, A2C
        hidden = policy.pi_features_extractor, policy.mlp_extractor.policy_net
        return [*hidden, policy.action_net, *[tanh] * policy.squash_output]
    if actor is not None and hasattr(actor, "latent_pi"):  # SAC
        return [actor.features_extractor, actor.latent_pi, actor.mu, tanh]
    if actor is not None and hasattr(actor, "mu"):  # TD3, DDPG
        return [actor.features_extractor, actor.mu]
    raise InputError(f"A {type(policy).__name__} is not a network that can be read.")


def _layers(*modules: Any) -> Iterator[Layer]:
    nn = import_extra("torch", "rl").nn
    for module in modules:
        if isinstance(module, nn.Sequential):
            yield from _layers(*module)
        elif isinstance(module, nn.Linear):
            bias = _array(module.bias, otherwise=np.zeros(1))
            yield "linear", {"weight": _array(module.weight).T.copy(), "bias": bias}
        elif isinstance(module, nn.LayerNorm):
            size = prod(module.normalized_shape)
            yield "layer_norm", {
                "weight": _array(module.weight, otherwise=np.ones(size)).ravel(),
                "bias": _array(module.bias, otherwise=np.zeros(size)).ravel(),
                "epsilon": np.array(module.eps, np.float32),
            }  # fmt: skip
        elif isinstance(module, nn.Hardtanh):
            yield _clip(module.min_val, module.max_val)
        elif isinstance(module, nn.LeakyReLU):
            yield "leaky_relu", {"slope": np.array(module.negative_slope, np.float32)}
        elif isinstance(module, nn.ELU):
            yield "elu", {"alpha": np.array(module.alpha, np.float32)}
        elif isinstance(module, nn.Tanh | nn.ReLU | nn.SiLU):
            yield type(module).__name__.lower(), {}
        elif not isinstance(module, nn.Identity | nn.Flatten | nn.Dropout):
            yield from _chain(module)


def _chain(module: Any) -> Iterator[Layer]:
    """The layers of a user's module, whose `forward` must pass one value from layer to layer."""
    refusal = InputError(
        f"{type(module).__name__} is not a layer or a feature extractor that can be stored. Those "
        "are Linear, LayerNorm, Dropout, Tanh, ReLU, LeakyReLU, ELU and SiLU, one after another."
    )
    if type(module).__module__.startswith("torch."):
        raise refusal
    try:
        last, *nodes = import_extra("torch.fx", "rl").Tracer().trace(module).nodes
    except Exception as error:  # Tracing runs the user's code on proxies of tensors.
        raise refusal from error
    for node in nodes:
        name = getattr(node.target, "__name__", node.target)
        if node.all_input_nodes != [last]:
            raise refusal
        if node.op == "call_module":
            yield from _layers(module.get_submodule(node.target))
        elif name in _FUNCTIONS:
            yield name, {}
        elif node.op != "output" and name not in _RESHAPING:
            raise refusal
        last = node


def _array(tensor: Any, otherwise: Any = None) -> Any:
    values = otherwise if tensor is None else tensor.detach().cpu().float().numpy()
    return values.astype(np.float32)


def _clip(low: Any, high: Any) -> Layer:
    return "clip", {"low": np.array(low, np.float32), "high": np.array(high, np.float32)}
