"""The identification experiments, which start at the operating point.

Times and voltages are those for Johansson's rig. On another, they follow its time constants and
its operating point. That is the experimenter's rough knowledge: the identifier gets only the log.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from baselines.identification import Model, Record, identify
from baselines.identification.experiment import Experiment, log_episode
from baselines.identification.slopes import noise
from baselines.quadruple_tank.classical import paired_tanks
from water_envs import Plant, Values, seeds
from water_envs.core.env import PlantEnv
from water_envs.plant.signals import Array
from water_envs.quadruple_tank.parameters import QuadrupleTankParameters
from water_envs.quadruple_tank.plant import QuadrupleTank
from water_envs.quadruple_tank.signals import LEVELS, SETPOINTS
from water_envs.quadruple_tank.steady_states import (
    is_published,
    level_scale,
    operating_point,
    rig,
    time_constants,
)

_THRESHOLD = 0.01
_JOHANSSON = QuadrupleTankParameters()
_STEP = 0.1  # s
_VOLTAGE = 3.0  # V
_QUIET = 1e-5
"""The noise, as a share of the height, up to which the paper's experiment serves."""
_LOOP_GAIN = 1.0  # V/cm


class _Bench:
    """The plant in a scenario, logged at a step of the experiment's own."""

    def __init__(self, plant: Plant, scenario: str, seed: int) -> None:
        self._plant, self._scenario, self._seed = plant, scenario, seed
        p = plant.parameters
        self.point, self.published = operating_point(p), is_published(p)
        slowness = time_constants(p)[:2].mean() / time_constants(_JOHANSSON)[:2].mean()
        self.step = _STEP if self.published else float(f"{_STEP * slowness:.2g}")
        self.volts = np.ones(2) if self.published else self.point.voltages / _VOLTAGE

    def log(
        self,
        steps: int,
        law: Callable[[int, Values], ArrayLike],
        setpoints: Mapping[str, Array] | None = None,
    ) -> Record:
        parameters = {**self._plant.parameters.as_dict(), "step": self.step, "steps": steps}
        env = PlantEnv(
            type(self._plant), scenario=self._scenario, parameters=parameters, data=setpoints
        )
        start = dict(zip(LEVELS, self.point.levels, strict=True))
        return log_episode(env, law, [*LEVELS, *(setpoints or ())], seed=self._seed, start=start)

    def excite(self, waves: Array, shape: str, threshold: float | None) -> Experiment:
        """The waves, and then the validation steps of the paper's section 3.1.2."""
        held = [4.0 * self.volts, 2.2 * self.volts, 2.7 * self.volts, self.point.voltages]
        voltages = np.vstack([waves * self.volts, np.repeat(held, [200, 300, 200, 300], axis=0)])
        record = self.log(len(voltages), lambda step, _: voltages[step])
        fitted, test = record[: len(waves)], record[len(waves) :]
        description = (
            f"{len(fitted) * self.step:,g} s of {shape} waves between {fitted.u.min():.2g} and "
            f"{fitted.u.max():.2g} V, then {len(test) * self.step:,g} s of steps to test on"
        )
        return Experiment(description, fitted, test, threshold)


def open_loop(plant: Plant, scenario: str = "default", seed: int = seeds.VALIDATION) -> Experiment:
    """The paper's experiment or, if its log proves noisy, a longer and slower one."""
    bench = _Bench(plant, scenario, seed)
    # Each pump needs a period of its own, or their effects cannot be told apart.
    triangles = 4 - 2 * np.abs(2 * _phases(100, (20, 33)) - 1)
    # The paper's threshold is in the units, and for the sizes, of its rig.
    short = bench.excite(triangles, "triangle", _THRESHOLD if bench.published else None)
    if max(map(noise, short.record.x.T)) <= _QUIET * plant.parameters.height:
        return short
    return bench.excite(np.where(_phases(1200, (130, 210)) < 0.5, 3.5, 1.5), "square", None)


def closed_loop(
    plant: Plant, scenario: str = "default", seed: int = seeds.VALIDATION
) -> Experiment:
    """Two proportional loops around the operating point, whose set points keep changing."""
    bench, p = _Bench(plant, scenario, seed), plant.parameters
    tanks, gains = paired_tanks(p), _LOOP_GAIN * bench.volts / level_scale(p)

    def law(_: int, observed: Values) -> Array:
        errors = [observed[SETPOINTS[tank]] - observed[LEVELS[tank]] for tank in tanks]
        return bench.point.voltages + gains * errors

    shares = np.random.default_rng(seed).uniform(0.88, 1.08, (2, 16))
    targets = np.minimum(bench.point.levels[:2, None] * shares, p.level_max).repeat(250, axis=1)
    record = bench.log(targets.shape[1], law, dict(zip(SETPOINTS[:2], targets, strict=True)))
    loops = " and ".join(
        f"voltage_{pump + 1} = {bench.point.voltages[pump]:.4g} + {gains[pump]:.4g} "
        f"({SETPOINTS[tank]} - {LEVELS[tank]})"
        for pump, tank in enumerate(tanks)
    )
    fitted = 3 * len(record) // 4
    description = f"{len(record) * bench.step:,g} s under {loops}, the last quarter to test on"
    return Experiment(description, record[:fitted], record[fitted:])


def default_model(plant: Plant) -> Model:
    """What the paper's experiment finds on the nominal plant. It runs once in a process."""
    return _identified(rig(plant.parameters))


@lru_cache(maxsize=8)
def _identified(parameters: QuadrupleTankParameters) -> Model:
    run = open_loop(QuadrupleTank(parameters))
    return identify(run.record, run.test, threshold=run.threshold).model


def _phases(seconds: float, periods: tuple[float, float]) -> Array:
    """How far each pump is through its period, from 0 to 1, at each step."""
    return np.arange(round(seconds / _STEP))[:, None] / np.rint(np.divide(periods, _STEP)) % 1
