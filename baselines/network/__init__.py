"""The controllers of a water network's pumps."""

from baselines.baseline import EQUATIONS, FORECASTS, Baseline, Span
from baselines.family import Family
from baselines.generic import OwnRules
from baselines.network.costs import twin_budget
from baselines.network.oracle import plan_on_truth
from baselines.network.planner import NetworkMpc
from baselines.network.trigger_tuning import tuning_budget
from baselines.network.triggers import Triggers

_NO_LOOPS = "a network's pumps share their tanks, and its prices change. Take `triggers`"

FAMILY = Family(
    {
        "rules": Baseline(
            OwnRules,
            "the file's own controls and rules, run inside EPANET",
            ranked=lambda plant: plant.problem.has_working_rules,  # type: ignore[attr-defined]
            given=("switching at any moment",),
        ),
        "triggers": Baseline(
            Triggers,
            "on and off levels for each price band, tuned on the twin",
            budget=tuning_budget,
            samples=True,
            given=(EQUATIONS, FORECASTS),
        ),
        "tuned-mpc": Baseline(
            NetworkMpc,
            "searches for the next day's schedule on the twin, every hour",
            {"margin": Span(0, 0.2), "pressure_margin": Span(0, 2), "offset_gain": Span(0, 1)},
            budget=twin_budget,
            parts=("terminal_cost", "steered"),
            optimises=True,
            samples=True,
            given=(EQUATIONS, FORECASTS),
        ),
    },
    oracle=plan_on_truth,
    unsuited={
        "mppi": "it samples continuous actions. Take `tuned-mpc`, which searches schedules",
        "pid": _NO_LOOPS,
        "on-off": _NO_LOOPS,
    },
)
