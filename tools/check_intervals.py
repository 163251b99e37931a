"""Print how often the leaderboard's intervals hold the truth, and how often a verdict is wrong.

On each track, its dates stand for all that there could be. A trial draws as many again from them,
and compares each row with the reference as the leaderboard would. With --seeds it also draws the
training seeds again.

A trial that lacks the one date or seed that decides a mean cannot know of it. So a contest may be
under 90%. It must then be undecided, or its own interval so wide that it holds 90% of the trials'
estimates. The exit status is 1 if not, or if a contest with a verdict often gets a wrong one.

With --simulated, the costs are drawn from distributions whose means are known.

python tools/check_intervals.py [leaderboard.json | --simulated] [--scenario NAME] [--seeds]
"""

import argparse
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from ship_results import shipped_boards
from water_bench.leaderboard import shipped
from water_bench.leaderboard.rank.comparison import TIE, Scores, compare
from water_bench.leaderboard.records import REFERENCE, Interval
from water_bench.leaderboard.report import files
from water_bench.output.tables import Table
from water_envs.files import check_format

LEAST_COVERAGE, MOST_WRONG = 0.9, 0.025
Pair = tuple[Scores, Scores]
Draw = Callable[[np.random.Generator], Pair]


class Check(NamedTuple):
    """The shares of trials whose 95% and 99.5% intervals held the truth, or whose verdict was
    wrong, and every trial's estimate in percent."""

    held: float
    verdict_held: float
    wrong: float
    estimates: list[float | None]


def check(draw: Draw, percent: float, trials: int) -> Check:
    """`percent` is how much more the first policy truly costs."""
    generator = np.random.default_rng(0)
    found = [compare(*draw(generator)) for _ in range(trials)]
    wrong = {"wins": percent >= 0, "loses": percent <= 0, "ties": abs(percent) > 100 * TIE}
    return Check(
        fmean(_holds(each.interval, percent) for each in found),
        fmean(_holds(each.verdict_interval, percent) for each in found),
        fmean(wrong.get(each.verdict, False) for each in found),
        [each.percent for each in found],
    )


def _holds(ends: Interval | None, percent: float | None) -> bool:
    return ends is not None and percent is not None and ends[0] - 1e-9 <= percent <= ends[1] + 1e-9


def resampled(pair: Pair, generator: np.random.Generator, seeds: bool = False) -> Pair:
    """As many dates again, each with all its episodes, and perhaps as many training `seeds`."""
    episodes, dates = generator.integers(pair[0].episodes, size=pair[0].episodes), None
    if (known := pair[0].dates) is not None:
        drawn = generator.choice(np.unique(known), pair[0].independent)
        dates, episodes = np.nonzero(drawn[:, None] == known)

    def again(scores: Scores) -> Scores:
        costs = generator.choice(scores.costs, len(scores.costs)) if seeds else scores.costs
        return replace(scores, costs=costs[:, episodes], dates=dates)

    return again(pair[0]), again(pair[1])


def contests(board: dict[str, Any], rows: Iterable[dict[str, Any]]) -> Iterator[Pair]:
    """Each ranked row of a board in leaderboard.json, with the reference."""
    dates = np.array(board["dates"]) if board.get("dates") else None
    scores = {
        row["policy"]: Scores(row["policy"], np.array(row["costs"]), dates, row["kind"] == "agent")
        for row in rows
        if row["rank"] and (row["env"], row["scenario"]) == (board["env"], board["scenario"])
    }
    name = board.get("reference", REFERENCE)
    reference = scores.pop(name if name in scores else next(iter(scores), ""), None)
    return ((own, reference) for own in scores.values() if reference)


def on_boards(
    content: dict[str, Any], trials: int, seeds: bool = False
) -> tuple[list[Table], bool]:
    """A table of the tracks and one of the contests under 90%, and whether all verdicts stand."""
    tracks, short, sound = [], [], True
    for board in content["boards"]:
        track, checks = f"{board['env']}, {board['scenario']}", []
        track += " (format 1 has no dates)" * ("dates" not in board)
        for pair in contests(board, content["rows"]):
            if (found := compare(*pair)).percent is None or found.interval is None:
                continue
            draw = partial(resampled, pair, seeds=seeds)
            checks.append(result := check(draw, found.percent, trials))
            inside = fmean(_holds(found.interval, each) for each in result.estimates)
            is_wide = max(result.held, inside) >= LEAST_COVERAGE
            stands = found.verdict == "undecided" or (is_wide and result.wrong <= MOST_WRONG)
            sound &= stands
            if result.held < LEAST_COVERAGE or not stands:
                ends = "{:+.1f}% to {:+.1f}%".format(*found.interval)
                shares = _shares([result.held, result.wrong, inside])
                short.append([track, pair[0].name, *shares[:2], ends, shares[2], found.verdict])
        if checks:
            held, verdict_held, wrong = np.transpose([each[:3] for each in checks])
            shares = _shares([held.mean(), held.min(), verdict_held.mean(), wrong.mean()])
            tracks.append([track, pair[0].independent, len(checks), *shares])
    header = ["track", "independent episodes", "contests", "95% interval held", "in the worst"]
    return [
        Table("Coverage", [*header, "99.5% interval held", "wrong verdicts"], tracks),
        Table(
            f"Contests under {LEAST_COVERAGE:.0%}",
            [
                "track",
                "row",
                "held",
                "wrong verdicts",
                "own interval",
                "estimates in it",
                "verdict",
            ],
            short,
        ),
    ], sound


