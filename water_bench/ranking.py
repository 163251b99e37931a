"""The leaderboard from Python."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from water_bench.leaderboard import shipped
from water_bench.leaderboard.play.cache import EpisodeCache
from water_bench.leaderboard.play.schedule import EpisodeRequest
from water_bench.leaderboard.records import Board, Comparison, Row
from water_bench.leaderboard.report import files, tables
from water_bench.leaderboard.report.remarks import failures, remarks
from water_bench.leaderboard.report.verdict import verdict
from water_bench.leaderboard.run import compute
from water_bench.output.files import refuse_existing
from water_bench.output.tables import markdown_document
from water_bench.scoring.setting import Setting
from water_bench.size_limits import TIME_LIMIT
from water_envs import InputError
from water_envs.core.registration import resolve
from water_envs.errors import refuse_unknown
from water_envs.files import StrPath
from water_envs.locking import locked_folder


class Ranking:
    """What `rank` found. Print it for the table, or take one `Row` as in `ranking["tuned-mpc"]`.

    Args:
        board: The episodes that `rank` gathered. Only `rank` makes a ranking.

    Attributes:
        rows: The rows, with the least mean cost first and any that failed last.
        remarks: What a reader should know, such as which rows failed and any warnings.
    """

    def __init__(self, board: Board) -> None:
        self._board = board
        self.rows: list[Row] = board.rows
        self.remarks: list[str] = [*verdict(board), *remarks(board, times=False)]

    def __getitem__(self, name: str) -> Row:
        by_name = {row.policy: row for row in self.rows}
        refuse_unknown("row", [name], by_name)
        return by_name[name]

    def compare(self, policy: str, other: str) -> Comparison:
        """Compare any two rows, as a row's `comparison` does with the reference.

        Args:
            policy: The row that the verdict is for.
            other: The row that it is compared with.
        """
        for row in (row for row in (self[policy], self[other]) if row.error is not None):
            raise InputError(f"{row.policy} has no figures to compare. It failed: {row.error}")
        if (comparison := self._board.compare(policy, other)) is None:
            raise InputError(f"Name two different rows, and not {policy!r} twice.")
        return comparison

    def __iter__(self) -> Any:
        return iter(self.rows)

    def __repr__(self) -> str:
        shown = [*tables.on_screen(self._board), tables.sites(self._board)]
        texts = (table.text(tables.WIDTH) for table in shown if table.rows)
        return "\n".join([*texts, tables.folded(self.remarks)])

    def _repr_markdown_(self) -> str:
        shown = tables.ranking(self._board), tables.sites(self._board)
        return markdown_document([*shown, tables.disclosures(self._board), *self.remarks])

    def save(self, folder: StrPath, *, overwrite: bool = False) -> None:
        """Write the page, the tables and the figures, as the command does.

        Args:
            folder: Where to write them. It is made if need be.
            overwrite: Whether to replace files that are there.
        """
        with locked_folder(folder):
            refuse_existing(*(Path(folder, name) for name in files.NAMES), overwrite=overwrite)
            files.write([self._board], Path(folder))


def rank(
    env_id: StrPath,
    policies: Mapping[str, Any] | None = None,
    episodes: int | None = None,
    *,
    against: Sequence[str] | None = None,
    recorded: Mapping[str, Any] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    afresh: bool = False,
    time_limit: float = TIME_LIMIT,
    **keywords: Any,
) -> Ranking:
    """Rank your policies with the built-in ones, on the same episodes and by the same rules.

    Policies that are given by name run in other processes. Objects and functions run in this one,
    as they are. A policy that fails is shown as failed, and the rest go on.

    Args:
        env_id: An environment's id, "module:id", or a plant file.
        policies: Your entries, by the names that their rows should have. Each is anything that
            `evaluate` takes, or a list of those for several training seeds.
        episodes: How many episodes each policy meets. By default, those of the published run, or
            else every separate window of the data, or else 10.
        against: The built-in policies to rank too, by name. By default, the leaderboard's.
        recorded: A log of every actuator and of the states, by name, each in any form that `data`
            takes. It becomes the row `recorded`, and every policy starts each episode as it did.
        seed: The first episode's seed. By default, the leaderboard's.
        jobs: How many processes to use. By default, one for each core, up to eight.
        afresh: Whether to compute the built-in rows even where the shipped results have them.
        time_limit: How long a policy in another process may take to be made, or to give one
            action, before it counts as hung, in s.
        **keywords: As for `gym.make`: `scenario`, `parameters`, `data`, `split` and `randomise`.
            On a real track, `split` is "test" unless given.

    Returns:
        The ranked rows, with their intervals and verdicts.
    """
    if isinstance(against, str):
        raise InputError(f"Give against as a list of names, as in [{against!r}].")
    own = _entries({} if policies is None else policies)
    if not own and against is not None and not against and recorded is None:
        raise InputError("There is nothing to rank. Give policies, or leave out against.")
    setting = Setting.of(env_id, **keywords)
    (board,) = compute(
        [setting],
        EpisodeRequest(episodes, seed),
        EpisodeCache(),
        own=own,
        against=against,
        recorded=recorded,
        shipped=shipped.read([resolve(setting.env_id)]),
        reuse="ignore" if afresh else "trust",
        jobs=jobs,
        time_limit=time_limit,
    )
    for text in (*board.warnings, *failures(board)):
        warnings.warn(text, stacklevel=2)
    return Ranking(board)


def _entries(policies: Any) -> dict[str, list[Any]]:
    if not isinstance(policies, Mapping) or not all(isinstance(n, str) and n for n in policies):
        raise InputError('Give the policies by name, as in {"mine": policy}.')
    entries = {n: list(p) if isinstance(p, list | tuple) else [p] for n, p in policies.items()}
    if empty := [name for name, group in entries.items() if not group]:
        raise InputError(f"The entry {empty[0]!r} is an empty list. Give it a policy.")
    return entries
