"""The comparisons that make the answer: the best agent, and each of the user's, against the MPC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from water_bench.leaderboard.rank.boards import best_against
from water_bench.leaderboard.records import REFERENCE, Board, Comparison
from water_bench.scoring.entry import Entry

CLASSICAL, PAPERS = "best classical", "paper's best"
WITH_EQUATIONS, REWARD_ALONE = "learner with equations", "learner from reward"
KINDS: dict[str, Callable[[Entry], bool]] = {
    CLASSICAL: lambda e: e.kind == "controller" and not (e.optimises or e.runs_user_code),
    PAPERS: lambda e: e.published,
    WITH_EQUATIONS: lambda e: e.kind == "agent" and e.uses_equations,
    REWARD_ALONE: lambda e: e.kind == "agent" and not e.uses_equations,
}


@dataclass(frozen=True)
class Contest:
    """One row against another. There is no `comparison` if it failed, or has no rival."""

    board: Board
    policy: str
    opponent: str
    comparison: Comparison | None

    @property
    def is_own(self) -> bool:
        return self.policy in self.board.own

    @property
    def is_rl_against_mpc(self) -> bool:
        is_agent = self.board.runs[self.policy][0].entry.kind == "agent"
        return is_agent and not self.is_own and self.opponent == REFERENCE

    @property
    def winner(self) -> str:
        """Who won, or else why nobody did."""
        if self.comparison is None:
            return "failed" if any(run.errors for run in self.board.runs[self.policy]) else ""
        return {
            "wins": "RL" if self.is_rl_against_mpc else self.policy,
            "loses": "MPC" if self.opponent == REFERENCE else self.opponent,
            "ties": "a tie",
            "undecided": "undecided",
        }[self.comparison.verdict]


def opponent(board: Board) -> str:
    """Our MPC, or on a board without it the row that the ranking compares with."""
    return REFERENCE if any(row.policy == REFERENCE for row in board.ranked) else board.reference


def contests(board: Board) -> list[Contest]:
    """The best built-in agent's, or failing that the best built-in rival's, and then the user's."""
    other = opponent(board)
    ours = _best(board, lambda e: e.kind == "agent") or _best(board, lambda e: True)
    entered = [n for n in board.own if n != other and board.runs[n][0].entry.kind != "oracle"]
    own = [Contest(board, name, other, board.compare(name, other)) for name in entered]
    return [*filter(None, [ours]), *own] or [Contest(board, board.rows[-1].policy, other, None)]


def best_of_each_kind(board: Board) -> dict[str, Contest]:
    return {kind: best for kind, belongs in KINDS.items() if (best := _best(board, belongs))}


def by_scenario(boards: Sequence[Board]) -> dict[str, list[Board]]:
    names = dict.fromkeys(board.scenario for board in boards)
    return {name: [board for board in boards if board.scenario == name] for name in names}


def _best(board: Board, belongs: Callable[[Entry], bool]) -> Contest | None:
    names = [n for n, runs in board.runs.items() if n not in board.own and belongs(runs[0].entry)]
    found = best_against(board, names, other := opponent(board))
    return found and Contest(board, found[0], other, found[1])
