"""An agent's training record: where it was trained, with what help, and at what cost."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from water_envs import InputError
from water_envs.core.task.task import Task
from water_envs.data import Span
from water_envs.plant.parameters import checked_number


def episodes_record(task: Task) -> dict[str, Any]:
    """The scenarios, without the user's folders, and the widest range of each drawn parameter."""
    record: dict[str, Any] = {"scenario": "+".join(Path(m.name).name for m in task.members)}
    for member in task.members:
        for name, (low, high) in member.ranges.items():
            widest = record.setdefault("randomise", {}).setdefault(name, [low, high])
            widest[:] = min(widest[0], low), max(widest[1], high)
    return record


def data_spans(*tasks: Task) -> list[list[Any]]:
    """Which stretches of which recordings the tasks use."""
    datasets = [task.dataset for task in tasks if task.dataset is not None]
    return [list(span) for dataset in datasets for span in dataset.spans.values()]


def check_record(record: Any) -> None:
    """Refuse a stored record with an entry that a score or a leaderboard could not use."""
    if not isinstance(record, Mapping):
        raise InputError("Its training record is not a table of entries.")
    for name in ("steps", "simulator_steps", "cpu_seconds"):
        if record.get(name) is not None:
            checked_amount(name, record[name])
    for name in ("algorithm", "scenario", "help"):
        if not isinstance(record.get(name), str | None):
            raise InputError(f"The {name} in its training record is not text.")
    for steps, cost in _list(record, "learning_curve"):
        checked_amount("steps", steps)
        checked_number("A cost in its learning curve", cost)
    for low, high in record.get("randomise", {}).values():
        checked_number("A range's top", high, at_least=checked_number("A range's bottom", low))
    for stored in _list(record, "data"):
        Span(*stored).overlaps(Span(*stored))


def checked_amount(name: str, value: object) -> Any:
    return checked_number(name, value, whole=name != "cpu_seconds", at_least=0, at_most=1e18)


def _list(record: Mapping[str, Any], name: str) -> Sequence[Any]:
    if not isinstance(entries := record.get(name, []), list):
        raise InputError(f"The {name} in its training record is not a list.")
    return entries
