"""An agent on disk: `agent.json`, and the arrays that it names. Nothing is pickled."""

import hashlib
import zipfile
import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from agents.runtime.agent import Agent
from agents.runtime.network import MOST_LAYERS, MOST_WEIGHTS, Layer, Network
from agents.runtime.records import TrainingRecord
from agents.runtime.recurrent import KIND, RecurrentAgent, RecurrentNetwork
from agents.runtime.transforms import MOST_WRAPPERS, make_rule, sizes
from baselines.catalogue import plant_class
from baselines.controller import next_actions, reset_memory
from water_envs import InputError, Plant
from water_envs.array_files import read_arrays
from water_envs.core.registration import is_plant_file
from water_envs.data.datasets.covariates import covariate_signal
from water_envs.files import StrPath, atomic_path, read_json, write_json
from water_envs.forecasts.plants import ObservedCovariate, covariates_of, with_forecasts
from water_envs.plant_file import register_definition
from water_envs.schemas import Check, Constraints, validated

FORMAT = 3
"""Each format only adds to the last. Format 2 has memory, more wrappers and layers, `plant` and
`forecasted`. Format 3 has `covariates`, and is written only for an agent that observes some."""
RECORD = "agent.json"

_MOST_BYTES = 10 * MOST_WEIGHTS
"""The most that the weights may unpack to: eight bytes each, and room for the arrays' headers."""
_ANY_WEIGHTS = f"weights-{'[0-9a-f]' * 12}.npz"
_REMEDY = "Copy the whole folder again, or export it anew."
_DAMAGE = (
    ArithmeticError, AttributeError, EOFError, LookupError, MemoryError, OSError, RuntimeError,
    TypeError, ValueError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def _plain_id(name: str, env_id: Any) -> Any:
    """A module's or a plant file's name would let the agent choose what is imported or read."""
    if isinstance(env_id, str) and (":" in env_id or is_plant_file(env_id)):
        raise InputError(f"{name} must be an environment's id, not {env_id!r:.60}.")
    return env_id


@dataclass(frozen=True)
class _Covariate:
    """A covariate that the agent observes, with the range that scaled it in training."""

    name: str
    unit: str
    low: float
    high: float
    is_rain: bool
    has_forecast: bool

    @classmethod
    def of(cls, observed: ObservedCovariate) -> "_Covariate":
        s = observed.signal
        return cls(s.name, s.unit, s.low, s.high, s.valid[0] == 0, observed.has_forecast)

    def observed(self) -> ObservedCovariate:
        signal = covariate_signal(self.name, self.unit, self.low, self.high, is_rain=self.is_rain)
        return ObservedCovariate(signal, self.has_forecast)


@dataclass(frozen=True)
class _AgentFile:
    """The schema of `agent.json`."""

    env: Annotated[str, Check(_plain_id)]
    parameters: Any
    observations: list[str]
    actions: list[str]
    wrappers: Annotated[list[dict[str, Any]], Constraints(max_length=MOST_WRAPPERS)]
    layers: Annotated[list[str], Constraints(max_length=MOST_LAYERS)]
    weights: str
    training: TrainingRecord
    plant: dict[str, Any] = field(default_factory=dict)
    forecasted: list[str] = field(default_factory=list)
    covariates: Annotated[list[_Covariate], Constraints(max_length=100)] = field(
        default_factory=list
    )


def save(agent: Agent, folder: StrPath) -> None:
    """The weights go first, under a digest's name, so `agent.json` never names the wrong ones."""
    arrays = {
        f"{i}.{name}": array
        for i, (_, named) in enumerate(agent.network.layers)
        for name, array in named.items()
    }
    weights = Path(folder, _weights_name(arrays))
    with atomic_path(weights) as scratch:
        np.savez_compressed(scratch, **arrays)
    record = {
        "format": FORMAT if covariates_of(agent.plant) else 2,
        "env": agent.env_id,
        **_plant_entries(agent.plant),
        "parameters": agent.plant.parameters.as_dict(),
        "observations": agent.plant.observations.names,
        "actions": agent.plant.actions.names,
        "wrappers": [{"kind": rule.kind, **rule.settings} for rule in agent.rules],
        "layers": [kind for kind, _ in agent.network.layers],
        "weights": weights.name,
        "training": agent.training,
    }
    write_json(Path(folder, RECORD), record)
    for older in Path(folder).glob(_ANY_WEIGHTS):
        if older != weights:
            older.unlink()


def _weights_name(arrays: dict[str, Any]) -> str:
    digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays.values())).hexdigest()
    return f"weights-{digest[:12]}.npz"


