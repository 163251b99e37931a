"""Finding and making baselines by name."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym

from baselines.baseline import Baseline, Span
from baselines.controller import BaselineName, Policy
from baselines.family import family_of
from baselines.feedforward.law import FEEDFORWARD
from baselines.generic import Constant, Random
from baselines.mpc.declaration import tuned_mpc
from baselines.mpc.mppi import mppi
from baselines.pid.on_off import ON_OFF
from baselines.pid.three_term import PID
from baselines.tracking_mpc.do_mpc_backend import plant_model
from water_envs import InputError, Plant
from water_envs.core.env_base import load_plant_class, plant_env
from water_envs.core.registration import resolve
from water_envs.errors import refuse_unknown
from water_envs.wrappers import RECORDER_HINT, changes_signals, layers

_FOR_EVERY_PLANT = {
    "constant": Baseline(Constant, "holds the starting input"),
    "random": Baseline(Random, "acts at random"),
    "tuned-mpc": tuned_mpc(),
}
BY_LOOP = {"pid": PID, "on-off": ON_OFF}
"""Any plant can have these, but they need options unless it names its loops."""

REGISTERED: dict[type[Plant], dict[str, Baseline]] = {}


def register(
    env_id: str,
    name: str,
    controller: Callable[..., Policy] | Baseline,
    *,
    description: str = "",
    tunable: Mapping[str, Span] | None = None,
) -> None:
    """Add a controller to a plant's baselines, so that it can be made, tuned and ranked by name.

    It is offered wherever that plant's class or a subclass of it is used. Registering a name again
    replaces the controller.

    Args:
        env_id: The id of a registered plant, yours or ours.
        name: What to call the controller: letters, digits, hyphens and underscores. A built-in
            controller cannot be replaced, except `feedforward`, and `tuned-mpc` on a plant of
            your own.
        controller: A subclass of `Controller`, or any function from the nominal plant to a policy.
            Its keyword-only arguments are its options. For `tuned-mpc`, give what `tuned_mpc`
            returns.
        description: One line for lists and reports. By default, the first line of its docstring.
        tunable: For each option that `water_bench.tune` may change, the `Span` to search.
    """
    plant = plant_class(env_id)
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"{name!r} cannot name a controller. Use letters, digits, - and _.")
    taken = {*_built_in(_nominal(plant)), *BY_LOOP, "mppi", "oracle"} - {"feedforward"}
    if name in taken and not (name == "tuned-mpc" and name not in family_of(plant).baselines):
        raise InputError(f"{env_id} has a policy named {name!r}. Give yours another name.")
    if not isinstance(controller, Baseline):
        if not callable(controller):
            raise InputError(
                f"{controller!r:.60} cannot make a controller. Give its class, and not an instance."
            )
        summary = description or (controller.__doc__ or "").strip().partition("\n")[0]
        controller = Baseline(controller, summary, dict(tunable or {}))
        refuse_unknown(f"option of {name}:", tunable or {}, controller.options)
    REGISTERED.setdefault(plant, {})[name] = controller


def catalogue(plant: Plant | type[Plant]) -> dict[str, Baseline]:
    """The baselines that work on a plant with no options. A class stands for its nominal plant."""
    plant = _nominal(plant)
    return {name: baseline for name, baseline in _declared(plant).items() if baseline.suits(plant)}


def _declared(plant: Plant) -> dict[str, Baseline]:
    """A plant's built-in and registered baselines, before any is asked whether it suits it."""
    offered, family = _built_in(plant), family_of(type(plant))
    for ancestor in reversed(type(plant).__mro__):
        offered |= REGISTERED.get(ancestor, {})
    if "mppi" in family.unsuited:
        return offered
    planner = offered["tuned-mpc"]
    if "solver" not in planner.parts:  # A user's own, into which sampling cannot be put.
        planner = _FOR_EVERY_PLANT["tuned-mpc"]
    return offered | {"mppi": mppi(planner, family.affords_mppi)}


def entry(name: str, plant: Plant) -> Baseline:
    if name == "oracle":
        raise InputError(
            "The oracle knows the future, so it is not a policy. "
            "Run it with water_bench.evaluate(ENV, 'oracle')."
        )
    refuse_unsuited(name, plant)
    declared = BY_LOOP | _declared(plant)
    if name not in declared:
        refuse_unknown("baseline", [name], catalogue(plant) | BY_LOOP)
    return declared[name]


