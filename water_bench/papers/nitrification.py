"""Wang et al. (2022): Tables S5 and 2, and Figures 4, 7 and 8."""

from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.figure import Figure

from water_bench.output.tables import Table
from water_bench.papers import Reproduction, run_case, trace_of
from water_bench.scoring.episodes import EpisodeResult
from water_bench.scoring.setting import Setting
from water_envs.nitrification.kinetics import steady_state
from water_envs.nitrification.mixing import make_model
from water_envs.nitrification.parameters import NitrificationParameters
from water_envs.nitrification.scenarios import INFLUENTS, MEASURED

CITATION = (
    "T. Wang, C. Wang, Z. Xu, C. Cui, X. Wang, Z. Demitrack, Z. Dai, A. Bagtzoglou, M. D. Stuber "
    "and B. Li, Precise control of water and wastewater treatment systems with non-ideal "
    "heterogeneous mixing models and high-fidelity sensing, Chemical Engineering Journal 430 "
    "(2022) 132819"
)
_ZONES = ("high", "middle", "low")
_SHOCKS = (*_ZONES, "multiple")
_MPCS = ("mpc", "empc1", "empc2")
# Table S5, in percent, for each shock.
_PUBLISHED = {
    "discharge": {
        "constant": (100.0, 100.0, 100.0, 100.0),
        "open-loop": (22.342, 20.482, 21.254, 49.673),
        "pi": (44.055, 45.292, 45.498, 66.71),
        "mpc": (30.676, 29.791, 30.148, 52.869),
        "empc1": (26.094, 24.486, 25.165, 50.525),
        "empc2": (28.097, 26.721, 27.294, 51.514),
    },
    "air": {
        "constant": (45.818, 45.818, 45.818, 45.818),
        "open-loop": (100.0, 100.0, 100.0, 100.0),
        "pi": (61.137, 52.552, 52.951, 80.271),
        "mpc": (57.849, 56.624, 57.129, 70.185),
        "empc1": (63.438, 62.476, 62.469, 75.507),
        "empc2": (60.317, 59.086, 59.674, 72.578),
    },
}
_POLICIES = tuple(_PUBLISHED["air"])
_HUNDRED_PERCENT = {"discharge": "constant", "air": "open-loop"}
_PUBLISHED_INDICES = {"ITAE": 2.817e4, "ITSE": 1.606e3, "IAE": 54.14, "ISE": 3.185}
_SETTLING_TIME = 1000.0  # s
_PAPER_CLOCK = 2000.0  # s at the start of an episode
_BATCH_SECONDS = {"conductivity": 300.0, "pH": 60.0}
_SENSOR_COLOURS = ("tab:blue", "tab:orange", "tab:green")

Runs = Mapping[str, Mapping[str, EpisodeResult]]
"""Episodes by shock, then by controller."""
Indices = Mapping[str, Mapping[str, float]]
"""Error indices by the inlet that has the step, then by the index's name."""


def reproduce(env_id: str) -> Reproduction:
    p = Setting(env_id).make().unwrapped.plant.parameters
    runs = {s: {name: run_case(env_id, name, f"paper-{s}") for name in _POLICIES} for s in _SHOCKS}
    steps_at = {f"{zone} inlet": (name,) for zone, name in zip(_ZONES, INFLUENTS, strict=True)}
    indices = {
        label: _pi_indices(env_id, p, inlets)
        for label, inlets in {**steps_at, "all inlets": INFLUENTS}.items()
    }
    figures = {
        "figure-4": _batch_profiles(),
        "figure-7": _shock_responses(runs, p),
        "figure-8": _percentages(runs),
    }
    return Reproduction(CITATION, _tables(runs, indices), figures, _differences(runs, indices))


def _compared(runs: Runs, metric: str, policy: str, shock: str) -> tuple[float, float]:
    """The paper's percentage, and ours."""
    ours, whole = (runs[shock][n].metrics[metric] for n in (policy, _HUNDRED_PERCENT[metric]))
    return _PUBLISHED[metric][policy][_SHOCKS.index(shock)], 100 * ours / whole


def _pi_indices(env_id: str, p: NitrificationParameters, inlets: Iterable[str]) -> dict[str, float]:
    """The high zone's error after a lasting step of 1 µS/cm at some inlets."""
    steps, steady = round(_SETTLING_TIME / p.step), steady_state(p, p.steady_airflow).influent
    data = {name: np.full(steps, steady + (name in inlets)) for name in INFLUENTS}
    trace = trace_of(run_case(env_id, "pi", "default", data=data, parameters={"steps": steps}))
    error = np.abs(trace.conductivity_1 - p.setpoint)
    integrands = (trace.time * error, trace.time * error**2, error, error**2)
    return {n: p.step * float(v.sum()) for n, v in zip(_PUBLISHED_INDICES, integrands, strict=True)}


def _tables(runs: Runs, indices: Indices) -> list[Table]:
    tables = [
        Table(
            f"Table S5. {metric.capitalize()}, as a percentage of {whole}'s",
            ["controller", *(label for s in _SHOCKS for label in (f"paper: {s}", s))],
            [
                [name, *(value for s in _SHOCKS for value in _compared(runs, metric, name, s))]
                for name in _POLICIES
            ],
        )
        for metric, whole in _HUNDRED_PERCENT.items()
    ]
    return [
        *tables,
        Table(
            "Table 2. The PI's error in the 1,000 s after a step of 1 µS/cm in the influent",
            ["index", "paper", *indices],
            [
                [name, published, *(ours[name] for ours in indices.values())]
                for name, published in _PUBLISHED_INDICES.items()
            ],
        ),
        Table(
            "Episode cost",
            ["controller", *_SHOCKS],
            [[name, *(runs[s][name].cost for s in _SHOCKS)] for name in _POLICIES],
        ),
    ]


