"""The treatment plant's controllers: those of Mauery, Busse and Kovalenko, and two of ours."""

from baselines.baseline import EQUATIONS, Baseline, Budget, Span
from baselines.family import Family
from baselines.treatment_plant.classical import Reactive, Steady
from baselines.treatment_plant.paper_mpc import MeshMpc
from baselines.treatment_plant.tuned_mpc import FORECAST_MPC, TUNED_MPC
from water_envs import Plant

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
    "tuned-mpc": TUNED_MPC,
}


def _adapted(plant: Plant, offered: dict[str, Baseline]) -> dict[str, Baseline]:
    """The entries that differ where a signal is forecast from data, as on the real track."""
    return {"tuned-mpc": FORECAST_MPC} if plant.forecasted else {}


FAMILY = Family(_BASELINES, _adapted, affords_mppi=False)
