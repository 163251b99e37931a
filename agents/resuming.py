"""Going on with a training run from what its folder holds."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agents.checkpoints import CHECKPOINT, Progress
from water_envs.errors import InputError
from water_envs.locking import LOCK

_LOGS = ("agent_0", "baselines")


def has_checkpoint(folder: Path, resume: bool) -> bool:
    """Whether to go on from a checkpoint. A folder that holds anything else of worth is refused."""
    for half_written in folder.glob(".*.partial.*"):  # Left by a run that was killed.
        if half_written.name.startswith((".checkpoint.", ".weights-", ".agent.")):
            half_written.unlink()
    if resume and (folder / CHECKPOINT).is_file():
        return True
    # A run that stopped before the end of its first checkpoint has left only its logs.
    if held := {path.name for path in folder.iterdir()} - {*_LOGS, LOCK}:
        remedy = (
            "Resume it (--resume)" if CHECKPOINT in held else f"It has no {CHECKPOINT} to resume"
        )
        raise InputError(
            f"{folder} is not empty, and a run is never overwritten. {remedy}, or give another."
        )
    return False


def resumed(fresh: Any, folder: Path, validation: Any) -> Any:
    """The saved model on the fresh one's environment, if the two are of the same run."""
    from stable_baselines3.common.save_util import load_from_zip_file

    path = folder / CHECKPOINT
    now = _identity(fresh.progress.record, validation.spec.id, validation.plant.parameters)
    try:
        with warnings.catch_warnings():
            # Stable-Baselines3 takes the n-step buffer that it saved for a user's own.
            warnings.filterwarnings("ignore", "`n_steps=.*` is ignored")
            # First, since the checkpoint of another algorithm would seem to be damaged.
            saved = load_from_zip_file(path, device="cpu")[0]["progress"]  # type: ignore[index]
            then = _identity(saved.record, saved.best.env_id, saved.best.plant.parameters)
            if not (changed := [name for name in now if now[name] != then[name]]):
                model = type(fresh).load(path, device="cpu", tensorboard_log=str(folder))
    except Exception as error:  # Unpickling a damaged file can raise anything.
        raise InputError(
            f"Cannot resume from {path}: it is damaged, or was written by other versions of the "
            f"libraries ({type(error).__name__}: {error!s:.100}). Train in a new folder. Any agent "
            "that the run exported can still be scored."
        ) from error
    if changed:
        raise InputError(
            f"The run in {folder} had another {changed[0]}. Resume it as it was started; only "
            "the number of steps may change."
        )
    progress: Progress = model.progress
    model.set_env(fresh.env)
    if progress.normalisation is not None:
        fresh.env.obs_rms, fresh.env.ret_rms = progress.normalisation
    progress.record = fresh.progress.record
    progress.resumptions += 1
    return model


def _identity(record: Mapping[str, Any], env_id: str, parameters: object) -> dict[str, Any]:
    return {
        "environment": env_id,
        "set of parameters": parameters,
        "recipe": {**record["recipe"], "steps": None},
        "seed": record["seed"],
        "scenario": record["scenario"],
        "set of ranges to randomise": record.get("randomise"),
        "split": record.get("split", "train"),
        "data set": record["data"],
    }
