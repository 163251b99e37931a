"""Where the nominal plant can rest. Arrays have tanks or pumps along their first axis.

At rest, the root of each level is linear in the voltages. So the voltages that keep all four tanks
within their limits form a convex polygon.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from water_envs import InputError
from water_envs.plant.signals import Array
from water_envs.quadruple_tank.parameters import NON_MINIMUM_PHASE, QuadrupleTankParameters

_JOHANSSON = QuadrupleTankParameters()
_PUBLISHED_POINTS = {
    _JOHANSSON: ((12.4, 12.7, 1.8, 1.4), (3.0, 3.0)),
    _JOHANSSON.updated(NON_MINIMUM_PHASE): ((12.6, 13.0, 4.8, 4.9), (3.15, 3.15)),
}
_NOT_OF_THE_RIG = ("step", "steps", "level_weight", "move_weight", "violation_weight")
_REACH = 0.97
"""How far a set point may lie from the polygon's centre, as a share of the way to its edge."""


@dataclass(frozen=True)
class Point:
    levels: Array  # cm
    voltages: Array  # V


class SteadyStates:
    def __init__(self, p: QuadrupleTankParameters) -> None:
        self._p = p
        outlets = np.array([p.outlet_1, p.outlet_2, p.outlet_3, p.outlet_4])
        # All that an upper tank gets passes through the tank below it too.
        shares = [
            [p.valve_1, 1 - p.valve_2],
            [1 - p.valve_1, p.valve_2],
            [0, 1 - p.valve_2],
            [1 - p.valve_1, 0],
        ]
        flows = np.array(shares) * [p.pump_gain_1, p.pump_gain_2]
        self.roots_per_volt = flows / (outlets[:, None] * np.sqrt(2 * p.gravity))
        self.volts_per_root = np.linalg.inv(self.roots_per_volt[:2])
        # The polygon is where sides @ voltages ≤ ends.
        bounded = np.vstack([self.roots_per_volt, np.eye(2)])
        high = [np.sqrt(p.level_max)] * 4 + [p.max_voltage] * 2
        low = [np.sqrt(p.level_min)] * 4 + [0.0] * 2
        self._sides, self._ends = np.vstack([bounded, -bounded]), np.append(high, np.negative(low))
        self._centre = self._polygon_centre()

    def levels(self, voltages: Array) -> Array:
        return _product(self.roots_per_volt, voltages) ** 2

    def voltages(self, lower_levels: Array) -> Array:
        """The voltages that hold levels 1 and 2, even if they are beyond the pumps' range."""
        return _product(self.volts_per_root, np.sqrt(np.maximum(lower_levels, 0)))

    def upper_levels(self, lower_levels: Array) -> Array:
        """Levels 3 and 4 that go with any levels 1 and 2, kept within reach and the limits."""
        p = self._p
        voltages = self.voltages(lower_levels).clip(0, p.max_voltage)
        return self.levels(voltages)[2:].clip(p.level_min, p.level_max)

    def near(self, lower_levels: Array) -> Point:
        """The steady state with these levels 1 and 2, drawn inwards if it is out of reach."""
        away = (self.voltages(lower_levels).T - self._centre).T
        room = _REACH * (self._ends - self._sides @ self._centre)
        used = _product(self._sides / np.maximum(room, 1e-12)[:, None], away).max(axis=0)
        voltages = ((away / np.maximum(used, 1)).T + self._centre).T
        return Point(self.levels(voltages), voltages)

    def _polygon_centre(self) -> Array:
        pairs = np.array(list(combinations(range(len(self._ends)), 2)))
        pairs = pairs[np.abs(np.linalg.det(self._sides[pairs])) > 1e-14]
        crossings = np.linalg.solve(self._sides[pairs], self._ends[pairs][..., None])[..., 0]
        corners = crossings[(crossings @ self._sides.T <= self._ends + 1e-9).all(axis=1)]
        if not len(corners):
            p = self._p
            raise InputError(
                f"No voltages up to {p.max_voltage:g} V hold all four levels between "
                f"{p.level_min:g} and {p.level_max:g} cm, so there is no set point to give. "
                "Widen the limits, or change the pumps, valves or outlets."
            )
        return corners.mean(axis=0)


@lru_cache(maxsize=32)
def steady_states(p: QuadrupleTankParameters) -> SteadyStates:
    return SteadyStates(p)


def rig(p: QuadrupleTankParameters) -> QuadrupleTankParameters:
    """The parameters with those of the episode and the cost put back to their defaults."""
    return replace(p, **{name: getattr(_JOHANSSON, name) for name in _NOT_OF_THE_RIG})


def is_published(p: QuadrupleTankParameters) -> bool:
    """Whether this is Johansson's own rig, at either of his settings."""
    return rig(p) in _PUBLISHED_POINTS


def level_scale(p: QuadrupleTankParameters) -> float:
    """The factor on the published levels, so that they suit tanks of any size."""
    return p.level_max / _JOHANSSON.level_max


def operating_point(p: QuadrupleTankParameters) -> Point:
    """Johansson's measured point, which is nearly at rest. On another rig, a steady state."""
    if is_published(p):
        return Point(*map(np.array, _PUBLISHED_POINTS[rig(p)]))
    return steady_states(p).near(level_scale(p) * operating_point(_JOHANSSON).levels[:2])


def time_constants(p: QuadrupleTankParameters) -> Array:
    """Each tank's time constant, in seconds, at the operating point."""
    ratios = np.array([getattr(p, f"area_{i}") / getattr(p, f"outlet_{i}") for i in (1, 2, 3, 4)])
    return ratios * np.sqrt(2 * operating_point(p).levels / p.gravity)


def _product(matrix: Array, pair: Array) -> Array:
    """`matrix @ pair`. Unlike BLAS, it rounds the same way whatever the size of the batch."""
    return np.multiply.outer(matrix[:, 0], pair[0]) + np.multiply.outer(matrix[:, 1], pair[1])
