"""Bring the shipped results, and the README's table and picture, up to date.

By default only rows that are new or have gone stale are computed. With --anew, the named plants
get a whole new run, which needs a committed source. Each board ships as soon as it is complete,
and an interrupted one resumes.

python tools/ship_results.py [--anew ENV ...] [--scenario NAME] [--jobs N]
"""

import argparse
import re
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from water_bench.leaderboard import shipped
from water_bench.leaderboard.play.cache import EpisodeCache
from water_bench.leaderboard.play.entries import built_in
from water_bench.leaderboard.play.jobs import Job, play
from water_bench.leaderboard.play.portable_env import PortableEnv
from water_bench.leaderboard.play.schedule import EpisodeRequest
from water_bench.leaderboard.records import Board
from water_bench.leaderboard.report import answer, charts
from water_bench.leaderboard.run import FULL_SCENARIOS, compute
from water_bench.scoring.setting import Setting, has_own_data
from water_envs import env_ids
from water_envs.files import write_text

ROOT = Path(__file__).parents[1]
PICTURE = ROOT / "docs" / "images" / "leaderboard.png"
EPISODES = {
    "SurgeTank-v0": 200, "QuadrupleTank-v0": 200, "Nitrification-v0": 1000,
    "TreatmentPlant-v0": 100,
}  # fmt: skip
"""The episodes of a new run. A real track has every separate test window."""
_SOURCE = ("water_envs", "baselines", "agents", "water_bench", ":!water_bench/leaderboard/results")

Shipped = Mapping[str, shipped.ShippedBoard]


def in_order(published: Shipped) -> list[shipped.ShippedBoard]:
    """The shipped boards, with the real tracks first."""
    ids = sorted(env_ids(), key=has_own_data, reverse=True)
    return sorted(
        published.values(),
        key=lambda each: (ids.index(each.env), FULL_SCENARIOS.index(each.scenario)),
    )


def stale(env_id: str, published: Shipped) -> list[str]:
    """The rows that no longer cost what was shipped. `noisy` runs the most of a policy's code."""
    boards = {each.scenario: each for each in published.values() if each.env == env_id}
    board = boards.get("noisy", boards["default"])
    setting, found = Setting(env_id, board.scenario).for_scoring(), []
    env = PortableEnv(setting, setting.make())
    for name, (first, *_) in built_in(env.get()).items():
        then = board.episodes(first.fingerprint).get(board.seeds[0])
        now = then and play(Job(env, first, board.seeds[:1]))
        if not (then and isinstance(now, list) and shipped.agrees(first, now[0].result.cost, then)):
            found.append(name)
    return found


def shipped_boards(published: Shipped, jobs: int | None = None) -> list[Board]:
    settings = [Setting(each.env, each.scenario) for each in in_order(published)]
    boards = compute(settings, EpisodeRequest(), EpisodeCache(), shipped=published, jobs=jobs)
    for row in (row for board in boards for row in board.rows):
        row.shipped = False  # These are the shipped results, and need not say so.
    return boards


def headline_table(boards: Sequence[Board]) -> str:
    return answer.tables(boards)[0].markdown().partition("\n\n")[2]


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
    shipped.write(board, commit or (board.commit if unchanged else None))
    cache.discard()
    print(f"Shipped {board.env}, {board.scenario}.", flush=True)


def _refresh(jobs: int | None) -> None:
    published = shipped.read()
    for env_id in dict.fromkeys(each.env for each in in_order(published)):
        names = stale(env_id, published)
        print(f"{env_id}: new or stale are {', '.join(names) or 'none'}", flush=True)
        for fingerprint, board in (pair for pair in published.items() if pair[1].env == env_id):
            setting = Setting(env_id, board.scenario)
            entries = built_in(setting.for_scoring().make(), names)
            gone = {each.fingerprint for group in entries.values() for each in group}
            kept = replace(board, runs={k: run for k, run in board.runs.items() if k not in gone})
            request = EpisodeRequest(first=board.seeds.start, usual=len(board.seeds))
            _ship(setting, request, {fingerprint: kept}, None, jobs)


def _frozen_commit() -> str:
    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()

    if changed := git("status", "--porcelain", "--", *_SOURCE):
        raise SystemExit(f"Commit these before they meet a test episode:\n{changed}")
    return git("rev-parse", "--short", "HEAD")


def _publish(jobs: int | None) -> None:
    boards = shipped_boards(shipped.read(), jobs)
    table = headline_table(boards)
    if figure := charts.headline([board for board in boards if board.scenario == "default"]):
        # Pixels vary with matplotlib's version, so the picture carries its table for the test.
        figure.savefig(PICTURE, metadata={"Description": table})
    readme, old = ROOT / "README.md", re.compile(r"^\| track \|.*(\n\|.*)*", re.MULTILINE)
    write_text(readme, old.sub(lambda _: table, readme.read_text("utf-8")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--anew", nargs="+", choices=env_ids(), metavar="ENV")
    parser.add_argument("--scenario", choices=FULL_SCENARIOS, help="with --anew, only this one")
    parser.add_argument("--jobs", type=int, help="processes; by default, one a core")
    given = parser.parse_args()
    if given.anew:
        commit = _frozen_commit()
        for scenario in [given.scenario] if given.scenario else FULL_SCENARIOS:
            for env_id in given.anew:
                request = (
                    EpisodeRequest(usual=EPISODES[env_id])
                    if env_id in EPISODES
                    else EpisodeRequest()
                )
                _ship(Setting(env_id, scenario), request, {}, commit, given.jobs)
    else:
        _refresh(given.jobs)
    _publish(given.jobs)


if __name__ == "__main__":
    main()
