"""The sentences under a ranking: its episodes, failures, oracle, and where its rows come from."""

from collections.abc import Callable, Sequence

from water_bench.leaderboard.records import Board, Row, Run, this_machine
from water_bench.leaderboard.report.tables import ELSEWHERE, main_metrics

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
    said, named = [], set()
    for how, applies in _SOURCES.items():
        found = [(b, r) for b, r in every if any(applies(r, run) for run in b.runs[r.policy])]
        if found:
            said.append(f"{how}: {_listed(found, every)}.")
            named |= {id(row) for _, row in found}
    if any(row.replay_agreed and len(row.costs) > 1 for _, row in every):
        said.append("Of an agent's training seeds, one played that episode.")
    if said and len(named) < len(every):
        said.append("The other rows were computed in full.")
    return said


def _listed(some: Sequence[tuple[Board, Row]], every: Sequence[tuple[Board, Row]]) -> str:
    """The rows' names. One that is meant on only some of its boards comes after their names."""
    several_scenarios = len({board.scenario for board, _ in every}) > 1
    by_place: dict[str, list[str]] = {"": []}
    for name in dict.fromkeys(row.policy for _, row in some):
        meant = [board for board, row in some if row.policy == name]
        tracks = [board for board, row in every if row.policy == name]
        places = dict.fromkeys(
            f"{board.env} ({board.scenario})"
            if several_scenarios and any(b.env == board.env and b not in meant for b in tracks)
            else board.env
            for board in meant
        )
        place = "" if meant == tracks else f"on {' and '.join(places)}, "
        by_place.setdefault(place, []).append(name)
    return "; ".join(place + ", ".join(names) for place, names in by_place.items() if names)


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
