"""The sentences under a ranking: its episodes, failures, oracle, and where its rows come from."""

from collections import Counter
from collections.abc import Callable, Sequence

from water_bench.leaderboard.records import Board, Row, Run, this_machine
from water_bench.leaderboard.report.tables import ELSEWHERE, main_metrics

_COMPUTED = "Computed in full"
_SOURCES: dict[str, Callable[[Row, Run], bool]] = {
    "From the shipped results, after one episode was played again and agreed": (
        lambda row, run: bool(run.replay_agreed) and run.plan is None
    ),
    "From the shipped results, after its shipped plan for one episode was played again and "
    "agreed": lambda row, run: bool(run.replay_agreed) and run.plan is not None,
    "From the shipped results, since their code is what was checked": (
        lambda row, run: row.shipped and not run.replay_agreed
    ),
    "Computed in full, since their code or settings are not those of the shipped results": (
        lambda row, run: run.outdated
    ),
    "Computed in full, since an episode cost otherwise than in the shipped results": (
        lambda row, run: run.replay_agreed is False
    ),
}


def remarks(board: Board, details: bool = True, times: bool = True) -> list[str]:
    """A board's remarks. Those on the `details`, or only on their `times`, can be left out."""
    said = [*board.remarks, *_independence(board), *board.warnings, *failures(board)]
    said += [*_on_the_oracle(board, details), *sources([board]), *_lacking_metrics(board)]
    if several := [f"{r.policy} ({len(r.costs)})" for r in board.rows if len(r.costs) > 1]:
        said.append(f"Means over all training seeds: {', '.join(several)}.")
    if board.replay is not None:
        said.append(
            "To play or plot an episode, give its seed and any data or parameters of this run: "
            f"water-bench evaluate {board.replay} --episodes 1"
        )
    if not details:
        return said
    said += [f"{row.policy} had help: {row.help}." for row in board.rows if row.help is not None]
    if board.commit:
        said.append(f"The built-in rows were fixed in commit {board.commit}, before this test.")
    others = {machine for row in board.rows for machine in row.machines} - {this_machine()}
    if others and times:
        said.append(f"{ELSEWHERE} Timed on another machine: {'; '.join(sorted(others))}.")
    return said


def failures(board: Board) -> list[str]:
    return [f"{row.policy} failed: {row.error}" for row in board.rows if row.error is not None]


def sources(boards: Sequence[Board]) -> list[str]:
    """Which rows come from the shipped results, and which were computed."""
    every = [(board, row) for board in boards for row in board.rows]
    groups: dict[str, list[tuple[Board, Row]]] = {}
    for board, row in every:
        runs = board.runs[row.policy]
        ways = [how for how, holds in _SOURCES.items() if any(holds(row, run) for run in runs)]
        for how in ways or [_COMPUTED]:
            groups.setdefault(how, []).append((board, row))
    if list(groups) == [_COMPUTED]:
        return []
    # Several boards have too many rows to list, so those of the largest group go unnamed.
    rest = max(groups, key=lambda how: len(groups[how])) if len(boards) > 1 else _COMPUTED
    named = (how for how in (*_SOURCES, _COMPUTED) if how in groups and how != rest)
    said = [f"{how}: {_listed(groups[how], every)}." for how in named]
    if rest in groups:
        said.append(f"{rest}: {'all other rows' if said else 'every row'}.")
    if any(row.replay_agreed and len(row.costs) > 1 for _, row in every):
        said.append("Of an agent's training seeds, one played that episode.")
    return said


def _listed(some: Sequence[tuple[Board, Row]], every: Sequence[tuple[Board, Row]]) -> str:
    """The rows' names, after their board's unless they are meant on every board."""
    boards = dict.fromkeys(board for board, _ in every)
    several_scenarios = len({board.scenario for board in boards}) > 1
    counts = Counter(row.policy for _, row in some)
    places = {"": [name for name, count in counts.items() if count == len(boards)]}
    for board, row in some:
        if row.policy not in places[""]:
            place = f"on {board.env}{f' under {board.scenario}' * several_scenarios}, "
            places.setdefault(place, []).append(row.policy)
    return "; ".join(place + ", ".join(names) for place, names in places.items() if names)


def _independence(board: Board) -> list[str]:
    said, independent = [], board.schedule.independent
    if independent < len(board.seeds):
        said.append(
            f"Episodes that share dates are resampled together, so these count as {independent:,}."
        )
    return said + ([board.too_few] if board.too_few else [])


def _on_the_oracle(board: Board, details: bool) -> list[str]:
    said = list(board.oracle_remarks)
    for row in (row for row in board.rows if row.solver_status is not None):
        if (count := len(row.costs[0])) < len(board.seeds):
            said.append(
                f"The {row.policy} played the first {count} episodes. Its figures are for those."
            )
        if details:
            said.append(f"The {row.policy} is a yardstick. Its solver said: {row.solver_status}.")
    return said


def _lacking_metrics(board: Board) -> list[str]:
    shipped = [row for row in board.rows if row.shipped and row.error is None]
    if lacking := [n for n in main_metrics(board) if any(n not in r.metrics for r in shipped)]:
        return [f"The shipped results lack {', '.join(lacking)}. --afresh fills the blanks."]
    return []
