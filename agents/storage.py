"""An agent on disk: `agent.json`, and the arrays that it names. Nothing is pickled."""

import hashlib
import io
import zipfile
from pathlib import Path

import numpy as np

from agents.agent import Agent, make_rule
from agents.network import Network
from baselines.catalogue import plant_class
from water_envs.errors import InputError
from water_envs.files import StrPath, atomic_path, read_json, write_json

FORMAT = 1
RECORD = "agent.json"


def save(agent: Agent, folder: StrPath) -> None:
    """The arrays are named by their content and go first, so the record always has its own."""
    arrays = {
        f"{i}.{name}": array
        for i, (_, named) in enumerate(agent.network.layers)
        for name, array in named.items()
    }
    digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays.values())).hexdigest()
    weights = Path(folder, f"weights-{digest[:12]}.npz")
    with atomic_path(weights) as scratch:
        np.savez_compressed(scratch, allow_pickle=False, **arrays)
    record = {
        "format": FORMAT,
        "env": agent.env_id,
        "parameters": agent.plant.parameters.as_dict(),
        "observations": agent.plant.observations.names,
        "actions": agent.plant.actions.names,
        "wrappers": [{"kind": rule.kind, **rule.settings} for rule in agent.rules],
        "layers": [kind for kind, _ in agent.network.layers],
        "weights": weights.name,
        "training": agent.training,
    }
    write_json(Path(folder, RECORD), record)
    for older in Path(folder).glob(f"weights-{'[0-9a-f]' * 12}.npz"):
        if older != weights:
            older.unlink()


def read(folder: StrPath) -> Agent:
    path = Path(folder) if Path(folder).name == RECORD else Path(folder, RECORD)
    if not path.is_file():
        raise InputError(
            f"{folder} is not an exported agent: it has no {RECORD}. "
            "Give a folder written by agents.export or `water-bench train`."
        )
    record = read_json(path, "an exported agent", FORMAT)
    try:
        if ":" in record["env"]:  # That would import a module of the file's choosing.
            raise KeyError("env")
        kind = plant_class(record["env"])
        plant = kind(kind.Parameters().updated(record["parameters"]))
        stored = (path.parent / Path(record["weights"]).name).read_bytes()
        with np.load(io.BytesIO(stored), allow_pickle=False) as arrays:
            layers = [
                (layer, {k.partition(".")[2]: arrays[k] for k in arrays if k.startswith(f"{i}.")})
                for i, layer in enumerate(record["layers"])
            ]
        signals = [list(plant.observations.names), list(plant.actions.names)]
        if signals != [record["observations"], record["actions"]]:
            raise InputError(f"{record['env']} has other signals than this agent was trained on.")
        rules = [make_rule(plant, wrapper) for wrapper in record["wrappers"]]
        agent = Agent(record["env"], plant, rules, Network(layers), record["training"])
        agent.predict(np.zeros(len(plant.observations), dtype=np.float32))
    except InputError as error:
        raise InputError(f"Cannot load the agent in {path.parent}. {error}") from error
    except (KeyError, TypeError, ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The agent in {path.parent} is damaged ({type(error).__name__}: {error}). "
            "Copy the whole folder again, or export it anew."
        ) from error
    return agent
