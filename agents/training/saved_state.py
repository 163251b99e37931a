"""A checkpoint of a learner that has no file format of its own: a pickle within a zip."""

import zipfile
from pathlib import Path
from typing import Any

import cloudpickle

_MEMBER = "learner.pickle"


def save(path: Path, progress: Any, state: Any) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(_MEMBER, cloudpickle.dumps((progress, state)))


def is_saved_state(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return _MEMBER in archive.namelist()


def read(path: Path) -> tuple[Any, Any]:
    with zipfile.ZipFile(path) as archive:
        return cloudpickle.loads(archive.read(_MEMBER))
