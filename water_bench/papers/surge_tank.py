"""Reyes-Lúa, Backi and Skogestad (2018): Tables 1 to 3, and Figures 2, 3 and 5 to 9."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from water_bench.output.figures import episode_figure
from water_bench.output.tables import Table
from water_bench.papers import Reproduction, run_case
from water_bench.scoring.episodes import EpisodeResult
from water_bench.scoring.setting import Setting

CITATION = (
    "A. Reyes-Lúa, C. J. Backi and S. Skogestad, Improved PI control for a surge tank satisfying "
    "level constraints (2018)"
)
_INFERRED_WEIGHT = 3900
_POLICIES = {
    "PIPP": "pipp",
    "MPC, weight 130": "mpc",
    f"MPC, weight {_INFERRED_WEIGHT}": f"mpc,move_weight={_INFERRED_WEIGHT}",
}
_CASES = {
    1: "steps in the inflow",
    2: "steps, and noise on the level",
    3: "steps, and a sinusoid of 1 rad/min",
    4: "steps, and a sinusoid of 2 rad/min",
}
# The paper's tables: for each case, PIPP and then MPC.
_PUBLISHED = {
    "level_iae": (
        "Table 1. Deviation of the level from its set point (m·min)",
        {1: (16.19, 3.33), 2: (16.77, 9.04), 3: (19.15, 8.76), 4: (17.47, 5.79)},
    ),
    "outflow_iae": (
        "Table 2. Deviation of the outflow from the steady inflow (m³)",
        {1: (1.75, 1.19), 2: (2.24, 2.46), 3: (3.24, 4.06), 4: (2.56, 2.42)},
    ),
    "outflow_variation": (
        "Table 3. Total outflow variation (m³/min²)",
        {1: (5.56, 6.88), 2: (123.38, 13.40), 3: (27.35, 37.15), 4: (28.23, 34.89)},
    ),
}
_PUBLISHED_INFLOW_DEVIATION = {1: 0.0, 2: 0.0, 3: 6.37, 4: 6.35}

Runs = Mapping[int, Mapping[str, EpisodeResult]]


def reproduce(env_id: str) -> Reproduction:
    runs = {
        case: {label: run_case(env_id, p, f"paper-{case}") for label, p in _POLICIES.items()}
        for case in _CASES
    }
    return Reproduction(CITATION, _tables(env_id, runs), _figures(env_id, runs), _differences(runs))


def _tables(env_id: str, runs: Runs) -> list[Table]:
    tables = []
    for metric, (title, published) in _PUBLISHED.items():
        header = ["case", "paper: PIPP", "PIPP", "paper: MPC", *list(_POLICIES)[1:]]
        rows = []
        for case, (paper_pipp, paper_mpc) in published.items():
            pipp, *mpcs = (run.metrics[metric] for run in runs[case].values())
            rows.append([case, paper_pipp, pipp, paper_mpc, *mpcs])
        if metric == "outflow_iae":
            header += ["paper: inflow", "inflow"]
            for row, case in zip(rows, published, strict=True):
                row += [_PUBLISHED_INFLOW_DEVIATION[case], _inflow_deviation(env_id, case)]
        tables.append(Table(title, header, rows))
    costs = [[case, *(run.cost for run in runs[case].values())] for case in _CASES]
    return [*tables, Table("Episode cost, with the printed weights", ["case", *_POLICIES], costs)]


def _inflow_deviation(env_id: str, case: int) -> float:
    env = Setting(env_id, f"paper-{case}").make().unwrapped
    env.reset(seed=0)
    flows = env.plant.disturbances.named(env.simulator.truth().disturbances[:-1])
    return float(env.plant.parameters.step * np.abs(flows.inflow - flows.steady_inflow).sum())


def _figures(env_id: str, runs: Runs) -> dict[str, Figure]:
    plant = Setting(env_id).make().unwrapped.plant
    # Section 4.2: the mean of the sinusoidal inflow rises to 0.9 m³/min at 30 min.
    minutes = plant.parameters.step * np.arange(1000)
    inflow = np.where(minutes < 30, 0.5, 0.9) + 0.05 * np.sin(minutes)
    surge: dict[str, Any] = {"data": {"inflow": inflow}, "parameters": {"steps": len(inflow)}}

    def on_surge(title: str, *policies: str) -> Figure:
        episodes = {name: run_case(env_id, name, "paper-1", **surge) for name in policies}
        return episode_figure(title, Setting(env_id, **surge).make().unwrapped.plant, episodes)

    figures = {
        "figure-2": on_surge("Figure 2. Three P controllers", "three-p"),
        "figure-3": on_surge("Figure 3. A slow and a fast PI controller", "pi-slow", "pi-fast"),
        "figure-5": on_surge("Figure 5. The PIPP structure", "pipp"),
    }
    for case, what in _CASES.items():
        title = f"Figure {case + 5}. Case {case}: {what}"
        figures[f"figure-{case + 5}"] = episode_figure(title, plant, runs[case])
    return figures


def _differences(runs: Runs) -> list[str]:
    pipp, printed, inferred = _POLICIES

    def worst_percent(label: str, cases: tuple[int, ...]) -> float:
        return max(
            100 * abs(runs[case][label].metrics[metric] / published[case][label != pipp] - 1)
            for metric, (_, published) in _PUBLISHED.items()
            for case in cases
        )

    clean = (1, 3, 4)
    return [
        f"PIPP reproduces: in cases 1, 3 and 4 it is within {worst_percent(pipp, clean):.1f}% of "
        "the paper.",
        f"The MPC does not reproduce with the printed move weight of 130: it is off by up to "
        f"{worst_percent(printed, clean):.0f}%. With {_INFERRED_WEIGHT}, thirty times that, all "
        f"nine figures of cases 1, 3 and 4 are within {worst_percent(inferred, clean):.1f}%, so "
        f"the paper's code probably scaled a term. {_INFERRED_WEIGHT} is inferred, not published, "
        "and the reward keeps 130.",
        f"The MPC's case 2 does not reproduce with either weight: it is off by up to "
        f"{worst_percent(printed, (2,)):.0f}% and {worst_percent(inferred, (2,)):.0f}%. The paper "
        "gives no size for the noise; σ = 0.0085 m is our reading, and results vary with the seed.",
        "The paper gives no inflow for Figures 2 and 3, so we draw them on that of Figure 5.",
    ]
