"""A leaderboard's figures, each drawn once for the page and for its files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from water_bench.leaderboard.rank.boards import leaders
from water_bench.leaderboard.records import Board
from water_bench.leaderboard.report import charts, experience
from water_bench.leaderboard.report.answer_chart import answer_chart
from water_bench.leaderboard.report.contests import by_scenario
from water_bench.leaderboard.report.experience import Experience
from water_bench.output.figures import for_papers
from water_envs.plots.panels import plain_text

_LONGEST_NAME = 80


@dataclass(frozen=True)
class Drawing:
    """A figure's `files` by suffix. The `subject` of an answer's is the scenario's name."""

    subject: Board | Experience | str
    name: str
    caption: str
    files: dict[str, bytes]


@plain_text()
def draw(boards: Sequence[Board]) -> list[Drawing]:
    drawings: dict[str, Drawing] = {}

    def add(
        subject: Board | Experience | str, words: str, figure: Figure | None, caption: str
    ) -> None:
        if figure is not None:
            # A plant's or a scenario's name may be any path, and LaTeX takes few signs in one.
            name = re.sub(r"[^A-Za-z0-9]+", "-", words)[-_LONGEST_NAME:].strip("-")
            name += f"-{len(drawings)}" * (name.lower() in drawings)
            drawings[name.lower()] = Drawing(subject, name, caption, for_papers(figure))

    for scenario, group in by_scenario(boards).items():
        add(
            scenario,
            f"answer {scenario}",
            answer_chart(group),
            "The best policy of each kind. A bar is the interval that decides the verdict, and "
            "one that crosses the line is a tie only if it lies within the shaded 2%.",
        )
    for board in boards:
        name = f"{board.env} {board.scenario}"
        add(
            board,
            f"{name} decision time",
            charts.cost_against_time(board),
            "Cost against decision time. Squares are agents; a hollow mark was timed on another "
            "machine.",
        )
        add(
            board,
            f"{name} learning",
            charts.learning_curves(board),
            "Learning curves, one for each training seed, over the levels of the other policies. "
            "A curve is the cost during training, scaled so that its chosen checkpoint is at that "
            "seed's cost in the ranking.",
        )
        add(
            board,
            f"{name} episode",
            charts.trajectories(board),
            "The leading policies on the episode where their costs differ most (seed "
            f"{leaders(board)[0]:,}). An agent is its first training seed.",
        )
        if results := experience_on(board):
            add(
                results,
                f"{name} experience",
                experience.chart(results),
                "Cost against experience, from the shipped results. The typical episode is a "
                "geometric mean. A band runs from the best training seed to the worst.",
            )
    return list(drawings.values())


def experience_on(board: Board) -> Experience | None:
    """The shipped results on cost against experience, if they are of this track and its data."""
    results = experience.read()
    here = results and (results.env, results.scenario) == (board.env, board.scenario)
    return results if here and "yours" not in board.provenance else None