def _plant_entries(plant: Plant) -> dict[str, Any]:
    """A plant file's content, the forecasts and the covariates, which the id does not give."""
    covariates = [asdict(_Covariate.of(each)) for each in covariates_of(plant)]
    entries = {
        "plant": plant.definition,
        "forecasted": list(plant.forecasted),
        "covariates": covariates,
    }
    return {name: entry for name, entry in entries.items() if entry}


def read(folder: StrPath) -> Agent:
    path = Path(folder) if Path(folder).name == RECORD else Path(folder, RECORD)
    if not path.is_file():
        raise InputError(
            f"{folder} is not an exported agent: it has no {RECORD}. "
            "Give a folder written by agents.export or `water-bench train`."
        )
    record = read_json(path, "an exported agent", FORMAT)
    try:
        return _agent(record, path.parent)
    except InputError as error:
        raise InputError(f"Cannot load the agent in {path.parent}. {error}") from error
    except _DAMAGE as error:
        raise InputError(
            f"The agent in {path.parent} is damaged ({type(error).__name__}: {error!s:.200}). "
            f"{_REMEDY}"
        ) from error


def _agent(record: dict[str, Any], folder: Path) -> Agent:
    file = validated(_AgentFile, record, remedy=f"Its {RECORD} is damaged. {_REMEDY}")
    if "plant" in record:
        register_definition(file.plant)
    covariates = [each.observed() for each in file.covariates]
    kind = with_forecasts(plant_class(file.env), file.forecasted, covariates)
    plant = kind(kind.Parameters().updated(file.parameters))
    signals = [list(plant.observations.names), list(plant.actions.names)]
    if signals != [file.observations, file.actions]:
        raise InputError(f"{file.env} has other signals than this agent was trained on.")
    rules = [make_rule(plant, wrapper) for wrapper in file.wrappers]
    weights = folder / Path(file.weights).name
    arrays = read_arrays(weights, _MOST_BYTES)
    arrays.pop("allow_pickle", None)  # Left by 0.1.0 under NumPy 2.0 and 2.1.
    layers = _layers(arrays, file.layers)
    agent: Agent
    if file.layers == [KIND] and not rules:
        agent = RecurrentAgent(file.env, plant, RecurrentNetwork(layers[0][1]), record["training"])
    else:
        agent = Agent(file.env, plant, rules, Network(layers), record["training"])
    agent.network.check(*sizes(plant, rules))
    if weights.match(_ANY_WEIGHTS) and weights.name != _weights_name(arrays):
        raise InputError(
            f"{weights.name} is damaged or was replaced: it no longer matches the digest in its "
            f"name. {_REMEDY}"
        )
    trial = np.zeros((1, len(plant.observations)), dtype=np.float32)
    reset_memory(agent, trial)
    next_actions(agent, trial)
    return agent


def _layers(arrays: dict[str, Any], kinds: list[str]) -> list[Layer]:
    by_layer: dict[str, dict[str, Any]] = {str(i): {} for i in range(len(kinds))}
    for key, array in arrays.items():
        layer, name = key.split(".")
        by_layer[layer][name] = array
    return list(zip(kinds, by_layer.values(), strict=True))