def refuse_unsuited(name: str, plant: Plant) -> None:
    """Say why a general controller is not offered on a plant, if that is so."""
    if reason := family_of(type(plant)).unsuited.get(name):
        raise InputError(f"{name} does not suit this plant: {reason}.")
    if baseline := _declared(plant).get(name):
        baseline.check(plant)


def is_registered(name: str, plant: Plant) -> bool:
    """Whether a baseline runs a user's code. `mppi` shares the parts of `tuned-mpc`."""
    name = "tuned-mpc" if name == "mppi" else name
    return any(name in REGISTERED.get(ancestor, {}) for ancestor in type(plant).__mro__)


def _built_in(plant: Plant) -> dict[str, Baseline]:
    family = family_of(type(plant))
    own = family.baselines
    generic = {**_FOR_EVERY_PLANT, **(BY_LOOP if plant.loops else {}), "feedforward": FEEDFORWARD}
    offered = {**{name: b for name, b in generic.items() if name not in own}, **own}
    return offered | family.adapted(plant, offered)


def _nominal(plant: Plant | type[Plant]) -> Plant:
    return plant(plant.Parameters()) if isinstance(plant, type) else plant


def plant_class(env_id: str) -> type[Plant]:
    return load_plant_class(gym.spec(resolve(env_id)).kwargs["plant"])


def names(env_id: str) -> list[str]:
    """The baselines that `make` can make for an environment with no options.

    `pid` and `on-off` work on any plant, but are listed only if the plant names its loops.

    Args:
        env_id: The id of a registered plant, or "module:id".
    """
    return list(catalogue(plant_class(env_id)))


def make(name: str, env: Any, **options: Any) -> Policy:
    """Make a baseline for an environment's nominal plant.

    Args:
        name: One of `names(env_id)`, or `pid` or `on-off`.
        env: A single, batch or Stable-Baselines3 environment, with no wrapper that changes its
            actions or observations. The policy keeps no reference to it.
        **options: The controller's options, which `water-bench list ENV` prints.

    Returns:
        A policy with Stable-Baselines3's `predict`.
    """
    return build(name, nominal_plant(env), **options)


def build(name: str, plant: Plant, /, **options: Any) -> Policy:
    baseline = entry(name, plant)
    refuse_unknown(f"option of {name}:", options, [*baseline.options, *baseline.parts])
    policy = baseline.make(plant, **options)
    if isinstance(policy, Policy):  # A registered function may give anything with `predict`.
        policy.made_as = BaselineName(name, options)
    return policy


def do_mpc_model(env: Any) -> Any:
    """The nominal plant as a discrete do-mpc model, in physical units.

    Its states are the plant's and `previous_NAME` for each action, its inputs the actions, and its
    time-varying parameters the disturbances. Its expressions are the plant's outputs, `cost`,
    `violation` and `terminal_cost`.

    An action with levels is a whole-number input: `NAME_index`, counting from 0, unless its levels
    are the whole numbers of its range. With a `max_move`, keep the expression `beyond_max_move` at
    or below 0. A delay adds its states.

    Args:
        env: One of our environments, single or batch.
    """
    return plant_model(unwrap(env)[1].plant)


def nominal_plant(env: Any) -> Plant:
    """The plant as controllers are told it, from an environment whose signals are its own."""
    wrappers, inner = unwrap(env)
    for wrapper in wrappers:
        if changes_signals(wrapper):
            raise InputError(
                f"The wrapper {type(wrapper).__name__} may change actions or observations, and a "
                "baseline works on the plant's own. Make and run it on the environment without "
                f"it. {RECORDER_HINT}"
            )
    return inner.plant


def unwrap(env: Any) -> tuple[list[Any], Any]:
    """The wrappers, outermost first, and our environment, through any kind of vector wrapper."""
    wrappers = []
    while True:
        wrappers += (own := layers(env))
        env = own[-1].env if own else env
        members = getattr(env, "__dict__", {})
        if "venv" in members:  # A Stable-Baselines3 wrapper.
            wrappers.append(env)
            env = env.venv
        elif "envs" in members:  # Single environments in a list.
            env = env.envs[0]
        elif "batch" in members:  # Our adapter for Stable-Baselines3.
            env = env.batch
        else:
            return wrappers, plant_env(env)
