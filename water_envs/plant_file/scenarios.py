"""A plant file's scenarios: changes of set point, disturbances and sensor noise."""

from dataclasses import replace
from typing import Any

import numpy as np

from water_envs.plant.draws import Draws, Series, Steps
from water_envs.plant.scenario import Episode, Scenario
from water_envs.plant.signals import Array
from water_envs.plant_file.schema import Definition, Range

_LEVELS = 32
"""A series repeats after this many changes."""
_FIRST_SETPOINT_CHANGE = (0.1, 0.4)  # of the hold
_FIRST_DISTURBANCE_CHANGE = (0.5, 0.9)  # of the hold
_NOISY_FACTOR = 3
_NOISY_SHARE_OF_RANGE = 0.01
_MISMATCH = (0.75, 1.25)


def _default(plant: Any, draws: Draws) -> Episode:
    file: Definition = plant.file
    hold = max(1.0, file.hold / plant.parameters.step)  # steps

    def changing(name: str, start: float, between: Range, first: Range) -> Series:
        levels, rows = draws.uniform(name, *between, _LEVELS), np.arange(draws.rows)
        begins = hold * draws.uniform(f"first change of {name}", *first)

        def series(steps: Steps) -> Array:
            change = np.floor((steps - begins) / hold).astype(np.int64)
            return np.where(change < 0, start, levels[change % _LEVELS, rows])

        return series

    series = {
        d.name: changing(d.name, d.start, d.varies, _FIRST_DISTURBANCE_CHANGE)
        for d in file.disturbances
    }
    for state in file.states:
        name, most = f"{state.name}_upset", np.sqrt(3) * state.upset
        series[name] = changing(name, 0.0, (-most, most), _FIRST_DISTURBANCE_CHANGE)
        if state.setpoint:
            name, start = f"{state.name}_setpoint", float(np.clip(state.start, *state.setpoint))
            series[name] = changing(name, start, state.setpoint, _FIRST_SETPOINT_CHANGE)
    series |= {name: own for name in series if (own := draws.recorded(name)) is not None}
    first = np.zeros((1, 1), dtype=np.int64)
    on_the_way = {
        held: series[name](first)[0] for name, names in plant.on_the_way.items() for held in names
    }
    return Episode(
        state={state.name: state.start for state in file.states} | on_the_way,
        action={action.name: action.start for action in file.actions},
        disturbances=series,
        errors={s.name: draws.noise(f"{s.name} sensor", s.noise) for s in file.states if s.noise},
    )


def _noisy(plant: Any, draws: Draws) -> Episode:
    errors = {
        s.name: draws.noise(
            f"{s.name} sensor", max(_NOISY_FACTOR * s.noise, _NOISY_SHARE_OF_RANGE * s.span)
        )
        for s in plant.file.states
    }
    return replace(_default(plant, draws), errors=errors)


def _mismatch(plant: Any, draws: Draws) -> Episode:
    names = [f"{state.name}_speed" for state in plant.file.states]
    names += [f"{driver.name}_gain" for driver in plant.file.inputs]
    true = {n: getattr(plant.parameters, n) * draws.uniform(n, *_MISMATCH) for n in names}
    return replace(_default(plant, draws), parameters=true)


SCENARIOS = {
    "default": Scenario("changes of set point, with the file's upsets and noise", _default),
    "noisy": Scenario("default, with three times the noise, or 1% of the range", _noisy),
    "mismatch": Scenario("default, with each gain and speed up to 25% off", _mismatch),
}