def _new_figure(title: str, height: float) -> Figure:
    figure = Figure(figsize=(10, height), dpi=100, layout="constrained")
    figure.suptitle(title, fontsize="medium")
    return figure


def _batch_profiles() -> Figure:
    figure = _new_figure("Figure 4. The batch models, without the paper's measured points", 5.5)
    grid = figure.subplots(2, len(_ZONES), sharey="row")
    for row, (quantity, seconds) in zip(grid, _BATCH_SECONDS.items(), strict=True):
        time = np.linspace(0, seconds, 601)
        for axes, zone in zip(row, _ZONES, strict=True):
            axes.set_prop_cycle(color=_SENSOR_COLOURS, linestyle=["-", "--", ":"])
            axes.plot(time, make_model(quantity, zone).predict(time), label=_ZONES)
            axes.set_title(f"injection in the {zone} zone", fontsize="medium")
            axes.set(xlabel="time (s)", xlim=(0, seconds))
            axes.grid(alpha=0.25)
    grid[0, 0].set_ylabel("conductivity (µS/cm)")
    grid[1, 0].set_ylabel("pH")
    grid[0, 0].legend(title="sensor", frameon=False)
    return figure


def _shock_responses(runs: Runs, p: NitrificationParameters) -> Figure:
    figure = _new_figure("Figure 7. A shock of 320 µS/cm from 2,100 to 2,250 s", 5.5)
    grid = figure.subplots(2, len(_ZONES), sharex=True, sharey="row")
    for (upper, lower), zone, signal in zip(grid.T, _ZONES, MEASURED, strict=True):
        for name, colour in {"constant": "0.45", "pi": "C0", "mpc": "C1"}.items():
            trace = trace_of(runs[zone][name])
            time = _PAPER_CLOCK + trace.time
            upper.plot(time, trace[signal], color=colour, label=name)
            lower.plot(time, trace.airflow, color=colour, drawstyle="steps-pre")
        upper.axhline(p.setpoint, color="firebrick", ls=":", lw=1.1, label="set point")
        upper.set_title(f"{zone} zone and inlet", fontsize="medium")
        lower.set(xlabel="time (s)", xlim=(_PAPER_CLOCK, time[-1]))
    for axes in grid.flat:
        axes.grid(alpha=0.25)
    grid[0, 0].set_ylabel("conductivity (µS/cm)")
    grid[1, 0].set_ylabel("airflow (mg/s)")
    grid[0, 0].legend(frameon=False)
    return figure


def _percentages(runs: Runs) -> Figure:
    figure = _new_figure("Figure 8. Discharge and air: ours as bars, the paper's as marks", 3.8)
    width = 1 / (len(_POLICIES) + 1)
    for axes, (metric, whole) in zip(figure.subplots(1, 2), _HUNDRED_PERCENT.items(), strict=True):
        for i, name in enumerate(_POLICIES):
            published, ours = np.transpose([_compared(runs, metric, name, s) for s in _SHOCKS])
            places = np.arange(len(_SHOCKS)) + (i - (len(_POLICIES) - 1) / 2) * width
            axes.bar(places, ours, width, label=name)
            axes.plot(places, published, "kD", markersize=3.5, label=None if i else "paper")
        axes.set_xticks(range(len(_SHOCKS)), _SHOCKS)
        axes.set(xlabel="shock", ylabel=f"{metric} (% of {whole}'s)")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def _differences(runs: Runs, indices: Indices) -> list[str]:
    def gaps(metrics: Iterable[str], policies: Iterable[str], shocks: Iterable[str]) -> list[float]:
        pairs = [_compared(runs, m, name, s) for m in metrics for name in policies for s in shocks]
        return [abs(published - ours) for published, ours in pairs]

    def miss(label: str) -> float:
        return max(abs(indices[label][n] / v - 1) for n, v in _PUBLISHED_INDICES.items())

    paper_pi, our_pi = _compared(runs, "discharge", "pi", "high")
    less, nearest = gaps(["discharge"], _MPCS, _ZONES), min(indices, key=miss)
    return [
        "The paper omits the largest oxidation rate. We chose 0.8 mg N/(g·min) to bring the open "
        "loop close, so its agreement for single shocks, within "
        f"{max(gaps(_PUBLISHED, ['open-loop'], _ZONES)):.1f} points, is no independent check.",
        "The PI reproduces for the middle and low shocks, within "
        f"{max(gaps(_PUBLISHED, ['pi'], _ZONES[1:])):.1f} points.",
        f"The PI does not reproduce for the high shock: it discharges {our_pi:.1f}%, against the "
        f"paper's {paper_pi:.1f}%.",
        f"The MPCs do not reproduce. For single shocks ours discharge {min(less):.0f} to "
        f"{max(less):.0f} points less, on air that is within "
        f"{max(gaps(['air'], _MPCS, _ZONES)):.1f} points. The paper gives neither its largest "
        "airflow nor its step test; we take 1,000 mg/s and a step of 100 mg/s.",
        "The multiple shock does not reproduce: discharges are off by up to "
        f"{max(gaps(['discharge'], _POLICIES, ['multiple'])):.0f} points. The open loop is off "
        "too, so the shock or the measure of discharge probably differs from the one described.",
        f"Table 2 does not say where the step enters. The nearest reading is the {nearest}, whose "
        f"indices are off by up to {100 * miss(nearest):.0f}%.",
        "Figure 4 lacks the measured points, since the paper's sensor data are not public.",
    ]
