"""The quadruple tank's controllers and experiments, from Putri, Moazeni and Khazaei."""

from functools import partial

from baselines.baseline import EQUATIONS, Baseline, Budget, Span
from baselines.family import Family
from baselines.identification.experiment import Experiments
from baselines.quadruple_tank.classical import PairedPI
from baselines.quadruple_tank.experiments import closed_loop, open_loop
from baselines.quadruple_tank.paper_mpc import nominal_mpc, sindy_mpc
from baselines.quadruple_tank.tuned_mpc import TUNED_MPC
from baselines.tracking_mpc.problem import Form

_FORMS: dict[str, tuple[Form, str]] = {
    "lmpc": ("linear", "linearised at the operating point"),
    "slmpc": ("successive", "linearised at every step"),
    "nmpc": ("nonlinear", "nonlinear"),
}
_MPC = {"horizon": Span(5, 40, log=True, whole=True), "move_weight": Span(1e-4, 10, log=True)}

_BASELINES = {
    "pi": Baseline(
        PairedPI,
        "two PI loops with feedforward, paired to suit the valves and tuned for this cost",
        {
            "gain_1": Span(0.1, 500, log=True),
            "gain_2": Span(0.1, 500, log=True),
            "integral_time": Span(0.05, 100, log=True),
            "feedforward": Span(0, 2),
        },
        Budget(simulator_steps=27_840_000, cpu_seconds=192, scenarios="default+noisy+mismatch"),
    ),
    **{
        f"sindy-{name}": Baseline(
            partial(sindy_mpc, form),
            f"the paper's MPC on the identified model, {how}",
            _MPC,
            published=True,
            optimises=True,
            given=("an identified model",),
        )
        for name, (form, how) in _FORMS.items()
    },
    **{
        name: Baseline(
            partial(nominal_mpc, form),
            f"the paper's MPC on the nominal equations, {how}",
            _MPC,
            optimises=True,
            given=(EQUATIONS,),
        )
        for name, (form, how) in _FORMS.items()
    },
    "tuned-mpc": TUNED_MPC,
}

FAMILY = Family(_BASELINES, affords_mppi=False, experiments=Experiments(open_loop, closed_loop))
