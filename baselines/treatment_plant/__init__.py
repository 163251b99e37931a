"""The treatment plant's controllers: those of Mauery, Busse and Kovalenko, and three of ours."""

from baselines.baseline import EQUATIONS, FORECASTS, Baseline, Budget, Span
from baselines.family import Family
from baselines.treatment_plant.classical import Reactive, Steady
from baselines.treatment_plant.feedforward import CheapHours
from baselines.treatment_plant.paper_mpc import MeshMpc
from baselines.treatment_plant.tuned_mpc import FORECAST_MPC, TUNED_MPC
from water_envs import Plant


def _has_forecast_data(plant: Plant) -> bool:
    return bool(plant.forecasted)


# Each budget includes the search for the booster law's filter: 720,000 steps and 13 s.
_BASELINES = {
    "reactive": Baseline(
        Reactive, "the paper's benchmark: fills each tank, then drains it", published=True
    ),
    "mesh-mpc": Baseline(
        MeshMpc,
        "the paper's MPC: one step ahead, searched on a mesh",
        published=True,
        optimises=True,
        given=(EQUATIONS,),
    ),
    "steady": Baseline(
        Steady,
        "holds the pressure, the chlorine and the tanks, and schedules nothing",
        {"chlorine_hours": Span(0.5, 100, log=True), "level_hours": Span(0.5, 100, log=True)},
        Budget(simulator_steps=1_929_600, cpu_seconds=34),
        given=(EQUATIONS,),
    ),
    "feedforward": Baseline(
        CheapHours,
        "fills the tanks in the day's cheap hours, and drains them in the dear ones",
        {
            "preview_hours": Span(3, 100, log=True),
            **{f"bias_{i}": Span(-1, 1) for i in (1, 2)},
            **{f"level_gain_{i}": Span(0.3, 10, log=True) for i in (1, 2)},
            **{f"band_{i}": Span(0.02, 2, log=True) for i in (1, 2)},
            "chlorine_gain": Span(0.2, 10, log=True),
        },
        Budget(10_811_520, 57, "default+noisy+mismatch", ("TariffPlant-v0",)),
        ranked=_has_forecast_data,
        given=(EQUATIONS, FORECASTS),
    ),
    "tuned-mpc": TUNED_MPC,
}


def _adapted(plant: Plant, offered: dict[str, Baseline]) -> dict[str, Baseline]:
    """The entries that differ where a signal is forecast from data, as on the real track."""
    return {"tuned-mpc": FORECAST_MPC} if plant.forecasted else {}


FAMILY = Family(_BASELINES, _adapted, affords_mppi=False)
