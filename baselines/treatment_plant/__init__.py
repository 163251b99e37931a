"""The treatment plant's controllers: those of Mauery, Busse and Kovalenko, and two of ours."""

from baselines.baseline import EQUATIONS, Baseline, Budget, Span
from baselines.mpc import tuned
from baselines.mpc.defaults import FollowStep
from baselines.treatment_plant.classical import Reactive, Steady
from baselines.treatment_plant.paper_mpc import MeshMpc
from baselines.treatment_plant.tuned_mpc import DESIGN, FORECAST_DESIGN
from water_envs import Plant
from water_envs.treatment_plant.parameters import TreatmentPlantParameters

_IN_HOURS = FollowStep(TreatmentPlantParameters.step, times=())

# Each budget includes the search for the booster law's filter: 720,000 steps and 13 s.
BASELINES = {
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
    "tuned-mpc": tuned.tuned_mpc(
        DESIGN,
        {
            "state_gain": Span(0.02, 1, log=True),
            "offset_gain": Span(1e-5, 0.05, log=True),
            "margin": Span(0.005, 0.3, log=True),
        },
        Budget(simulator_steps=777_600, cpu_seconds=195),
        adaptations=(_IN_HOURS,),
        horizon=24,
        surprise=0.05,
        state_gain=0.2,
        offset_gain=0.001,
        margin=0.03,
    ),
}

# Planning beyond the forecast, on its day repeated, keeps the end of the horizon from mattering.
_FORECAST_MPC = tuned.tuned_mpc(
    FORECAST_DESIGN,
    BASELINES["tuned-mpc"].tunable,
    Budget(simulator_steps=705_600, cpu_seconds=110),
    adaptations=(_IN_HOURS,),
    horizon=72,
    growth=1.12,
    prediction_step=6,
    replan_interval=2,
    surprise=0.1,
    state_gain=0.2,
    offset_gain=0.001,
    margin=0.03,
)


def adapted(plant: Plant, offered: dict[str, Baseline]) -> dict[str, Baseline]:
    """The entries that differ where a signal is forecast from data, as on the real track."""
    return {"tuned-mpc": _FORECAST_MPC} if plant.forecasted else {}
