"""Listing and loading agents, whether shipped with the package or exported by a user."""

from pathlib import Path

from agents.runtime import storage
from agents.runtime.agent import Agent
from water_envs import InputError, env_ids
from water_envs.core.registration import resolve
from water_envs.errors import refuse_unknown
from water_envs.files import StrPath

SHIPPED = Path(__file__).parents[1] / "shipped"


def names(env_id: str) -> list[str]:
    """List the agents that ship for an environment.

    Args:
        env_id: An environment's id.
    """
    records = (SHIPPED / resolve(env_id)).glob(f"*/seed-*/{storage.RECORD}")
    return sorted({record.parents[1].name for record in records})


def shipped_seeds(env_id: str, name: str) -> list[int]:
    records = (SHIPPED / resolve(env_id) / name).glob(f"seed-*/{storage.RECORD}")
    return sorted(int(record.parent.name.removeprefix("seed-")) for record in records)


def load(source: StrPath, name: str | None = None, seed: int = 0, *, env: object = None) -> Agent:
    """Load a shipped agent, as in `load(env_id, "ppo")`, or an exported one, as in `load(folder)`.

    Loading runs no code from the files, and needs no PyTorch.

    Args:
        source: An environment's id, or a folder written by `export` or `train`.
        name: With an environment's id, one of `names(env_id)`.
        seed: With a name, which of its training runs to take.
        env: The environment that the agent is to run on. It is refused if it has other signals, or
            a wrapper that changes actions or observations. There is a warning if its parameters
            are not those of training, or if its data was used in training.

    Returns:
        A policy with Stable-Baselines3's `predict`, which takes the plant's own observations. Its
        `training` is the record of how it was made.

    Raises:
        InputError: If the agent is unknown, its files are damaged, or `env` does not suit it.
    """
    if name is not None:
        env_id = resolve(str(source))
        refuse_unknown("agent", [name], names(env_id))
        refuse_unknown(f"seed of {name}:", [str(seed)], [*map(str, shipped_seeds(env_id, name))])
        source = SHIPPED / env_id / name / f"seed-{seed}"
    elif source in env_ids() and not Path(source).exists():
        raise InputError(f"Name the agent too. {source} has: {', '.join(names(str(source)))}.")
    agent = storage.read(source)
    if env is not None:
        agent.check(env)
    return agent
