"""Bring the shipped results, and the docs' tables and picture of them, up to date.

By default, the rows whose code has been touched are replayed, and stamped again if their figures
still hold. That takes minutes. Rows that have changed are named, and with --compute are computed
again. With --anew, the named plants get a whole new run, which needs a committed source. Each plant
ships as soon as it is complete, and an interrupted run resumes.

python tools/ship_results.py [ENV ...] [--compute | --anew [--scenario NAME]] [--jobs N]
"""

import argparse
import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from replay_shipped import Today, changes
from water_bench.leaderboard import shipped
from water_bench.leaderboard.play.cache import EpisodeCache
from water_bench.leaderboard.play.schedule import EpisodeRequest
from water_bench.leaderboard.records import Board
from water_bench.leaderboard.report import answer
from water_bench.leaderboard.report.answer_chart import answer_chart
from water_bench.leaderboard.report.contests import by_scenario
from water_bench.leaderboard.run import FULL_SCENARIOS, compute
from water_bench.scoring import pending
from water_bench.scoring.setting import Setting, tracks_in_order
from water_bench.workers.pool import workers
from water_envs import env_ids
from water_envs.files import write_text

ROOT = Path(__file__).parents[1]
README, RESULTS = ROOT / "README.md", ROOT / "docs" / "benchmark" / "results.md"
PICTURE = ROOT / "docs" / "images" / "leaderboard.png"
DRAWN_EPISODES = {
    "SurgeTank-v0": EpisodeRequest(first=3_000_000, usual=100),
    "QuadrupleTank-v0": EpisodeRequest(usual=200),
    "Nitrification-v0": EpisodeRequest(usual=1000),
    "TreatmentPlant-v0": EpisodeRequest(usual=100),
    "Richmond-v0": EpisodeRequest(usual=100),
}
"""The test episodes of a new run. Before a changed contestant meets them, move `first` on by a
million. A track with data has no others to move to, and plays every separate test window."""
_OLD_TABLE = re.compile(r"^\| track \|.*(?:\n\|.*)*", re.MULTILINE)
_SOURCE = ("water_envs", "baselines", "agents", "water_bench", ":!water_bench/leaderboard/results")

Shipped = Mapping[str, shipped.ShippedBoard]


def in_order(published: Shipped) -> list[shipped.ShippedBoard]:
    """The shipped boards, with the real tracks first."""
    ids = tracks_in_order()
    return sorted(
        published.values(),
        key=lambda each: (ids.index(each.env), FULL_SCENARIOS.index(each.scenario)),
    )


def as_published(published: Shipped) -> dict[str, shipped.ShippedBoard]:
    """The boards with today's stamps and fingerprints, to be shown and never computed again."""
    boards = (Today.of(*pair) for pair in published.items())
    return {each.env.fingerprint: each.stamped() for each in boards}


def shipped_boards(published: Shipped, jobs: int | None = None) -> list[Board]:
    settings = [Setting(each.env, each.scenario) for each in in_order(published)]
    published = as_published(published)
    boards = compute(settings, EpisodeRequest(), EpisodeCache(), shipped=published, jobs=jobs)
    for row in (row for board in boards for row in board.rows):
        row.shipped = False  # These are the shipped results, and need not say so.
    return boards


def tables_by_page(boards: Sequence[Board]) -> dict[Path, str]:
    """The table that each page shows, in Markdown and without its title."""
    usual = by_scenario(boards)["default"]
    tables = {README: answer.table(usual), RESULTS: answer.kinds(usual)}
    return {page: table.markdown().partition("\n\n")[2] for page, table in tables.items()}


