"""Putri, Moazeni and Khazaei: Tables 3, 4 and 7, and Figures 6 to 10."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from baselines.identification import Identification, Model, identify
from baselines.identification.experiment import Experiment
from baselines.identification.validation import free_run
from water_bench.identification.experiment import run_experiment
from water_bench.output.figures import episode_figure
from water_bench.output.tables import Table
from water_bench.papers import Reproduction, run_case, trace_of
from water_bench.scoring.episodes import EpisodeResult
from water_bench.scoring.setting import Setting
from water_envs import Panel, Plant
from water_envs.core.trace.step import coefficients
from water_envs.quadruple_tank.signals import LEVELS, SETPOINTS, VOLTAGES
from water_envs.quadruple_tank.steady_states import operating_point

CITATION = (
    "S. A. Putri, F. Moazeni and J. Khazaei, Data-driven predictive control strategies of water "
    "systems"
)
_POINTS = {"minimum phase": "default", "non-minimum phase": "non-minimum-phase"}
_POLICIES = {"NMPC": "sindy-nmpc", "SLMPC": "sindy-slmpc", "LMPC": "sindy-lmpc"}
# The three runs lie on top of each other, so each needs a line that lets the others show.
_STYLES = {"NMPC": ("-", 3.0), "SLMPC": ("--", 2.0), "LMPC": (":", 1.5)}
_TERMS = (
    *(("level_1", term) for term in ("sqrt(level_1)", "sqrt(level_3)", "voltage_1")),
    *(("level_2", term) for term in ("sqrt(level_2)", "sqrt(level_4)", "voltage_2")),
    *(("level_3", term) for term in ("sqrt(level_3)", "voltage_2")),
    *(("level_4", term) for term in ("sqrt(level_4)", "voltage_1")),
)
# The paper's Tables 3 and 4, in the order of the terms: physical, and then identified.
_PUBLISHED_TERMS = {
    "minimum phase": (
        (-0.1123, 0.1123, 0.0833, -0.0789, 0.0789, 0.0628, -0.1123, 0.0479, -0.0789, 0.0314),
        (-0.1125, 0.1125, 0.0834, -0.0790, 0.0790, 0.0629, -0.1125, 0.0480, -0.0790, 0.0312),
    ),
    "non-minimum phase": (
        (-0.1123, 0.1123, 0.0482, -0.0789, 0.0789, 0.0350, -0.1123, 0.0776, -0.0789, 0.0586),
        (-0.1129, 0.1129, 0.0485, -0.0793, 0.0793, 0.0351, -0.1129, 0.0779, -0.0793, 0.0562),
    ),
}
# The paper's Table 7: each level's MAPE in percent, and the slowest decision in seconds.
_PUBLISHED_CONTROL = {
    "NMPC": (0.31, 0.30, 3.34, 1.34, 0.545),
    "SLMPC": (0.09, 0.02, 3.67, 1.50, 0.102),
    "LMPC": (0.51, 0.61, 4.69, 8.39, 0.040),
}

Runs = Mapping[str, EpisodeResult]


@dataclass(frozen=True)
class _Study:
    """The identification at one operating point, and the true coefficients to judge it by."""

    experiment: Experiment
    result: Identification[Model]
    true: dict[tuple[str, str], float]

    @property
    def found(self) -> dict[tuple[str, str], float]:
        equations = self.result.model.coefficients
        return {(level, term): c for level in equations for term, c in equations[level].items()}


def reproduce(env_id: str) -> Reproduction:
    studies = {point: _study(env_id, scenario) for point, scenario in _POINTS.items()}
    runs = {label: run_case(env_id, policy, "paper") for label, policy in _POLICIES.items()}
    plant = Setting(env_id, "paper").make().unwrapped.plant
    tables = [
        *(_terms_table(number, *item) for number, item in enumerate(studies.items(), start=3)),
        Table(
            "Section 3.1.2. MAPE (%) of the identified model on the validation steps",
            ["operating point", "paper", *LEVELS],
            [[at, "0.01 to 0.02", *s.result.prediction.mape.values()] for at, s in studies.items()],
        ),
        _control_table(runs),
    ]
    limits = (plant.parameters.level_min, plant.parameters.level_max)
    nearest = (limits[1:], limits[1:], limits[:1], limits[:1])
    levels = [Panel(LEVELS[i], (LEVELS[i],), (SETPOINTS[i],), nearest[i]) for i in range(4)]
    pumps = [Panel(v, (v,), limits=(0, plant.parameters.max_voltage)) for v in VOLTAGES]
    figures = {
        "figure-6": _validation_figure(studies),
        "figure-7": _time_figure("Figure 7. The four levels", plant, runs, levels),
        "figure-8": _time_figure("Figure 8. The pumps' voltages", plant, runs, pumps),
        "figure-9": _path_figure("Figure 9. The path of tanks 1 and 2", plant, runs, 0),
        "figure-10": _path_figure("Figure 10. The path of tanks 3 and 4", plant, runs, 2),
    }
    return Reproduction(CITATION, tables, figures, _differences(env_id, studies, runs))


def _study(env_id: str, scenario: str) -> _Study:
    run, _ = run_experiment(env_id, scenario)
    c = coefficients(Setting(env_id, scenario).make().unwrapped.plant)
    true = [
        value
        for tank in range(4)
        for value in (-c.drains[tank], *c.from_above[tank : tank + 1], c.feeds[tank])
    ]
    result = identify(run.record, run.test, threshold=run.threshold)
    return _Study(run, result, dict(zip(_TERMS, map(float, true), strict=True)))


def _terms_table(number: int, point: str, study: _Study) -> Table:
    published = zip(_TERMS, *_PUBLISHED_TERMS[point], strict=True)
    rows = [
        [*term, physical, study.true[term], identified, study.found.get(term, 0.0)]
        for term, physical, identified in published
    ]
    rows += [[*term, 0.0, 0.0, 0.0, c] for term, c in study.found.items() if term not in _TERMS]
    header = ["rate of", "term", "paper: physical", "physical", "paper: identified", "identified"]
    return Table(f"Table {number}. Coefficients at the {point} point", header, rows)


def _control_table(runs: Runs) -> Table:
    measures = [*(f"MAPE of {level} (%)" for level in LEVELS), "slowest decision (s)"]
    measures += ["median decision (s)", "episode cost", "solver failures"]
    columns: dict[str, list[object]] = {"measure": list(measures)}
    for label, run in runs.items():
        columns[f"paper: {label}"] = [*_PUBLISHED_CONTROL[label], None, None, None]
        times = [round(t, 6) for t in (run.worst_decision_seconds, run.median_decision_seconds)]
        columns[label] = [*run.metrics.values(), *times, run.cost, run.solver_failures]
    rows = list(zip(*columns.values(), strict=True))
    return Table("Table 7. The three MPCs on the identified model", list(columns), rows)


def _validation_figure(studies: Mapping[str, _Study]) -> Figure:
    figure = Figure(figsize=(10, 6), dpi=100, layout="constrained")
    figure.suptitle("Figure 6. The identified model in free simulation", fontsize="medium")
    grid = figure.subplots(3, len(studies), sharex=True)
    for (lower, upper, pumps), (point, study) in zip(grid.T, studies.items(), strict=True):
        for record in (study.experiment.record, study.experiment.test):
            predicted = free_run(study.result.model, record).predicted
            for tank, axes in enumerate((lower, lower, upper, upper)):
                axes.plot(record.time, record.x[:, tank], color="0.8", lw=4, label="plant")
                label = f"model: {LEVELS[tank]}"
                axes.plot(record.time, predicted[:, tank], f"C{tank}--", lw=1.2, label=label)
            for pump, style in enumerate(("C4-", "C5--")):
                pumps.plot(record.time, record.u[:, pump], style, lw=1.2, label=VOLTAGES[pump])
        split = study.experiment.test.time[0]
        labels = ("lower tanks (cm)", "upper tanks (cm)", "pumps (V)")
        for axes, label in zip((lower, upper, pumps), labels, strict=True):
            axes.axvline(split, color="0.3", ls=":", lw=1)
            axes.set_ylabel(label)
            axes.grid(alpha=0.25)
        lower.set_title(f"{point}: fitted up to {split:g} s, tested after", fontsize="medium")
        pumps.set_xlabel("time (s)")
    lines = {line.get_label(): line for axes in grid[:, 0] for line in axes.lines[:-1]}
    figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=4, frameon=False)
    figure.align_ylabels()
    return figure


def _time_figure(title: str, plant: Plant, runs: Runs, panels: Sequence[Panel]) -> Figure:
    figure = episode_figure(title, plant, runs, panels)
    for axes in figure.axes:
        legend = axes.get_legend()
        for line in (*axes.lines, *(legend.get_lines() if legend else ())):
            if (label := str(line.get_label())) in _STYLES:
                line.set(linestyle=_STYLES[label][0], linewidth=_STYLES[label][1])
    return figure


def _path_figure(title: str, plant: Plant, runs: Runs, first: int) -> Figure:
    figure = Figure(figsize=(6.5, 5), dpi=100, layout="constrained")
    figure.suptitle(title, fontsize="medium")
    axes, pair = figure.subplots(), slice(first, first + 2)
    for label, run in runs.items():
        style, width = _STYLES[label]
        axes.plot(*(trace_of(run)[name] for name in LEVELS[pair]), style, lw=width, label=label)
    setpoints = zip(*(trace_of(runs["NMPC"])[name] for name in SETPOINTS[pair]), strict=True)
    references = [tuple(operating_point(plant.parameters).levels[pair]), *dict.fromkeys(setpoints)]
    for number, (x, y) in enumerate(references, start=1):
        axes.plot(x, y, "o", color="gold", markeredgecolor="0.2")
        axes.annotate(f"Ref{number}", (x, y), xytext=(7, -10), textcoords="offset points")
    axes.set(xlabel=f"{LEVELS[first]} (cm)", ylabel=f"{LEVELS[first + 1]} (cm)")
    axes.margins(0.1)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    return figure


def least_mape_2(env_id: str) -> float:
    """A floor under any controller's MAPE of level 2, in percent, from its last drop alone.

    Level 2 falls no faster than with no inflow at all. The controller is taken to be at the old
    set point when the new one comes, as any controller that tracks well is.
    """
    env = Setting(env_id, "paper").make().unwrapped
    env.reset(seed=0)
    setpoint = env.plant.disturbances.named(env.simulator.truth().disturbances[:-1]).setpoint_2
    drop = np.flatnonzero(np.diff(setpoint) < 0)[-1]
    seconds = env.plant.parameters.step * np.arange(1, len(setpoint) - drop)
    root = np.sqrt(setpoint[drop]) - coefficients(env.plant).drains[1] / 2 * seconds
    errors = np.maximum(np.maximum(root, 0) ** 2 / setpoint[-1] - 1, 0)
    return float(100 * errors.sum() / len(setpoint))


def _differences(env_id: str, studies: Mapping[str, _Study], runs: Runs) -> list[str]:
    exact = all(set(study.found) == set(_TERMS) for study in studies.values())
    worst = max(
        abs(study.found.get(term, 0.0) / true - 1)
        for study in studies.values()
        for term, true in study.true.items()
    )
    mape = max(max(study.result.prediction.mape.values()) for study in studies.values())
    last = [study.true[_TERMS[-1]] for study in studies.values()]
    printed = [physical[-1] for physical, _ in _PUBLISHED_TERMS.values()]
    nonlinear, linear = runs["NMPC"], runs["LMPC"]
    ours = ", ".join(f"{value:.2f}" for value in nonlinear.metrics.values())
    theirs = ", ".join(f"{value:.2f}" for value in _PUBLISHED_CONTROL["NMPC"][:4])
    return [
        f"The identification {'finds exactly' if exact else 'does not find'} the ten true terms at "
        f"both operating points. The worst is off by {100 * worst:.2g}%, and the validation MAPE "
        f"is at most {mape:.1g}%, against the paper's 0.01 to 0.02%. The paper gives no periods "
        "for its waves: 20 and 33 s are our reading.",
        f"For the physical coefficient of voltage_1 in tank 4, the paper prints {printed[0]} and "
        f"{printed[1]}. Its own parameters give {last[0]:.4f} and {last[1]:.4f}, near what it "
        "identifies, so these are probably misprints.",
        f"Table 7 does not reproduce. NMPC's MAPE is {ours}%, against the paper's {theirs}%. The "
        f"paper's {_PUBLISHED_CONTROL['SLMPC'][1]}% for level 2 under SLMPC is out of reach here: "
        "even with no inflow at all, the fall from the set point at 800 s alone costs "
        f"{least_mape_2(env_id):.2f}%. The paper may have averaged over other samples.",
        "Nor do we see the paper's gap between linear and nonlinear MPC: their costs differ by "
        f"{100 * abs(linear.cost / nonlinear.cost - 1):.2f}%. Over a horizon of one second the "
        "models barely differ. The paper's Algorithms 2 and 3 take the next state from the linear "
        "model, where we take it from the plant, which may explain its gap.",
        "Decision times are not comparable: the paper's are from MATLAB on another machine.",
    ]
