"""Resuming a training run from the checkpoint in its folder."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from agents.training import saved_state
from agents.training.checkpoints import CHECKPOINT, Learner
from water_envs import InputError
from water_envs.files import check_format
from water_envs.locking import LOCK

_LOGS = ("agent_0", "baselines")


def has_checkpoint(folder: Path, resume: bool) -> bool:
    """Whether to resume from a checkpoint. Otherwise a folder with more than logs is refused."""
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


def resume_run(learner: Learner, folder: Path, validation: Any) -> None:
    """Restore a fresh learner from the folder's checkpoint, which must be of the same run."""
    path, record = folder / CHECKPOINT, learner.progress.record
    now = _identity(record, validation.spec.id, validation.plant.parameters)
    with _damage_explained(path):
        number = saved_state.format_of(path)
    check_format(path, number, saved_state.FORMAT)
    with _damage_explained(path):
        # Compare first, since restoring another algorithm's checkpoint would look like damage.
        saved = _saved_progress(path)
        then = _identity(saved.record, saved.best.env_id, saved.best.plant.parameters)
        if not (changed := [name for name in now if now[name] != then[name]]):
            learner.restore(path)
    if changed:
        raise InputError(
            f"The run in {folder} had another {changed[0]}. Resume it as it was started; only "
            "the number of steps may change."
        )
    learner.progress.record = record
    learner.progress.resumptions += 1


@contextmanager
def _damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Unpickling a damaged file can raise anything.
        raise InputError(
            f"Cannot resume from {path}: it is damaged, or was written by another release of "
            f"water-envs or its libraries ({type(error).__name__}: {error!s:.100}). Finish the run "
            "with the release that began it, or train in a new folder. Any agent that the run "
            "exported can still be scored, or started from (--start-from)."
        ) from error


def _saved_progress(path: Path) -> Any:
    if saved_state.is_saved_state(path):
        return saved_state.read(path)[0]
    from agents.training.sb3_learner import saved_progress

    return saved_progress(path)


def _identity(record: Mapping[str, Any], env_id: str, parameters: object) -> dict[str, Any]:
    return {
        "environment": env_id,
        "set of parameters": parameters,
        "agent to start from": record.get("started_from"),
        "recipe": {**record["recipe"], "steps": None},
        "seed": record["seed"],
        "scenario": record["scenario"],
        "set of ranges to randomise": record.get("randomise"),
        "split": record.get("split", "train"),
        "data set": record["data"],
    }
