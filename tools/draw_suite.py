"""Draw the README's first picture: six tracks, each with our MPC and an agent on one episode.

The episodes are validation ones, chosen for the liveliest disturbance and never by who wins.

python tools/draw_suite.py
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

import agents
import water_bench
from water_bench.scoring.setting import Setting
from water_envs import Values, seeds
from water_envs.plots.panels import time_axis

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "suite.png"
AGENTS = ("bptt", "hybrid", "ppo-rnn")
"""A track shows the first of these that it has."""
MPC, AGENT, BACKDROP = "#1f6fb2", "#e8710a", "0.86"
CANDIDATES = 12


@dataclass(frozen=True)
class Tile:
    """A track's plot: the mean of some `signals` under each policy, over a disturbance in grey."""

    env_id: str
    title: str
    signals: tuple[str, ...]
    label: str
    backdrop: str
    backdrop_label: str
    shares_axis: bool = False
    steps: int | None = None


TILES = (
    Tile(
        "SewageBasin-v0",
        "Smooth a storm's sewage",
        ("outflow",),
        "outflow",
        "inflow",
        "inflow",
        shares_axis=True,
    ),
    Tile(
        "TariffPlant-v0",
        "Fill tanks on cheap power",
        ("tank_1", "tank_2"),
        "tanks",
        "price",
        "price of power",
    ),
    Tile(
        "Richmond-v0",
        "Run a town's seven pumps",
        ("energy",),
        "pumping",
        "price",
        "price of power",
    ),
    Tile(
        "Bsm1-v0",
        "Aerate a sewage works",
        ("kla_3", "kla_4", "kla_5"),
        "aeration",
        "snh_in",
        "ammonium coming in",
        steps=288,
    ),
    Tile(
        "Nitrification-v0",
        "Catch an ammonium shock",
        ("airflow",),
        "air",
        "influent_1",
        "ammonium coming in",
    ),
    Tile(
        "QuadrupleTank-v0",
        "Hold four coupled levels",
        ("level_1",),
        "level 1",
        "setpoint_1",
        "set point",
        shares_axis=True,
    ),
)


def traces(tile: Tile) -> dict[str, Values]:
    """The trace of the MPC and of an agent, by the colour of its line."""
    parameters = {"steps": tile.steps} if tile.steps else None
    setting = Setting(tile.env_id, parameters=parameters).for_trying()

    def played(policy: str, count: int, seed: int) -> list[Any]:
        run = water_bench.evaluate(
            tile.env_id, policy, count, seed=seed, traces=True, **setting.keywords
        )
        return list(run.episodes)

    candidates = played("constant", CANDIDATES, seeds.VALIDATION)
    seed = max(candidates, key=lambda episode: np.std(episode.trace[tile.backdrop])).seed
    trained = [f"{name},seed=0" for name in AGENTS if name in agents.names(tile.env_id)]
    policies = zip((MPC, AGENT), ("tuned-mpc", *trained), strict=False)
    return {colour: played(policy, 1, seed)[0].trace for colour, policy in policies}


def draw(axes: Any, tile: Tile, found: dict[str, Values]) -> None:
    plant = Setting(tile.env_id).make().unwrapped.plant
    unit, scale = time_axis(plant)
    time, backdrop = found[MPC].time * scale, found[MPC][tile.backdrop]
    for colour, trace in found.items():
        axes.plot(time, np.mean([trace[n] for n in tile.signals], axis=0), color=colour, lw=1.5)
    if tile.shares_axis:
        axes.update_datalim(np.column_stack([time, backdrop]))
    axes.margins(x=0, y=0.08)
    low, high = axes.get_ylim()
    if not tile.shares_axis:
        backdrop = np.interp(
            backdrop, (backdrop.min(), backdrop.max()), (0.88 * low + 0.12 * high, high)
        )
    axes.fill_between(time, low, backdrop, color=BACKDROP, lw=0, step="pre", zorder=0)
    axes.set_ylim(low, high + 0.14 * (high - low))
    axes.text(
        0.99,
        1,
        tile.backdrop_label,
        transform=axes.transAxes,
        ha="right",
        va="top",
        color="0.45",
        size=9,
    )
    axes.set_title(tile.title, loc="left", size=11, weight="bold", pad=15)
    axes.annotate(
        tile.env_id, (0, 1), (0, 3), "axes fraction", "offset points", size=9, color="0.3"
    )
    axes.set_ylabel(f"{tile.label} ({plant.signals[tile.signals[0]].unit})", size=9, labelpad=2)
    axes.set_xlabel({"h": "hours", "min": "minutes"}.get(unit, unit), size=9, labelpad=1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8.5, length=2)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def main() -> None:
    figure = Figure(figsize=(9, 4.8), layout=ConstrainedLayoutEngine(hspace=0.06))
    for axes, tile in zip(figure.subplots(2, 3).flat, TILES, strict=True):
        draw(axes, tile, found := traces(tile))
        if AGENT not in found:
            print(f"{tile.env_id} has no agent, so only the MPC is drawn.")
    figure.legend(
        [Line2D([], [], color=MPC, lw=2), Line2D([], [], color=AGENT, lw=2), Patch(color=BACKDROP)],
        ["model predictive control", "a trained agent", "what both have to cope with"],
        loc="outside lower center",
        ncols=3,
        frameon=False,
        fontsize=11,
    )
    figure.savefig(PICTURE, dpi=150)


if __name__ == "__main__":
    main()
