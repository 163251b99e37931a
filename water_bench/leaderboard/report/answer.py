"""The answer under one scenario: who won on each track, and how each kind of policy did."""

from collections import Counter
from collections.abc import Iterator, Sequence

from water_bench.leaderboard.records import REFERENCE, Board, Comparison
from water_bench.leaderboard.report import wording
from water_bench.leaderboard.report.contests import (
    KINDS,
    Contest,
    best_of_each_kind,
    contests,
    opponent,
)
from water_bench.leaderboard.report.verdict import verdict
from water_bench.output.tables import Figures, Table
from water_bench.scoring.policy_names import ORACLE

_PROVENANCES = {
    "measured": "measured data is from real meters and markets",
    "simulated": "simulated data is from a published model",
    "drawn": "drawn data is random, in a made-up pattern",
    "fixed": "fixed data is the scenario's own, the same in every episode",
}
_MARKS = {"ties": "=", "undecided": "?"}
KINDS_LEGEND = (
    "Each figure is the best built-in policy of its kind. It wins (-) or loses (+), unless it is "
    f"marked as a tie ({_MARKS['ties']}) or undecided ({_MARKS['undecided']}). A classical "
    "controller solves no optimisation. A learner with equations was trained through them, or on "
    "top of a controller. The oracle knows the future, so it is no contestant."
)


def table(boards: Sequence[Board], brief: bool = False) -> Table:
    """A line for each contest. To fit a terminal, `brief` drops the tasks or the agents' names."""
    lines = [(each, not i) for board in boards for i, each in enumerate(contests(board))]
    only_rl = all(each.is_rl_against_mpc for each, _ in lines)
    only_mpc = all(each.opponent == REFERENCE for each, _ in lines)
    cost, won = ("RL's cost", "episodes RL won") if only_rl else ("its cost", "episodes it won")
    header = ["track", "task", "data", "winner", "best agent" if only_rl else "policy", "against"]
    header += [f"{cost} against MPC" if only_mpc else cost, "interval", "typical episode", won]
    rows = [
        [
            each.board.env,
            each.board.plant.in_brief if is_first and (only_rl or not brief) else None,
            each.board.provenance if is_first else None,
            each.winner,
            None if brief and only_rl else each.policy + " (yours)" * each.is_own,
            None if only_mpc or each.opponent == each.policy else each.opponent,
            *wording.cells(each.comparison)[:4],
        ]
        for each, is_first in lines
    ]
    return Table(f"The answer under {boards[0].scenario}", header, rows).without_blank_columns()


def tally(boards: Sequence[Board]) -> str | None:
    """The table in one sentence, if RL meets the MPC on several tracks."""
    counts = Counter(c.winner for b in boards for c in contests(b) if c.is_rl_against_mpc)
    if counts.total() < 2:
        return None
    parts = [f"MPC wins {counts['MPC'] or 'none'}", f"RL wins {counts['RL'] or 'none'}"]
    for outcome, plural in (("a tie", "ties"), ("undecided", "undecided")):
        if count := counts[outcome]:
            parts.append(f"{count} is {outcome}" if count == 1 else f"{count} are {plural}")
    return f"Of {counts.total()} tracks, {', '.join(parts[:-1])}, and {parts[-1]}."


def legend(boards: Sequence[Board]) -> str:
    """How to read `table`."""
    played = [each for board in boards for each in contests(board)]
    said = []
    if any(each.opponent == REFERENCE for each in played):
        rl = ", and RL our best agent on that track" * any(c.is_rl_against_mpc for c in played)
        said.append(f"MPC is {REFERENCE}, our best{rl}.")
    said.append(
        "Costs are means, and a minus is a saving. There is a winner if the interval excludes "
        "zero, or else a tie if it lies within 2%. The interval allows for ten tracks, and for "
        "having picked the best. The typical episode is a geometric mean."
    )
    if any(each.comparison and each.comparison.typical_percent is None for each in played):
        said.append("It is blank where a cost is not positive.")
    if used := [text for n, text in _PROVENANCES.items() if any(n in b.provenance for b in boards)]:
        said.append(f"{'; '.join(used).capitalize()}.")
    return " ".join(said)


def caveats(boards: Sequence[Board]) -> list[str]:
    """What must be read with `table`. For several tracks it is brief, after each track's name."""
    if len(boards) == 1:
        return list(dict.fromkeys(_caveats(boards[0], brief=False)))
    tracks: dict[str, dict[str, None]] = {}
    for board in boards:
        for text in _caveats(board, brief=True):
            tracks.setdefault(text, {})[board.env] = None
    texts: dict[str, list[str]] = {}
    for text, ids in tracks.items():
        texts.setdefault(", ".join(ids), []).append(text)
    return [f"{ids}: {' '.join(said)}" for ids, said in texts.items()]


def kinds(boards: Sequence[Board], brief: bool = False) -> Table:
    """The best policy of each kind against our MPC. If `brief`, they go unnamed."""

    def named(contest: Contest | None) -> Figures | None:
        if contest is None or not (text := _marked(contest.comparison)):
            return None
        return Figures(text if brief else f"{text} ({contest.policy})")

    rows = [
        [
            board.env,
            len(board.seeds),
            next(row.mean_cost for row in board.ranked if row.policy == REFERENCE),
            *map(named, map(best_of_each_kind(board).get, KINDS)),
            _oracle(board),
        ]
        for board in boards
        if board.ranked and opponent(board) == REFERENCE
    ]
    title = f"Each kind of policy against {REFERENCE}, under {boards[0].scenario}"
    header = ["track", "episodes", f"cost of {REFERENCE}", *KINDS, "oracle (episodes)"]
    return Table(title, header, rows).without_blank_columns()


def _caveats(board: Board, brief: bool) -> Iterator[str]:
    played, other = contests(board), opponent(board)
    named = {other, *(each.policy for each in played)}
    for first in (row.policy for row in board.ranked[:1] if row.policy not in named):
        against = (wording.outcome if brief else wording.in_words)(board.comparisons[first, other])
        yield f"{first} costs least of all. Against {other} it is {against}."
    yield from filter(None, (each.comparison and each.comparison.too_few for each in played))
    yield from verdict(board, brief)


def _marked(comparison: Comparison | None) -> str | None:
    if comparison is None or not (gap := wording.gap(comparison)):
        return None
    return gap + _MARKS.get(comparison.verdict, "")


def _oracle(board: Board) -> Figures | None:
    if (found := board.compare(ORACLE, REFERENCE)) is None or not (gap := wording.gap(found)):
        return None
    which = "all" if found.episodes == len(board.seeds) else f"first {found.episodes}"
    return Figures(f"{gap} ({which})")
