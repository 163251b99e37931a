"""Keeping a second run out of the folder that one is writing to."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from water_envs.errors import InputError
from water_envs.files import StrPath

LOCK = ".lock"
"""The lock's file, which stays. The system frees the lock however its process ends."""


class FolderInUseError(InputError):
    """Another run is writing to the folder."""


@contextlib.contextmanager
def locked_folder(path: StrPath) -> Iterator[Path]:
    """Hold a folder for one run. One that is made here, and is left empty, is removed again."""
    folder = Path(path)
    lock = FileLock(folder / LOCK, timeout=0)
    try:
        made = [part for part in (folder, *folder.parents) if not part.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout as error:
        raise FolderInUseError(
            f"Another run is writing to {folder}. Wait for it to end, or give another folder."
        ) from error
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror or error
        raise InputError(f"Cannot write to {folder}: {cause}. Give another folder.") from error
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            if made and all(entry.name == LOCK for entry in folder.iterdir()):
                (folder / LOCK).unlink(missing_ok=True)
                for part in made:
                    part.rmdir()
        lock.release()
