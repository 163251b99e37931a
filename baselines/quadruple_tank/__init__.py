"""The quadruple tank's controllers and experiments, from Putri, Moazeni and Khazaei."""

from functools import partial

from baselines.baseline import Baseline, Budget, Span
from baselines.identification.experiment import Experiments
from baselines.mpc.tracking import Form
from baselines.mpc.tuned import Design, tuned_mpc
from baselines.quadruple_tank.experiments import closed_loop, open_loop
from baselines.quadruple_tank.mpc import nominal_mpc, sindy_mpc
from baselines.quadruple_tank.pi import PairedPI
from water_envs.core.plant import Plant

EXPERIMENTS = Experiments(open_loop, closed_loop)

_FORMS: dict[str, tuple[Form, str]] = {
    "lmpc": ("linear", "linearised at the operating point"),
    "slmpc": ("successive", "linearised at every step"),
    "nmpc": ("nonlinear", "nonlinear"),
}
_MPC = {"horizon": Span(5, 40, log=True, whole=True), "move_weight": Span(1e-4, 10, log=True)}


def _inside_limits(plant: Plant, margin: float) -> dict[str, float]:
    """The margin is a share of the upper limit."""
    p = plant.parameters
    return {
        "level_min": p.level_min + margin * p.level_max,
        "level_max": p.level_max - margin * p.level_max,
    }


BASELINES = {
    "pi": Baseline(
        PairedPI,
        "two PI loops with feedforward, paired to suit the valves and tuned for this cost",
        {
            "gain_1": Span(0.1, 500, log=True),
            "gain_2": Span(0.1, 500, log=True),
            "integral_time": Span(0.05, 100, log=True),
            "feedforward": Span(0, 2),
        },
        Budget(simulator_steps=27_840_000, cpu_seconds=192),
    ),
    **{
        f"sindy-{name}": Baseline(
            partial(sindy_mpc, form), f"the paper's MPC on the identified model, {how}", _MPC
        )
        for name, (form, how) in _FORMS.items()
    },
    **{
        name: Baseline(
            partial(nominal_mpc, form), f"the paper's MPC on the nominal equations, {how}", _MPC
        )
        for name, (form, how) in _FORMS.items()
    },
    "tuned-mpc": tuned_mpc(
        Design(tighten=_inside_limits),
        {
            "horizon": Span(300, 2000, log=True, whole=True),
            "state_gain": Span(0.01, 0.3, log=True),
            "offset_gain": Span(1e-5, 1e-2, log=True),
            "margin": Span(1e-4, 1e-2, log=True),
        },
        Budget(simulator_steps=342_000, cpu_seconds=285),
        margin=0.001,
        horizon=660,
        prediction_step=100,
        first_step=5,
        growth=1.25,
        replan_interval=25,
        surprise=0.005,
        state_gain=0.03411,
        offset_gain=0.002533,
    ),
}
