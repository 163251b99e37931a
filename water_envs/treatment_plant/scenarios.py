"""What happens to the treatment plant.

Demands are shares of `nominal_demand`, tanks start at shares of the way between their limits, and
times are by the clock, so that the scenarios suit a plant of any size and any step.
"""

from dataclasses import replace

import numpy as np

from water_envs import Draws, Episode, Plant, Scenario
from water_envs.plant.draws import Series, Steps
from water_envs.plant.scenario import PerRow, values_at
from water_envs.plant.signals import Array
from water_envs.treatment_plant import hourly
from water_envs.treatment_plant.hourly import FORECAST_HOURS, Hourly, hours_needed, wandering
from water_envs.treatment_plant.parameters import REFERENCE_CARBON

_DEMAND_BLOCKS = np.array([0.64, 0.85, 1.18, 1.11, 1.05, 1.09, 1.21, 0.85])  # 3 h each
_PRESSURE_NOISE = 0.05  # psi
_CHLORINE_NOISE = 0.1  # mg/gal
_DEMAND_NOISE = 0.005
_FIRE_FLOW, _FIRE_HOURS = 1500 / 3500, 2
_OUTAGE_HOURS = 6


def _episode(
    plant: Plant,
    draws: Draws,
    demand: Hourly,
    carbon: Hourly,
    filled: tuple[PerRow, PerRow],
    forecast_error: float = 0.0,
) -> Episode:
    """An episode on these series, or on the user's data. `forecast_error` is that at 24 h."""
    p, grid = plant.parameters, plant.data.names[1]
    series: dict[str, Series | PerRow] = {}
    previews: dict[str, Series] = {}
    for name, signal in (("demand", demand), (grid, carbon)):
        recording = draws.recorded(name)
        if recording is not None and name in plant.forecasted:
            series[name] = recording
            if name == grid:  # The mean of the whole episode would tell of its future.
                series[f"mean_{grid}"] = hourly.mean_so_far(p, recording)
            continue
        signal = signal if recording is None else hourly.recorded(p, recording)
        series[name] = signal.series
        if name == grid:
            series[f"mean_{grid}"] = signal.episode_mean(p)
        revisions = draws.noise(f"{name} revisions", forecast_error / FORECAST_HOURS**0.5)
        previews |= hourly.forecasts(p, name, signal.means, revisions if forecast_error else None)
    tank_1, tank_2 = (p.tank_min + (p.tank_max - p.tank_min) * share for share in filled)
    chlorine = min(1.2 * p.chlorine_setpoint, p.dose)
    booster = min(p.start_booster, p.max_booster)
    return Episode(
        state={"tank_1": tank_1, "tank_2": tank_2, "chlorine": chlorine},
        action={**dict.fromkeys(plant.actions.names, 0.0), "booster": booster},
        disturbances={
            **series,
            **hourly.time_of_day(p),
            "outage": 0.0,
            "tank_1_start": tank_1,
            "tank_2_start": tank_2,
        },
        previews=previews,
        previews_exact=not forecast_error,
    )


