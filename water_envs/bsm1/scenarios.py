"""What happens to BSM1."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from water_envs import Draws, Episode, Plant, Scenario
from water_envs.bsm1.contents import OPEN_LOOP_STEADY_STATE
from water_envs.bsm1.default_loops import OPEN_LOOP
from water_envs.bsm1.history import start_of
from water_envs.bsm1.influent import CONSTANT_INFLUENT, DRY_FILE
from water_envs.bsm1.parameters import STEPS_A_DAY
from water_envs.core.trace.model import PlantModel
from water_envs.data.datasets.packaged import read_packaged
from water_envs.durations import DAY
from water_envs.forecasts.clock import CLOCK, clock_signals
from water_envs.plant.draws import Series, Steps
from water_envs.plant.signals import Array

SENSOR_NOISE = {
    **dict.fromkeys(("so_3", "so_4", "so_5"), 0.065),
    **dict.fromkeys(("sno_2", "sno_5", "snh_5"), 0.13),
    **{"tss_5": 65.0, "inflow": 650.0, "snh_in": 0.32},
}
"""Standard deviations: the benchmark's 2.5% of a sensor's range each minute, averaged over 15."""
_FORTNIGHT = 14  # d


def _from_steady_state(plant: Plant, draws: Draws, influent: dict[str, Any]) -> Episode:
    """An episode on this influent, for those signals that no data gives."""
    recorded: dict[str, Any] = {n: data for n in influent if (data := draws.recorded(n))}
    clock: Callable[[Steps], Array] = (
        recorded["inflow"].clock
        if "inflow" in recorded
        else lambda steps: steps * (plant.parameters.step * DAY)
    )
    return Episode(
        OPEN_LOOP_STEADY_STATE,
        OPEN_LOOP,
        influent | recorded,
        previews={s.name: lambda k, name=s.name: clock_signals(clock(k))[name] for s in CLOCK},
        previews_exact=False,
    )


def default(plant: Plant, draws: Draws) -> Episode:
    episode = _from_steady_state(plant, draws, CONSTANT_INFLUENT)
    if draws.recorded("inflow") is None:  # As for the operating point that controllers are told.
        return episode
    windows: Any = episode.disturbances
    state, action = start_of(plant, windows)
    return replace(episode, state=state, action=action)


def noisy(plant: Plant, draws: Draws) -> Episode:
    errors = {name: draws.noise(f"{name} noise", size) for name, size in SENSOR_NOISE.items()}
    return replace(default(plant, draws), errors=errors)


def mismatch(plant: Plant, draws: Draws) -> Episode:
    p = plant.parameters
    true = {
        "mu_a": p.mu_a * draws.uniform("nitrifiers' growth", 0.84, 1.2),
        "oxygen_transfer": p.oxygen_transfer * draws.uniform("oxygen transfer", 0.75, 1.15),
    }
    return replace(default(plant, draws), parameters=true)


def _repeating(name: str, step: float) -> Series:
    """One signal of the dry fortnight, over and over."""

    def series(steps: Steps) -> Array:
        table = read_packaged(DRY_FILE)
        return np.interp(steps * (step * DAY), table["time"], table[name], period=_FORTNIGHT * DAY)

    return series


def dry(plant: Plant, draws: Draws) -> Episode:
    """A user's influent takes the second fortnight's place, as the rain and storm files do."""
    p = plant.parameters
    episode = _from_steady_state(
        plant, draws, {n: _repeating(n, p.step) for n in CONSTANT_INFLUENT}
    )
    if not any(map(draws.recorded, CONSTANT_INFLUENT)):
        return episode
    return replace(episode, state=_after_dry_fortnight(type(plant), p.updated({"steps": 1})))


@functools.lru_cache(maxsize=8)
def _after_dry_fortnight(kind: type[Plant], parameters: Any) -> dict[str, float]:
    """The state after the protocol's first fortnight, in open loop."""
    plant, steps = kind(parameters), np.arange(round(_FORTNIGHT / parameters.step))
    influent = [_repeating(name, parameters.step)(steps) for name in CONSTANT_INFLUENT]
    start, action = plant.states.stack(OPEN_LOOP_STEADY_STATE), plant.actions.stack(OPEN_LOOP)
    end = PlantModel(plant).transition.fold(len(steps))(start, action, np.array(influent))
    return plant.states.named(end.full().ravel())


SCENARIOS = {
    "default": Scenario("a week of the long influent, with exact sensors", default),
    "noisy": Scenario("default, with noise on the nine sensors", noisy),
    "mismatch": Scenario("default, with the nitrifiers' growth and the aeration off", mismatch),
    "dry": Scenario(
        "the published protocol: the dry fortnight twice, from the open-loop steady state",
        dry,
        {"steps": 2 * _FORTNIGHT * STEPS_A_DAY},
        uses_own_data=False,
    ),
}
