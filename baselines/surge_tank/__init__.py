"""The surge tank's controllers, from Reyes-Lúa, Backi and Skogestad (2018), and three of ours."""

from functools import partial

from baselines.baseline import EQUATIONS, LINEAR_MODEL, PATTERN, Baseline, Budget, Span
from baselines.family import Family
from baselines.surge_tank.classical import (
    FAST_STEPS,
    LevelPI,
    Pipp,
    Proportional,
    ThreeProportional,
)
from baselines.surge_tank.lqg import Lqg
from baselines.surge_tank.paper_mpc import level_mpc
from baselines.surge_tank.tracks import retuned
from baselines.surge_tank.tuned_mpc import DISTRICT_MPC, FORECAST_MPC, TUNED_MPC
from water_envs import Plant
from water_envs.surge_tank.tracks import DistrictTank, SewageBasin

_LOOP = {"closed_loop_steps": Span(2, 300, log=True)}
_GUARDED = {**_LOOP, "guard_steps": Span(1, 30, log=True)}
_PIPP = {**_GUARDED, "integral_ratio": Span(0.5, 100, log=True)}

_BASELINES = {
    "p": Baseline(Proportional, "outflow in proportion to the level", published=True),
    "three-p": Baseline(
        ThreeProportional, "a low gain between two high-gain guards", _GUARDED, published=True
    ),
    "pi-slow": Baseline(LevelPI, "SIMC, with a closed loop of 30 steps", _LOOP, published=True),
    "pi-fast": Baseline(
        partial(LevelPI, closed_loop_steps=FAST_STEPS),
        "SIMC, with a closed loop of 5 steps",
        _LOOP,
        published=True,
    ),
    "pipp": Baseline(
        Pipp, "the paper's proposal: the slow PI between two guards", _PIPP, published=True
    ),
    "mpc": Baseline(
        level_mpc,
        "the paper's MPC, which holds the measured inflow",
        {"horizon": Span(10, 100, log=True, whole=True), "move_weight": Span(10, 1e4, log=True)},
        published=True,
        optimises=True,
        given=(EQUATIONS,),
    ),
    "tuned-pi": Baseline(
        partial(Pipp, closed_loop_steps=9.86, guard_steps=3.056, integral_ratio=2.356),
        "pipp, with its gains tuned for this cost",
        _PIPP,
        Budget(simulator_steps=10_240_000, cpu_seconds=16, scenarios="default"),
    ),
    "lqg": Baseline(
        Lqg,
        "linear-quadratic feedback, with feedforward from a Kalman filter on the inflow",
        {
            "state_gain": Span(0.02, 1, log=True),
            "offset_gain": Span(1e-4, 0.05, log=True),
            "noise_gain": Span(0.01, 0.5, log=True),
            "jump": Span(2, 6),
            "drift": Span(1e-3, 0.3, log=True),
        },
        Budget(simulator_steps=19_200_000, cpu_seconds=136, scenarios="default+noisy+mismatch"),
        given=(LINEAR_MODEL, PATTERN),
    ),
    "tuned-mpc": TUNED_MPC,
}


def _adapted(plant: Plant, offered: dict[str, Baseline]) -> dict[str, Baseline]:
    """The entries that differ on a tank with a forecast, and on a real track."""
    planner = DISTRICT_MPC if isinstance(plant, DistrictTank) else FORECAST_MPC
    with_forecast = {"tuned-mpc": planner} if plant.forecasted else {}
    return with_forecast | retuned(plant, offered)


def _affords_mppi(plant: Plant) -> bool:
    """Only the sewage basin has so few test episodes that sampling is affordable."""
    return type(plant) is SewageBasin


FAMILY = Family(_BASELINES, _adapted, _affords_mppi)