def _daily_demand(plant: Plant, hours: Steps) -> Array:
    return plant.parameters.nominal_demand * _DEMAND_BLOCKS[hours % 24 // 3]


def paper(plant: Plant, draws: Draws) -> Episode:
    p = plant.parameters
    hours = hours_needed(p)
    angle = 2 * np.pi * hours / 24
    daily = 0.0423 * np.cos(angle) + 0.0309 * np.sin(angle) - 0.0305 * np.sin(2 * angle)
    # The trend is a fit to five days. A longer episode keeps the level that it reached.
    carbon = REFERENCE_CARBON * (0.876 + 0.00206 * np.minimum(hours, 119) + daily)
    demand = hourly.held(p, _daily_demand(plant, hours))
    return _episode(plant, draws, demand, hourly.held(p, carbon), (11 / 18, 11 / 18))


def default(plant: Plant, draws: Draws, forecast_error: float = 0.0) -> Episode:
    p = plant.parameters
    hours = hours_needed(p)
    level = _daily_demand(plant, hours) * draws.uniform("demand scale", 0.8, 1.1)
    edges = wandering(draws, "demand variation", 0.03, 4, np.arange(len(hours) + 1)[:, None])
    rises = np.diff(edges, axis=0)
    demand = hourly.ramped(p, level * (1 + edges[:-1] + rises / 2), level * rises)

    angle = 2 * np.pi * np.arange(24)[:, None] / 24 + draws.uniform("carbon phase", 0, 2 * np.pi)
    day = 1 + draws.uniform("carbon swing", 0.05, 0.4) * np.cos(angle)
    day *= draws.uniform("carbon mean", 200, 500)
    drift = wandering(draws, "carbon drift", 0.1, 48, hours)
    carbon = hourly.held(p, day[hours[:, 0] % 24] * (1 + drift))

    first, second = draws.uniform("tanks", 5 / 18, 15 / 18, 2)
    return _episode(plant, draws, demand, carbon, (first, second), forecast_error)


def noisy(plant: Plant, draws: Draws) -> Episode:
    episode = default(plant, draws, forecast_error=0.1)
    demand, meter = episode.disturbances["demand"], draws.noise("demand noise", _DEMAND_NOISE)
    gauges = ("tank_1", "tank_2", "pressure")
    errors = {
        **{name: draws.noise(f"{name} noise", _PRESSURE_NOISE) for name in gauges},
        "chlorine": draws.noise("chlorine noise", _CHLORINE_NOISE),
        "demand": lambda steps: values_at(demand, steps) * meter(steps),
    }
    return replace(episode, errors=errors)


def mismatch(plant: Plant, draws: Draws) -> Episode:
    p = plant.parameters
    parameters = {
        "resistance": p.resistance * draws.uniform("resistance", 1.0, 1.3),
        "capacitance": p.capacitance * draws.uniform("capacitance", 0.9, 1.1),
        "decay": p.decay * 2 ** draws.uniform("decay", -1, 1),
    }
    return replace(default(plant, draws), parameters=parameters)


def _event(plant: Plant, draws: Draws, name: str, hours: int) -> Series:
    """1 for so many hours from a random step after the first, and otherwise 0."""
    p = plant.parameters
    length = hours * p.steps_per_hour
    start = draws.integers(name, 1, max(1, p.steps - length))
    return lambda steps: ((start <= steps) & (steps < start + length)).astype(float)


def fire_flow(plant: Plant, draws: Draws) -> Episode:
    episode, burning = default(plant, draws), _event(plant, draws, "fire", _FIRE_HOURS)
    usual, extra = episode.disturbances["demand"], _FIRE_FLOW * plant.parameters.nominal_demand

    def demand(steps: Steps) -> Array:
        return values_at(usual, steps) + extra * burning(steps)

    disturbances = {**episode.disturbances, "demand": demand}
    return replace(episode, disturbances=disturbances, previews_exact=False)


def load_shedding(plant: Plant, draws: Draws) -> Episode:
    episode, outage = default(plant, draws), _event(plant, draws, "outage", _OUTAGE_HOURS)
    return replace(episode, disturbances={**episode.disturbances, "outage": outage})


SCENARIOS = {
    "default": Scenario("random demand and carbon intensity, with exact forecasts", default),
    "noisy": Scenario("default, with noise on the sensors and errors in the forecasts", noisy),
    "mismatch": Scenario("default, with a fouled filter, and tank size and decay off", mismatch),
    "paper": Scenario("the paper's five days of demand and carbon intensity", paper),
    "fire-flow": Scenario("default, and two hours of fire flow that no forecast shows", fire_flow),
    "load-shedding": Scenario("default, with pumps 1 and 2 out for six hours", load_shedding),
}
