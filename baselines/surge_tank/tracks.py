"""The classical controllers as tuned on each real track's validation weeks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from baselines.baseline import Baseline, Budget, Span
from baselines.controller import Policy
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
_GUARD = {"guard_steps": Span(1, 100, log=True)}


def retuned(plant: Plant, offered: dict[str, Baseline]) -> dict[str, Baseline]:
    entries = {}
    for track, tunings in _TUNINGS.items():
        for name, (options, budget) in tunings.items() if isinstance(plant, track) else ():
            entry = offered[name]
            law: Callable[..., Policy] = GuardedLqg if name == "lqg" else entry.build
            tunable = {**entry.spans(plant), **_GUARD}
            entries[name] = replace(
                entry,
                build=partial(law, **options),
                tunable=tunable,
                budget=replace(
                    budget, scenarios="default+noisy+mismatch", envs=(f"{track.__name__}-v0",)
                ),
                published=False,
            )
    return entries
