"""How a plant declares its `tuned-mpc`: a design, and defaults for the options."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from baselines.baseline import EQUATIONS, FORECASTS, Adaptation, Baseline, Budget, Span, Spans
from baselines.mpc.defaults import follow_dynamics
from baselines.mpc.estimation.filters import KalmanFilter
from baselines.mpc.estimation.priors import estimate_mismatch
from baselines.mpc.estimation.trend import Trend
from baselines.mpc.forecast_defaults import FollowForecasts
from baselines.mpc.solvers.fatrop import solver_for_any_plant
from baselines.mpc.tuned import Design, TunedMpc
from water_envs import Plant
from water_envs.errors import refuse_unknown

_PARTS = ("disturbance_model", "terminal_cost", "steered", "solver")
_DESCRIPTION = "the best MPC that we can build, on the environment's own cost"
_TUNABLE = {
    "horizon": Span(10, 300, log=True, whole=True),
    "state_gain": Span(0.01, 1, log=True),
    "offset_gain": Span(1e-5, 0.3, log=True),
}


@dataclass(frozen=True)
class _Builder:
    """Makes a `TunedMpc`. Its signature lists the design's options, and then the shared ones."""

    design: Design | Callable[..., Design]
    defaults: Mapping[str, Any]

    def __call__(self, plant: Plant, **options: Any) -> TunedMpc:
        options = {**self.defaults, **options}
        own = {p.name: options.pop(p.name, p.default) for p in self._design_options()}
        design = self.design if isinstance(self.design, Design) else self.design(plant, **own)
        return TunedMpc(design, plant, **options)

    @property
    def __signature__(self) -> inspect.Signature:
        _, plant, *shared = inspect.signature(TunedMpc).parameters.values()
        options = {p.name: p for p in (*self._design_options(), *shared)}
        refuse_unknown("option of tuned-mpc:", self.defaults, options)
        options |= {name: options[name].replace(default=v) for name, v in self.defaults.items()}
        return inspect.Signature([plant, *options.values()])

    def _design_options(self) -> list[inspect.Parameter]:
        if isinstance(self.design, Design):
            return []
        arguments = inspect.signature(self.design).parameters.values()
        return [a for a in arguments if a.kind is a.KEYWORD_ONLY]


def tuned_mpc(
    design: Design | Callable[..., Design] | None = None,
    tunable: Spans | Callable[[Plant, Mapping[str, Any]], Spans] | None = None,
    budget: Budget | None = None,
    *,
    adaptations: Sequence[Adaptation] = (),
    **defaults: Any,
) -> Baseline:
    """The entry for a plant's own `tuned-mpc`, to give to `baselines.register`.

    Args:
        design: The parts that a built-in plant brings, or a function from the plant to them.
            That function's keyword-only arguments are further options. Leave it out on a plant of
            your own.
        tunable: Where tuning looks, for each option that it may change.
        budget: What it took to find the defaults.
        adaptations: Functions that fit the defaults to a plant, as `Baseline` describes.
        **defaults: Defaults for the options of `tuned-mpc`, and for its `disturbance_model`.
    """
    if design is None:
        design = Design(Trend, filter=KalmanFilter, solver=solver_for_any_plant)
        adaptations = adaptations if "horizon" in defaults else (follow_dynamics, *adaptations)
        adaptations = adaptations if "estimate" in defaults else (estimate_mismatch, *adaptations)
    return Baseline(
        _Builder(design, defaults),
        _DESCRIPTION,
        _TUNABLE if tunable is None else tunable,
        budget or Budget(),
        (*adaptations, FollowForecasts(frozenset(defaults))),
        _PARTS,
        optimises=True,
        given=(EQUATIONS, FORECASTS),
    )
