"""The nitrification reactor's controllers, from Wang et al. (2022)."""

from functools import partial

from baselines.baseline import LINEAR_MODEL, Baseline, Budget, Span
from baselines.family import Family
from baselines.nitrification.classical import (
    MOST_TUNED_AIR_RATIO,
    FixedAirflow,
    HighestZonePI,
    HighZonePI,
    OpenLoop,
)
from baselines.nitrification.paper_mpc import discharge_mpc, least_air_mpc, tracking_mpc
from baselines.nitrification.tuned_mpc import TUNED_MPC

_HORIZON = {"horizon": Span(5, 60, log=True, whole=True)}
_AIR = {"air_ratio": Span(1, MOST_TUNED_AIR_RATIO)}

_BASELINES = {
    "open-loop": Baseline(
        OpenLoop,
        "much air for 1,000 s from the first shock",
        {**_AIR, "settling_time": Span(100, 2000)},
        published=True,
    ),
    "pi": Baseline(
        HighZonePI,
        "the paper's PI, on the high zone",
        {"gain": Span(10, 1000, log=True), "integral_gain": Span(1e-3, 3, log=True)},
        published=True,
    ),
    "mpc": Baseline(
        tracking_mpc,
        "the paper's dynamic matrix control",
        _HORIZON,
        published=True,
        optimises=True,
        given=(LINEAR_MODEL,),
    ),
    "empc1": Baseline(
        discharge_mpc,
        "the paper's economic MPC for the least discharge",
        {**_HORIZON, "air_weight": Span(0.01, 100, log=True)},
        published=True,
        optimises=True,
        given=(LINEAR_MODEL,),
    ),
    "empc2": Baseline(
        least_air_mpc,
        "the paper's economic MPC for the least air",
        {**_HORIZON, "penalty": Span(1e3, 1e7, log=True)},
        published=True,
        optimises=True,
        given=(LINEAR_MODEL,),
    ),
    "tuned-constant": Baseline(
        partial(FixedAirflow, air_ratio=3.327),
        "the best fixed airflow",
        _AIR,
        Budget(simulator_steps=13_800_000, cpu_seconds=6, scenarios="default+noisy+mismatch"),
    ),
    "tuned-pi": Baseline(
        partial(HighestZonePI, gain=66.35, integral_time=1e5, margin=8.098),
        "a PI on the highest zone, with gains and set point tuned for this cost",
        {
            "gain": Span(10, 1000, log=True),
            "integral_time": Span(30, 1e5, log=True),
            "margin": Span(0, 20),
        },
        Budget(simulator_steps=48_000_000, cpu_seconds=23, scenarios="default+noisy+mismatch"),
    ),
    "tuned-mpc": TUNED_MPC,
}

FAMILY = Family(_BASELINES, affords_mppi=False)
