"""A checkpoint's zip: its format number, and a pickle for a learner with no file of its own."""

import zipfile
from pathlib import Path
from typing import Any

import cloudpickle

FORMAT = 1
"""Raise it whenever `Progress`, or what a learner saves, changes its meaning."""
_MEMBER, _FORMAT = "learner.pickle", "format"


def add_format(path: Path) -> None:
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(_FORMAT, str(FORMAT))


def format_of(path: Path) -> int:
    with zipfile.ZipFile(path) as archive:
        return int(archive.read(_FORMAT)) if _FORMAT in archive.namelist() else 1


def save(path: Path, progress: Any, state: Any) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(_MEMBER, cloudpickle.dumps((progress, state)))


def is_saved_state(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return _MEMBER in archive.namelist()


def read(path: Path) -> tuple[Any, Any]:
    with zipfile.ZipFile(path) as archive:
        return cloudpickle.loads(archive.read(_MEMBER))
