"""BSM1's controllers: the benchmark's two, and two of ours."""

from baselines.baseline import Baseline, Budget, Span
from baselines.bsm1.classical import Cascade, DefaultLoops, OpenLoop
from baselines.bsm1.tuned_mpc import TUNED_MPC
from baselines.family import Family

_NITRATE = Span(0.2, 5, log=True)

_BASELINES = {
    "open-loop": Baseline(OpenLoop, "the benchmark's fixed aeration and recycle", published=True),
    "pi": Baseline(
        DefaultLoops,
        "the benchmark's default loops, on oxygen in tank 5 and nitrate in tank 2",
        {"oxygen": Span(0.3, 4), "nitrate": _NITRATE},
        published=True,
    ),
    "cascade": Baseline(
        Cascade,
        "ammonium sets the oxygen in all three aerated tanks",
        {
            "oxygen": Span(-1, 1.5),
            "gain": Span(0.1, 3, log=True),
            "feedforward": Span(0, 3),
            "least_oxygen": Span(0, 1),
            "most_oxygen": Span(1, 8),
            "share_3": Span(0, 2),
            "share_5": Span(0, 2),
            "nitrate": _NITRATE,
            "oxygen_gain": Span(0, 40),
            "oxygen_integral_gain": Span(10, 150, log=True),
        },
        Budget(simulator_steps=18_600_000, cpu_seconds=56, scenarios="default+noisy+mismatch"),
    ),
    "tuned-mpc": TUNED_MPC,
}

FAMILY = Family(_BASELINES, affords_mppi=False)
