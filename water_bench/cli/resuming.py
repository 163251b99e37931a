"""Where a long run keeps its episodes and its results, so that the same command resumes it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from water_bench.cli.output import new_folder, note
from water_bench.leaderboard.play.cache import EpisodeCache
from water_bench.output.files import refuse_existing
from water_envs.locking import locked_folder

_UNFINISHED = Path("results", "unfinished")
"""Where runs without --out keep their episodes until they end. Several may share it."""


@dataclass
class Resumable:
    cache: EpisodeCache
    out: Path | None
    command: str

    @cached_property
    def folder(self) -> Path:
        """The results' folder. Without --out it is made only when they are ready."""
        return self.out or new_folder("results", self.command)


@contextmanager
def resumable(
    out: Path | None, command: str, files: Sequence[str], overwrite: bool
) -> Iterator[Resumable]:
    run = Resumable(EpisodeCache(out / "episodes" if out else _UNFINISHED), out, command)
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(locked_folder(out))
        refuse_existing(*((out or _UNFINISHED) / name for name in files), overwrite=overwrite)
        try:
            yield run
        except KeyboardInterrupt:
            note("Interrupted. The same command goes on from the episodes that have ended.")
            raise
    if out is None:
        run.cache.discard()
