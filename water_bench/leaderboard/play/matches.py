"""Playing a board's episodes: those that the store lacks, in workers wherever that can be."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from water_bench.leaderboard.play import fingerprints
from water_bench.leaderboard.play.episode import Order, Played, play
from water_bench.leaderboard.play.schedule import Schedule
from water_bench.leaderboard.play.worker_env import Venue
from water_bench.leaderboard.rank.boards import Run
from water_bench.workers.child import Call, Lost
from water_bench.workers.pool import Workers, as_they_end


@dataclass
class Contest:
    """A board whose episodes are being gathered. `code` is the fingerprint of the source."""

    env: Any
    venue: Venue
    code: str
    schedule: Schedule
    runs: dict[str, list[Run]]
    commit: str | None = None
    oracle_remarks: list[str] = field(default_factory=list)

    def every_run(self) -> list[Run]:
        return [run for group in self.runs.values() for run in group]

    def key(self, *runs: Run) -> str | None:
        """Under which to store an episode that depends on these runs' policies, if it can be."""
        policies = [run.contestant.fingerprint for run in runs]
        if None in policies:
            return None
        return fingerprints.digest(self.venue.fingerprint, *policies, self.code)


@dataclass(frozen=True)
class Match:
    contest: Contest
    run: Run
    order: Order

    @property
    def is_moot(self) -> bool:
        """A row fails with its first failed episode, and a hang should be waited for only once."""
        return any(seed < self.order.seed for seed in self.run.errors)


Referee = Callable[[Sequence[Match]], Iterator[tuple[Match, list[Played] | str]]]


def play_matches(
    pool: Workers, time_limit: float, matches: Sequence[Match]
) -> Iterator[tuple[Match, list[Played] | str]]:
    """Each match with its result, or why it has none."""
    sent = [match for match in matches if match.contest.venue.takes(match.order.policy)]
    sent.sort(key=lambda match: match.run.contestant.foreign)
    calls = ((match, _call(match, time_limit)) for match in sent if not match.is_moot)
    for match, outcome in as_they_end(pool, calls):
        yield match, outcome.cause if isinstance(outcome, Lost) else outcome
    for match in matches:
        if not match.contest.venue.takes(match.order.policy) and not match.is_moot:
            yield match, play(match.contest.env, match.order)


def _call(match: Match, time_limit: float) -> Call:
    contestant, venue = match.run.contestant, match.contest.venue
    # Scenarios and training seeds share their episodes. A user's module could remember one from an
    # earlier run of it, so each run of such a policy has processes of its own.
    group = id(match.run) if contestant.foreign else None
    limit = None if contestant.kind == "oracle" else time_limit
    return Call(venue.host, (play, match.order), group, limit)
