"""Finished episodes on disk, so that an interrupted run goes on where it stopped."""

import contextlib
import json
import shutil
from pathlib import Path

from water_bench.leaderboard.playing import Played
from water_envs.files import write_text


class Store:
    """A key holds all that a result depends on, so nothing here needs to be migrated or expired."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._used: set[str] = set()

    def get(self, key: str, seed: int) -> Played | None:
        self._used.add(key)
        try:
            return Played.from_dict(json.loads(self._path(key, seed).read_text("utf-8")))
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, key: str, played: Played) -> None:
        write_text(self._path(key, played.result.seed), json.dumps(played.as_dict()))

    def discard(self) -> None:
        """Remove this run's episodes, and leave those of any other."""
        for key in self._used:
            shutil.rmtree(self._folder / key, ignore_errors=True)
        with contextlib.suppress(OSError):
            self._folder.rmdir()

    def _path(self, key: str, seed: int) -> Path:
        return self._folder / key / f"{seed}.json"
