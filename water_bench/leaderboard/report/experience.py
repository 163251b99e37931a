"""Cost against experience, as tools/ship_experience.py scored it: a chart and a table."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import fmean, geometric_mean

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator, StrMethodFormatter

from water_bench.output.tables import Figures, Table, cell
from water_bench.scoring.plant_time import plant_time
from water_envs.durations import WEEK
from water_envs.files import read_json, write_json
from water_envs.schemas import validated

FORMAT = 1
SHIPPED = Path(__file__).parents[1] / "experience.json"
_STYLES = (("#1f6fb2", "o"), ("0.25", "^"), ("#d9661f", "s"), ("#b0184a", "D"))

Average = Callable[[list[float]], float]
_AVERAGES: dict[str, Average] = {"mean": fmean, "typical episode": geometric_mean}
"""One week can decide a mean, so the typical episode stands beside it."""


@dataclass(frozen=True)
class Contestant:
    """A policy's results.

    Attributes:
        policy: Its name.
        given: What it had at each length, in words.
        costs: Every episode's cost, by length and then by training seed.
    """

    policy: str
    given: str
    costs: list[list[list[float]]]

    def averaged(self, average: Average) -> list[list[float]]:
        """The cost over the episodes, by length and then by training seed."""
        return [[average(episodes) for episodes in by_seed] for by_seed in self.costs]


@dataclass(frozen=True)
class Experience:
    """What each contestant cost on the same episodes, after each of some `weeks` of experience."""

    env: str
    scenario: str
    split: str
    weeks: list[int]
    contestants: list[Contestant]
    versions: dict[str, str]

    @property
    def title(self) -> str:
        episodes = len(self.contestants[0].costs[0][0])
        return f"{self.env}, {self.scenario}: the cost on {episodes} {self.split} episodes"

    def write(self, path: Path) -> None:
        write_json(path, {"format": FORMAT, **asdict(self)})


def read(path: Path = SHIPPED) -> Experience | None:
    """The results in a file, or None if there is no such file."""
    if not path.is_file():
        return None
    return validated(Experience, read_json(path, "a file of cost against experience", FORMAT))


def table(results: Experience, brief: bool = False) -> Table:
    """Several training seeds have their range beside their mean. `brief` drops what was given."""

    def figures(by_seed: list[float]) -> Figures:
        mean, least, most = (cell(float(f"{f(by_seed):.3g}")) for f in (np.mean, min, max))
        return Figures(f"{mean} ({least} to {most})" if len(by_seed) > 1 else mean)

    lengths = [plant_time(weeks * WEEK) for weeks in results.weeks]
    rows = [
        [c.policy, name, *map(figures, c.averaged(average)), None if i or brief else c.given]
        for i, (name, average) in enumerate(_AVERAGES.items())
        for c in results.contestants
    ]
    header = ["policy", "cost", *lengths, "given"]
    return Table(results.title, header, rows).without_blank_columns()


def chart(results: Experience) -> Figure:
    """A line for each contestant, in a band from its best training seed to its worst."""
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    panels = figure.subplots(ncols=len(_AVERAGES), sharey=True)
    for axes, (name, average) in zip(panels, _AVERAGES.items(), strict=True):
        for contestant, (colour, marker) in zip(results.contestants, _STYLES, strict=False):
            costs = np.array(contestant.averaged(average))
            style = {"color": colour, "marker": marker, "label": contestant.policy}
            axes.plot(results.weeks, costs.mean(axis=1), **style)
            band = costs.min(axis=1), costs.max(axis=1)
            axes.fill_between(results.weeks, *band, color=colour, alpha=0.15, lw=0)
        axes.set(xscale="log", yscale="log", xlabel="weeks of experience")
        axes.set_title(name, fontsize="medium")
        axes.set_xticks(results.weeks, [str(weeks) for weeks in results.weeks])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="0.9")
    panels[0].set_ylabel("episode cost")
    figure.suptitle(results.title, fontsize="medium")
    lines = panels[0].lines
    figure.legend(handles=lines, frameon=False, loc="outside lower center", ncols=len(lines))
    return figure
