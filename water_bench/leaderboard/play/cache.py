"""Finished episodes on disk, so that an interrupted run goes on where it stopped."""

import contextlib
import json
import shutil
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from water_bench.leaderboard.records import Board, EpisodeRecord
from water_bench.scoring import fingerprints
from water_bench.scoring.entry import Entry
from water_envs.files import write_text

_DAMAGE = (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError)


class EpisodeCache:
    """Episodes, under a digest of their environment, the entries behind them and the code.

    So nothing here needs to be migrated or expired. Without a folder, or for an entry without a
    fingerprint, nothing is kept.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder and folder.absolute()
        self._used: set[Path] = set()

    def get(self, board: Board, entries: Sequence[Entry]) -> dict[int, EpisodeRecord]:
        """The stored episodes, by seed. Of two with one seed, the one with a trace is taken."""
        found: list[EpisodeRecord] = []
        folder = self._place(board, entries)
        for path in sorted(folder.glob("*.json")) if folder else ():
            with contextlib.suppress(*_DAMAGE):
                found += map(EpisodeRecord.from_dict, json.loads(path.read_text("utf-8")))
        found.sort(key=lambda record: record.result.trace is not None)
        return {record.result.seed: record for record in found}

    def put(
        self, board: Board, entries: Sequence[Entry], episodes: Sequence[EpisodeRecord]
    ) -> None:
        if folder := self._place(board, entries):
            path = folder / f"{episodes[0].result.seed}-{len(episodes)}.json"
            write_text(path, json.dumps([record.as_dict() for record in episodes]))

    def discard(self) -> None:
        """Remove this run's episodes, and leave those of any other."""
        for folder in self._used:
            shutil.rmtree(folder, ignore_errors=True)
            with contextlib.suppress(OSError):
                folder.parent.rmdir()

    @cached_property
    def _surroundings(self) -> str:
        return fingerprints.digest(fingerprints.of_users_modules(), fingerprints.versions())

    def _place(self, board: Board, entries: Sequence[Entry]) -> Path | None:
        if self._folder is None or any(entry.fingerprint is None for entry in entries):
            return None
        policies = [(entry.fingerprint, entry.code) for entry in entries]
        key = fingerprints.digest(board.fingerprint, policies, self._surroundings)
        self._used.add(self._folder / key)
        return self._folder / key