def _ship(
    setting: Setting,
    request: EpisodeRequest,
    published: Shipped,
    commit: str | None,
    jobs: int | None,
) -> None:
    cache = EpisodeCache(ROOT / "results" / "unfinished")
    (board,) = compute([setting], request, cache, shipped=published, jobs=jobs)
    if failed := [f"{row.env}, {row.policy}: {row.error}" for row in board.rows if row.error]:
        raise SystemExit("\n".join(["This board was not shipped, since these failed.", *failed]))
    # A row that came later cannot claim to have been fixed before the test.
    unchanged = all(run.shipped for run in board.every_run)
    fixed_in = commit or (board.commit if unchanged else None)
    shipped.write(board.fingerprint, shipped.of_board(board, fixed_in))
    cache.discard()
    print(f"Shipped {board.env}, {board.scenario}.", flush=True)


def restamp(env_id: str, jobs: int | None = None) -> dict[str, str]:
    """Stamp a plant's touched rows whose figures still hold. For the others, say what differs."""
    boards = [Today.of(*pair) for pair in shipped.read([env_id]).items()]
    touched = list(dict.fromkeys(name for each in boards for name in each.touched))
    print(f"{env_id}: touched are {', '.join(touched) or 'none'}.", flush=True)
    if not touched:
        return {}
    with workers(jobs, None) as pool:
        changed = changes(boards, pool)
    for each in boards:
        shipped.write(each.env.fingerprint, each.stamped(but=list(changed)))
    for name, how in changed.items():
        print(f"  {name} has changed: {how}.")
    print(f"  Stamped again: {len(set(touched) - set(changed))} rows.", flush=True)
    return changed


def _compute_unstamped(env_id: str, jobs: int | None) -> None:
    for today in (Today.of(*pair) for pair in shipped.read([env_id]).items()):
        if today.touched:
            board = today.board
            request = EpisodeRequest(first=board.seeds.start, usual=len(board.seeds))
            _ship(today.env.setting, request, {today.fingerprint: board}, None, jobs)


def _frozen_commit() -> str:
    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()

    if changed := git("status", "--porcelain", "--", *_SOURCE):
        raise SystemExit(f"Commit these before they meet a test episode:\n{changed}")
    return git("rev-parse", "--short", "HEAD")


def _publish(jobs: int | None) -> None:
    boards = shipped_boards(shipped.read(), jobs)
    tables = tables_by_page(boards)
    if figure := answer_chart(by_scenario(boards)["default"]):
        # Pixels vary with matplotlib's version, so the picture carries its table for the test.
        figure.savefig(PICTURE, dpi=150, metadata={"Description": tables[README]})
    for page, table in tables.items():
        before, after = _OLD_TABLE.split(page.read_text("utf-8"))
        write_text(page, before + table + after)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("envs", nargs="*", metavar="ENV", help="by default, all that are published")
    parser.add_argument("--compute", action="store_true", help="compute the rows that changed")
    parser.add_argument("--anew", action="store_true", help="make a whole new run of each ENV")
    parser.add_argument("--scenario", choices=FULL_SCENARIOS, help="with --anew, only this one")
    parser.add_argument("--jobs", type=int, help="processes; by default, one a core")
    given = parser.parse_args()
    published = [env_id for env_id in env_ids() if env_id not in pending.TRACKS]
    if set(given.envs) - set(published) or (given.anew and not given.envs):
        parser.error(f"Name plants that are not pending: {', '.join(published)}.")
    if given.anew:
        commit = _frozen_commit()
        for scenario in [given.scenario] if given.scenario else FULL_SCENARIOS:
            for env_id in given.envs:
                request = DRAWN_EPISODES.get(env_id, EpisodeRequest())
                _ship(Setting(env_id, scenario), request, {}, commit, given.jobs)
    else:
        changed = [env_id for env_id in given.envs or published if restamp(env_id, given.jobs)]
        if changed and not given.compute:
            raise SystemExit(f"Rows have changed on {', '.join(changed)}. Add --compute.")
        for env_id in changed:
            _compute_unstamped(env_id, given.jobs)
    _publish(given.jobs)


if __name__ == "__main__":
    main()