def simulated(
    generator: np.random.Generator,
    dates: int,
    *,
    sites: int = 1,
    storms: float = 0.3,
    season: float = 0,
    seeds: float = 0,
    shift: float = 0,
) -> Pair:
    """Two policies whose true mean costs are equal.

    The first pays a premium that is lognormal with a spread of `storms`, and that a date's sites
    share in part. `season` correlates it from date to date. Sites differ in size tenfold, and some
    lack the later dates. `seeds` is the spread of five training seeds, and `shift` is added to all.
    """
    weather = generator.normal(size=dates)
    for i in range(1, dates):
        weather[i] = season * weather[i - 1] + (1 - season**2) ** 0.5 * weather[i]
    site, date = np.nonzero(np.arange(dates) < np.linspace(dates, dates / 2, sites)[:, None])
    luck = (weather[date] + generator.normal(size=len(date))) / 2**0.5
    usual = np.geomspace(1, 10, sites)[site] * generator.lognormal(0, 0.5, len(date))
    premium = np.exp(storms * luck - storms**2 / 2)
    trainings = generator.lognormal(-(seeds**2) / 2, seeds, (5 if seeds else 1, 1))
    costs = trainings * usual * (0.9 + 0.1 * premium)
    return Scores("first", costs + shift, date), Scores("second", usual[None] + shift, date)


SIMULATED: dict[str, Draw] = {
    "10 dates": partial(simulated, dates=10),
    "200 dates": partial(simulated, dates=200),
    "17 dates, storms": partial(simulated, dates=17, storms=1),
    "17 dates, rare and huge storms": partial(simulated, dates=17, storms=1.5),
    "100 dates, rare and huge storms": partial(simulated, dates=100, storms=1.5),
    "23 dates, 10 unequal sites, storms": partial(simulated, dates=23, sites=10, storms=1),
    "23 dates, 10 unequal sites, seasons": partial(simulated, dates=23, sites=10, season=0.6),
    "17 dates, storms, negative costs": partial(simulated, dates=17, storms=1, shift=-3),
    "30 dates, seeds 2% apart": partial(simulated, dates=30, seeds=0.02),
    "30 dates, seeds 20% apart": partial(simulated, dates=30, seeds=0.2),
}


def on_simulated(trials: int) -> Table:
    rows = [[name, *_shares(check(draw, 0, trials)[:3])] for name, draw in SIMULATED.items()]
    header = ["costs", "95% interval held", "99.5% interval held", "wrong verdicts"]
    return Table("Simulated policies whose true mean costs are equal", header, rows)


def _shares(shares: Iterable[float]) -> list[str]:
    return [f"{share:.1%}" for share in shares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("file", type=Path, nargs="?", help="by default, the shipped results")
    parser.add_argument("--simulated", action="store_true")
    parser.add_argument("--scenario", default="default", help="of the shipped results")
    parser.add_argument("--seeds", action="store_true", help="resample the training seeds too")
    parser.add_argument("--trials", type=int, default=200)
    given = parser.parse_args()
    if given.simulated:
        print(on_simulated(given.trials).markdown())
        return
    if given.file:
        content = json.loads(given.file.read_text("utf-8"))
        check_format(given.file, content["format"], files.FORMAT)
    else:
        chosen = {key: b for key, b in shipped.read().items() if b.scenario == given.scenario}
        content = files.as_json(shipped_boards(chosen))
    tables, sound = on_boards(content, given.trials, given.seeds)
    print("\n\n".join(table.markdown() for table in tables if table.rows))
    if not sound:
        raise SystemExit("The trials do not support every verdict. See the second table.")


if __name__ == "__main__":
    main()
