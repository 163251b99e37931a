"""BSM1's `tuned-mpc`, which sees the nine sensors and the clock."""

from dataclasses import replace
from functools import partial

from baselines.baseline import EQUATIONS, PATTERN, Budget, Span
from baselines.bsm1.estimation import SludgeFilter, Uncertain
from baselines.bsm1.influent_model import InfluentModel
from baselines.mpc.declaration import tuned_mpc
from baselines.mpc.solvers.choice import solver_for
from baselines.mpc.solvers.single_shooting import Effort
from baselines.mpc.tuned import Design
from water_envs import Plant
from water_envs.plant.parameters import checked_number


def _design(plant: Plant, *, gradients: int = 10, rounding: float = 0.03) -> Design:
    """BSM1's design, with the options that only it has.

    A plan takes about so many `gradients`. The penalty's corner is rounded over `rounding` times
    100 kg/d on each side, which allows for the forecast's error as well.
    """
    effort = Effort(
        checked_number("gradients", gradients, whole=True, at_least=1),
        (checked_number("rounding", rounding, above=0, at_most=1),),
    )
    return Design(
        InfluentModel,
        factors={"mu_a": "growth", "oxygen_transfer": "transfer"},
        filter=SludgeFilter,
        solver=partial(solver_for, effort=effort),
        planned_on=Uncertain(plant),
    )


TUNED_MPC = replace(
    tuned_mpc(
        _design,
        {
            "horizon": Span(16, 96, log=True, whole=True),
            "rounding": Span(0.005, 0.5, log=True),
            "state_gain": Span(0.002, 0.2, log=True),
            "offset_gain": Span(1e-4, 0.02, log=True),
        },
        Budget(simulator_steps=12_096, cpu_seconds=83, scenarios="default+noisy+mismatch"),
        horizon=48,
        replan_interval=4,
        surprise=1.0,
        state_gain=0.02,
        offset_gain=0.002,
    ),
    given=(EQUATIONS, PATTERN),
)
