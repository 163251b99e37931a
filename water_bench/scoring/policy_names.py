"""What a policy's name means. Every command and function resolves names here."""

import ast
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import agents
from agents.runtime.storage import RECORD
from baselines.catalogue import BY_LOOP, catalogue, refuse_unsuited
from water_bench.scoring import entry
from water_envs import InputError
from water_envs.errors import refuse_unknown

ORACLE = "oracle"
_OF_ANY_POLICY = ("safe", *entry.BUDGETS)
_BETWEEN_OPTIONS = re.compile(r",\s*(?=\w+\s*=)")
_BETWEEN_POLICIES = re.compile(r",(?=\s*[\w-]+\s*(?:,|$))(?![^\[]*\])")


def offered(env: Any) -> list[str]:
    """The built-in policies of an environment, whose keywords may give it other controllers."""
    return [*catalogue(env.unwrapped.plant), *agents.names(env.unwrapped.spec.id), ORACLE]


def resolve_entry(policy: Any, env: Any, *, built_in: bool = False) -> entry.Entry:
    """The entry for "NAME,OPTION=VALUE,...", a path or an object. Nothing is loaded yet.

    `built_in` says that the name is meant as ours, whatever folder has that name too.
    """
    if not isinstance(policy, str | os.PathLike):
        return entry.ObjectEntry(policy, type(policy).__name__)
    text = os.fspath(policy)
    name, options = split_options(text)
    safe = options.pop("safe", False)
    if not isinstance(safe, bool):
        raise InputError(f"The option safe is true or false, not {safe!r}.")
    budget = entry.checked_budget(
        {key: options.pop(key) for key in entry.BUDGETS if key in options}
    )

    controllers = list(catalogue(env.unwrapped.plant))
    shipped = agents.names(env.unwrapped.spec.id)
    path = _without_options_of_any_policy(text)
    is_name = name in (*controllers, *shipped, *BY_LOOP, ORACLE)
    if is_name and not (built_in or options) and Path(name, RECORD).is_file():
        if isinstance(policy, os.PathLike):  # Which drops any "./".
            return entry.AgentEntry(text, path, {}, safe, budget)
        ours = f"{name},seed=0 for ours" if name in shipped else "rename it to use ours"
        raise InputError(
            f"{name!r} is both a built-in policy and an agent's folder here. Give ./{name} for "
            f"the folder, or {ours}."
        )
    if name in controllers and name in shipped:
        raise InputError(f"{name!r} names a shipped agent. Register yours under another name.")
    if name in (*controllers, *BY_LOOP):
        return entry.BaselineEntry(text, name, options, safe, budget)
    if name in shipped:
        refuse_unknown(f"option of {name}:", options, ["seed"])
        return entry.ShippedAgentEntry(text, name, options, safe, budget)
    if name == ORACLE:
        if text != ORACLE:
            raise InputError("The oracle takes no options. Give its name alone.")
        return entry.OracleEntry(text, name)
    if path.lower().endswith(".zip"):
        return entry.ZipEntry(text, path, {}, safe, budget)
    if os.path.exists(path):  # noqa: PTH110 (a Path raises for a name that is too long)
        return entry.AgentEntry(text, path, {}, safe, budget)
    if re.fullmatch(r"\w[\w.]*:\w+", name):
        return entry.FactoryEntry(text, name, options, safe, budget)
    if name.lower().endswith(".zip") or os.path.exists(name):  # noqa: PTH110
        refuse_unknown(f"option of {name}:", options, _OF_ANY_POLICY)
    refuse_unsuited(name, env.unwrapped.plant)
    raise InputError(
        f"Unknown policy {text!r}. Choose from: {', '.join(offered(env))}. Or "
        "give an exported agent's folder, a Stable-Baselines3 .zip, or module:function."
    )


def with_options(name: str, options: Mapping[str, Any]) -> str:
    """A policy and its options, as the command line takes them."""
    return ",".join([name, *(f"{option}={_written(value)}" for option, value in options.items())])


def split_policies(text: str) -> list[str]:
    """The policies in "NAME,NAME,OPTION=VALUE,...". An option belongs to the name before it."""
    return [part.strip() for part in _BETWEEN_POLICIES.split(text.strip(", "))]


def split_options(text: str) -> tuple[str, dict[str, Any]]:
    """The name and the options in "NAME,OPTION=VALUE,..."."""
    name, *pairs = _BETWEEN_OPTIONS.split(text)
    options = {}
    for pair in pairs:
        option, _, value = map(str.strip, pair.partition("="))
        if option in options:
            raise InputError(f"{text!r} gives the option {option} twice. Keep one.")
        options[option] = _read(value)
    return name, options


def _without_options_of_any_policy(text: str) -> str:
    """A path may hold what looks like options, as in "runs/lr=0.1,seed=2"."""
    return re.sub(rf",\s*({'|'.join(_OF_ANY_POLICY)})\s*=[^,/\\]*(?=,|$)", "", text)


def _read(value: str) -> Any:
    """An option's value as JSON or Python reads it, so that "False" is not true; or as text."""
    if value in ("True", "False", "None"):
        return ast.literal_eval(value)
    try:
        return json.loads(value)
    except (ValueError, RecursionError):
        return value


def _written(value: Any) -> str:
    if isinstance(value, list | tuple):
        return json.dumps(value, separators=(",", ":"))
    return str(value)
