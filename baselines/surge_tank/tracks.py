"""The classical controllers as tuned on each real track's training and validation weeks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from baselines.baseline import Baseline, Budget, Span
from baselines.controller import Policy
from baselines.feedforward.law import retuned_feedforward
from baselines.surge_tank.lqg import GuardedLqg
from water_envs import Plant
from water_envs.surge_tank.tracks import DistrictTank, SewageBasin

_TUNINGS: dict[type[Plant], dict[str, tuple[dict[str, float], Budget]]] = {
    SewageBasin: {
        "three-p": ({"closed_loop_steps": 7.187, "guard_steps": 12.88}, Budget(2_903_040, 21)),
        "tuned-pi": (
            {"closed_loop_steps": 18.39, "guard_steps": 19.52, "integral_ratio": 4.429},
            Budget(4_838_400, 32),
        ),
        "lqg": (
            {
                "state_gain": 0.6845,
                "offset_gain": 0.0002637,
                "noise_gain": 0.09311,
                "jump": 3.918,
                "drift": 0.2942,
                "guard_steps": 22.6,
            },
            Budget(2_903_040, 39),
        ),
    },
    DistrictTank: {
        "three-p": ({"closed_loop_steps": 14.06, "guard_steps": 8.852}, Budget(1_451_520, 10)),
        "tuned-pi": (
            {"closed_loop_steps": 39.76, "guard_steps": 16.4, "integral_ratio": 0.6718},
            Budget(3_870_720, 41),
        ),
        "lqg": (
            {
                "state_gain": 0.6654,
                "offset_gain": 0.000397,
                "noise_gain": 0.0864,
                "jump": 4.707,
                "drift": 0.2855,
                "guard_steps": 14.53,
            },
            Budget(2_903_040, 41),
        ),
    },
}
_FEEDFORWARD_FACTORS: dict[type[Plant], tuple[dict[str, float], Budget]] = {
    SewageBasin: (
        {
            "closed_loop_steps": 0.841,
            "damping": 0.989,
            "preview_steps": 0.848,
            "offset_steps": 0.865,
            "guard_steps": 0.823,
            "guard_gain": 1.033,
            "margin": 0.68,
        },
        Budget(11_440_128, 24),
    ),
    DistrictTank: (
        {
            "closed_loop_steps": 0.9,
            "damping": 0.964,
            "preview_steps": 0.872,
            "offset_steps": 1.075,
            "guard_steps": 0.977,
            "guard_gain": 0.853,
            "margin": 0.97,
        },
        Budget(28_600_320, 30),
    ),
}
_GUARD = {"guard_steps": Span(1, 100, log=True)}


def _spent_on(track: type[Plant], budget: Budget) -> Budget:
    return replace(budget, scenarios="default+noisy+mismatch", envs=(f"{track.__name__}-v0",))


_FEEDFORWARD = {
    track: retuned_feedforward(factors, _spent_on(track, budget))
    for track, (factors, budget) in _FEEDFORWARD_FACTORS.items()
}


def retuned(plant: Plant, offered: dict[str, Baseline]) -> dict[str, Baseline]:
    track = next((each for each in _TUNINGS if isinstance(plant, each)), None)
    if track is None:
        return {}
    entries = {"feedforward": _FEEDFORWARD[track]}
    for name, (options, budget) in _TUNINGS[track].items():
        entry = offered[name]
        law: Callable[..., Policy] = GuardedLqg if name == "lqg" else entry.build
        entries[name] = replace(
            entry,
            build=partial(law, **options),
            tunable={**entry.spans(plant), **_GUARD},
            budget=_spent_on(track, budget),
            published=False,
        )
    return entries
