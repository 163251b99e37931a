"""The short answer: for each board, the best of each kind of policy against `tuned-mpc`."""

from collections.abc import Callable, Sequence

from water_bench.leaderboard.records import REFERENCE, Board, Row
from water_bench.leaderboard.report.tables import gap
from water_bench.leaderboard.report.verdict import verdict
from water_bench.output.tables import Figures, Table
from water_bench.scoring.entry import Entry

CLASSICAL, PAPERS = "best classical", "paper's best"
WITH_EQUATIONS, REWARD_ALONE = "learner with equations", "learner from reward"
TIED = "*"
_KINDS: dict[str, Callable[[Entry], bool]] = {
    CLASSICAL: lambda e: e.kind == "controller" and not (e.optimises or e.runs_user_code),
    PAPERS: lambda e: e.published,
    WITH_EQUATIONS: lambda e: e.kind == "agent" and e.uses_equations,
    REWARD_ALONE: lambda e: e.kind == "agent" and not e.uses_equations,
}
LEGEND = (
    f"{REFERENCE} is our best MPC. Its column is its mean cost, and the others say how much more "
    f"(+) or less (-) the best policy of each kind costs. {TIED} marks a tie with {REFERENCE}. A "
    "classical controller solves no optimisation. A learner with equations was trained through "
    "them, or on top of a controller. The oracle knows the future, so it cannot win."
)


def best_of_each_kind(board: Board) -> dict[str, Row]:
    best: dict[str, Row] = {}
    for row in (row for row in board.rows if row.rank):
        for kind, belongs in _KINDS.items():
            if belongs(board.runs[row.policy][0].entry):
                best.setdefault(kind, row)
    return {kind: best[kind] for kind in _KINDS if kind in best}


def tables(boards: Sequence[Board], names: bool = True) -> list[Table]:
    """A table for each scenario. Without the policies' `names`, it fits 100 columns."""
    header = ["track", CLASSICAL, PAPERS, REFERENCE, WITH_EQUATIONS, REWARD_ALONE, "oracle"]
    return [
        Table(
            f"The answer under {scenario}",
            [*header, "winner"],
            [_line(board, names) for board in boards if board.scenario == scenario],
        )
        for scenario in dict.fromkeys(board.scenario for board in boards)
    ]


def verdicts(boards: Sequence[Board]) -> list[str]:
    """What must be read with the tables, each after its board's name if there are several."""
    return [
        f"{board.env}, {board.scenario}: " * (len(boards) > 1) + text
        for board in boards
        for text in verdict(board)
    ]


def _line(board: Board, names: bool) -> list[object]:
    def against(row: Row | None) -> Figures | None:
        if row is None or (text := gap(board, row)) is None:
            return None
        named = f" ({row.policy})" * (names and row.kind != "oracle")
        return Figures(text + TIED * (REFERENCE in row.tied_with) + named)

    best, rows = best_of_each_kind(board), {row.policy: row for row in board.rows}
    oracle = next((row for row in board.rows if row.kind == "oracle"), None)
    return [
        board.env,
        *(against(best.get(kind)) for kind in (CLASSICAL, PAPERS)),
        rows[REFERENCE].mean_cost if REFERENCE in rows else None,
        *(against(best.get(kind)) for kind in (WITH_EQUATIONS, REWARD_ALONE)),
        against(oracle),
        board.winner or ("undecided" if board.too_few else "a tie"),
    ]
