"""The secondary settler of Takács et al. (1991): ten layers from the top, in which nothing reacts.

Solubles move with the water. Solids move with it and sink through it.
"""

from collections.abc import Sequence

from water_envs import Values, ops
from water_envs.bsm1.kinetics import PARTICULATES, TRACE, suspended_solids

AREA = 1500.0  # m²
LAYERS, LAYER_HEIGHT = 10, 0.4  # m
LAYER_VOLUME = AREA * LAYER_HEIGHT  # m³
FEED = 4
"""The index of the layer that is fed, which is the fifth."""

_VESILIND_VELOCITY, _FASTEST = 474.0, 250.0  # m/d
_HINDERED, _FLOCCULENT = 0.000576, 0.00286  # m³/g
_UNSETTLEABLE = 0.00228  # Of the feed's solids.
_BLANKET = 3000.0  # g/m³


def settling_velocity(solids: ops.Scalar, feed_solids: ops.Scalar) -> ops.Scalar:
    """The double-exponential velocity, m/d."""
    settleable = solids - _UNSETTLEABLE * feed_solids
    shape = ops.exp(-_HINDERED * settleable) - ops.exp(-_FLOCCULENT * settleable)
    return ops.clip(_VESILIND_VELOCITY * shape, 0, _FASTEST)


def settling_fluxes(solids: Sequence[ops.Scalar], feed_solids: ops.Scalar) -> list[ops.Scalar]:
    """The solids that sink from each layer into the next, g/(m²·d)."""
    free = [settling_velocity(layer, feed_solids) * layer for layer in solids]
    # Above the feed, only a sludge blanket hinders. A `where` would double the gradient's length.
    unhindered = [j < FEED and solids[j + 1] <= _BLANKET for j in range(LAYERS - 1)]
    return [
        ops.minimum(free[j], free[j + 1] + clear * free[j]) for j, clear in enumerate(unhindered)
    ]


def outlet(layer: Values, feed: Values) -> Values:
    """What leaves a layer. Its solids have the proportions of the feed's."""
    thickening = layer.tss / (suspended_solids(feed) + TRACE)
    return Values(layer, **{name: thickening * feed[name] for name in PARTICULATES})
