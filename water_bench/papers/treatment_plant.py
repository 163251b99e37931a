"""Mauery, Busse and Kovalenko: the case study of section 6, and Figures 4 to 6."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from water_bench.output.tables import Table
from water_bench.papers import Reproduction, run_case, trace_of
from water_bench.scoring.episodes import EpisodeResult
from water_bench.scoring.setting import Setting
from water_envs import Plant, Values
from water_envs.hydraulics import simulate
from water_envs.hydraulics.network import KILOWATTS_PER_PSI_GPM
from water_envs.treatment_plant.network import network_of
from water_envs.treatment_plant.parameters import REFERENCE_CARBON
from water_envs.treatment_plant.plant import TANKS

CITATION = (
    "Mauery, Busse and Kovalenko, Model-Based Control of Water Treatment with Pumped Water Storage"
)
_PUBLISHED_SAVING = 12.0  # %
_PAPER_CONTROLLERS = ("reactive", "mesh-mpc")
_SWING = 0.5
_UNWEIGHTED = "mesh-mpc, chlorine ignored"

Runs = Mapping[str, EpisodeResult]


def reproduce(env_id: str) -> Reproduction:
    env = Setting(env_id, "paper").make()
    plant, (_, start) = env.unwrapped.plant, env.reset(seed=0)
    policies = (*_PAPER_CONTROLLERS, "steady", "tuned-mpc", "oracle")
    runs = {name: run_case(env_id, name, "paper") for name in policies}
    # The limit goes with the weight, since its penalty would hold the chlorine up too.
    ignored = {"chlorine_weight": 0, "chlorine_min": 0}
    unweighted = run_case(env_id, "mesh-mpc", "paper", parameters=ignored)
    hours = np.arange(plant.parameters.steps) // plant.parameters.steps_per_hour
    carbon = REFERENCE_CARBON * (1 + _SWING * np.cos(2 * np.pi * hours / 24))
    swinging = {
        name: run_case(env_id, name, "paper", data={"carbon": carbon})
        for name in (*_PAPER_CONTROLLERS, "oracle")
    }
    savings, swinging_savings = _savings(plant, runs), _savings(plant, swinging)
    header = ["controller", "kg", "saving (%)", "kg, refilled", "saving, refilled (%)"]
    tables = [
        _results(runs),
        Table(
            "Emissions against reactive: as they stand, and with the tanks refilled",
            [*header, "paper: saving (%)"],
            [
                [n, *row, _PUBLISHED_SAVING if n == "mesh-mpc" else None]
                for n, row in savings.items()
            ],
        ),
        Table(
            f"The same on a grid with a daily swing of ±{_SWING:.0%}, dirtiest at midnight",
            header,
            [[name, *row] for name, row in swinging_savings.items()],
        ),
    ]
    signals = {name: _signals(plant, start, runs[name]) for name in _PAPER_CONTROLLERS}
    figures = _figures(plant, signals, unweighted)
    differences = _differences(plant, runs, savings, swinging_savings, unweighted)
    return Reproduction(CITATION, tables, figures, differences)


def _results(runs: Runs) -> Table:
    metrics = {
        "settlement": "settlement",
        "energy": "kWh",
        "emissions": "kg",
        "pressure_sd": "pressure s.d.",
        "min_chlorine": "least chlorine",
    }
    ends = (*TANKS, "chlorine")
    rows = [
        [
            name,
            run.cost,
            *(round(run.metrics[metric], 4) for metric in metrics),
            *(float(trace_of(run)[state][-1]) for state in ends),
        ]
        for name, run in runs.items()
    ]
    header = ["controller", "cost", *metrics.values(), *(f"end: {state}" for state in ends)]
    return Table("The case study", header, rows)


def _refill_emissions(plant: Plant, settlement: float) -> float:
    """The kg that the settlement stands for, without its surcharge."""
    p = plant.parameters
    power_times_carbon = settlement / p.settlement_factor / p.emission_weight * REFERENCE_CARBON
    return KILOWATTS_PER_PSI_GPM * power_times_carbon * p.step / 60 / 1000


def _savings(plant: Plant, runs: Runs) -> dict[str, list[float]]:
    """Emissions (kg) and their saving (%), first as they stand and then with the tanks refilled."""
    emitted = {}
    for name, run in runs.items():
        kg = run.metrics["emissions"]
        emitted[name] = kg, kg + _refill_emissions(plant, run.metrics["settlement"])
    return {
        name: [
            figure
            for kg, benchmark in zip(both, emitted["reactive"], strict=True)
            for figure in (kg, 100 * (1 - kg / benchmark))
        ]
        for name, both in emitted.items()
    }


def _signals(plant: Plant, start: Mapping[str, float], run: EpisodeResult) -> Values:
    """The trace, and the flows inside the plant, which come from running its network again."""
    p, trace = plant.parameters, trace_of(run)
    network = network_of(p)
    inside = simulate(
        network,
        {name: start[name] for name in TANKS},
        {name: trace[name] for name in network.settings},
        minutes=p.step,
        steps=p.steps,
    )
    flow = inside.flow
    return Values(
        trace,
        distribution=trace.pressure,
        intake=flow["source"] + flow["pump_1"],
        treatment=flow["filter"],
        into_tank_1=flow["pump_1"] - flow["valve_1"],
        into_tank_2=flow["pump_2"] - flow["valve_2"],
        emissions=trace.power * trace.carbon / 1000,
    )


def _draw(axes: Any, signals: Values, names: Sequence[str], limits: Sequence[float] = ()) -> None:
    for name in names:
        axes.plot(signals.time / 60, signals[name], linewidth=1.1, label=name.replace("_", " "))
    for limit in limits:
        axes.axhline(limit, color="firebrick", linestyle=":", linewidth=1)
    axes.set_xlim(0, signals.time[-1] / 60)
    axes.set_xticks(np.arange(0, signals.time[-1] / 60 + 1, 24))
    axes.grid(alpha=0.25)


def _side_by_side(
    title: str,
    columns: Mapping[str, Values],
    *rows: tuple[str, Sequence[str], Sequence[float]],
) -> Figure:
    """A column for each run, and a row for each (axis label, signals, limits)."""
    figure = Figure(figsize=(10, 1 + 2.1 * len(rows)), dpi=100, layout="constrained")
    figure.suptitle(title, fontsize="medium")
    grid = figure.subplots(len(rows), len(columns), sharex=True, sharey="row", squeeze=False)
    for row, (label, names, limits) in zip(grid, rows, strict=True):
        for axes, signals in zip(row, columns.values(), strict=True):
            _draw(axes, signals, names, limits)
        row[0].set_ylabel(label)
        if len(names) > 1:
            row[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for top, bottom, name in zip(grid[0], grid[-1], columns, strict=True):
        top.set_title(name, fontsize="medium")
        bottom.set_xlabel("time (h)")
    figure.align_ylabels()
    return figure


def _figures(
    plant: Plant, runs: Mapping[str, Values], unweighted: EpisodeResult
) -> dict[str, Figure]:
    p = plant.parameters
    return {
        "figure-4": _side_by_side(
            "Figure 4. Pressures and flows",
            runs,
            ("pressure (psi)", (*TANKS, "distribution"), (p.tank_min, p.tank_max)),
            ("booster (psi)", ("booster",), ()),
            ("flow (GPM)", ("into_tank_1", "into_tank_2", "demand", "intake", "treatment"), ()),
        ),
        "figure-5": _side_by_side(
            "Figure 5. Emissions",
            runs,
            ("emissions (kg/h)", ("emissions",), ()),
            ("carbon (g/kWh)", ("carbon",), ()),
        ),
        "figure-6": _side_by_side(
            "Figure 6. Chlorine in tank 2",
            {**runs, _UNWEIGHTED: trace_of(unweighted)},
            ("chlorine (mg/gal)", ("chlorine",), (p.chlorine_min,)),
        ),
    }


def _differences(
    plant: Plant,
    runs: Runs,
    savings: Mapping[str, list[float]],
    swinging: Mapping[str, list[float]],
    unweighted: EpisodeResult,
) -> list[str]:
    reactive, mesh = (runs[name].metrics["pressure_sd"] for name in _PAPER_CONTROLLERS)
    _, as_it_stands, _, refilled = savings["mesh-mpc"]
    least, limit = unweighted.metrics["min_chlorine"], plant.parameters.chlorine_min
    return [
        f"The steadier pressure reproduces: its standard deviation is {mesh:.2f} psi under the "
        f"MPC, and {reactive:.2f} psi under the reactive controller.",
        f"The paper reports {_PUBLISHED_SAVING:.0f}% lower emissions. We find {as_it_stands:.1f}%, "
        f"and {refilled:.1f}% once the tanks, which the MPC leaves emptier, are refilled at the "
        "mean intensity. The likely reason is that the published scripts apply the intensity "
        "twice, and run its clock at 20 steps an hour for the MPC but 12 for the reactive "
        "controller.",
        f"The paper's idea holds on a grid that varies more. With a daily swing of ±{_SWING:.0%}, "
        f"its MPC saves {swinging['mesh-mpc'][1]:.1f}% and the oracle {swinging['oracle'][1]:.1f}%"
        f"; with the tanks refilled, {swinging['mesh-mpc'][3]:.1f}% and "
        f"{swinging['oracle'][3]:.1f}%.",
        f"The paper finds that the chlorine falls under {limit:g} mg/gal if the MPC ignores it. "
        f"With its weight and its limit removed, our least is {least:.2f} mg/gal.",
        "The paper speaks of a flocculation delay. Its simulation has none beyond the reactive "
        "booster's lag of one step, and nor has ours.",
    ]
