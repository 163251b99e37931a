"""Finished episodes on disk, so that an interrupted run goes on where it stopped."""

import contextlib
import json
import shutil
from pathlib import Path

from water_bench.leaderboard.playing import Played
from water_envs.files import write_text


class Store:
    """A key holds all that a result depends on, so nothing here needs to be migrated or expired.

    Without a folder, or for an episode without a key, nothing is kept.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder and folder.absolute()
        self._used: set[Path] = set()

    def get(self, key: str | None, seed: int) -> Played | None:
        if (path := self._path(key, seed)) is None:
            return None
        try:
            return Played.from_dict(json.loads(path.read_text("utf-8")))
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return None

    def put(self, key: str | None, played: Played) -> None:
        if (path := self._path(key, played.result.seed)) is not None:
            write_text(path, json.dumps(played.as_dict()))

    def discard(self) -> None:
        """Remove this run's episodes, and leave those of any other."""
        for folder in self._used:
            shutil.rmtree(folder, ignore_errors=True)
            with contextlib.suppress(OSError):
                folder.parent.rmdir()

    def _path(self, key: str | None, seed: int) -> Path | None:
        if self._folder is None or key is None:
            return None
        self._used.add(self._folder / key)
        return self._folder / key / f"{seed}.json"
