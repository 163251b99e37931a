"""The controllers of a water network's pumps."""

from baselines.baseline import Baseline
from baselines.family import Family
from baselines.generic import OwnRules

_NO_LOOPS = "a network's pumps share their tanks, and its prices change. Take `triggers`"

FAMILY = Family(
    {
        "rules": Baseline(
            OwnRules,
            "the file's own controls and rules, run inside EPANET",
            ranked=lambda plant: plant.problem.has_working_rules,  # type: ignore[attr-defined]
            given=("switching at any moment",),
        ),
    },
    unsuited={
        "mppi": "it samples continuous actions. Take `tuned-mpc`, which searches schedules",
        "pid": _NO_LOOPS,
        "on-off": _NO_LOOPS,
    },
)
