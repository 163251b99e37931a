"""Finished episodes on disk, so that an interrupted run goes on where it stopped."""

import contextlib
import json
import shutil
from collections.abc import Sequence
from pathlib import Path

from water_bench.leaderboard.play.episode import Played
from water_envs.files import write_text

_DAMAGE = (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError)


class Store:
    """A key holds all that a result depends on, so nothing here needs to be migrated or expired.

    Without a folder, or for episodes without a key, nothing is kept.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder and folder.absolute()
        self._used: set[Path] = set()

    def get(self, key: str | None) -> dict[int, Played]:
        """By seed. Of an episode that is there twice, the one with a trace."""
        found: list[Played] = []
        for path in sorted(folder.glob("*.json")) if (folder := self._place(key)) else ():
            with contextlib.suppress(*_DAMAGE):
                found += [Played.from_dict(each) for each in json.loads(path.read_text("utf-8"))]
        found.sort(key=lambda played: played.result.trace is not None)
        return {played.result.seed: played for played in found}

    def put(self, key: str | None, episodes: Sequence[Played]) -> None:
        if folder := self._place(key):
            path = folder / f"{episodes[0].result.seed}-{len(episodes)}.json"
            write_text(path, json.dumps([played.as_dict() for played in episodes]))

    def discard(self) -> None:
        """Remove this run's episodes, and leave those of any other."""
        for folder in self._used:
            shutil.rmtree(folder, ignore_errors=True)
            with contextlib.suppress(OSError):
                folder.parent.rmdir()

    def _place(self, key: str | None) -> Path | None:
        if self._folder is None or key is None:
            return None
        self._used.add(self._folder / key)
        return self._folder / key
