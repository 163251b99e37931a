"""Flow and mixing between the zones. They are linear and stiff, so a step is solved exactly."""

from typing import Any

import numpy as np

from water_envs.plant.signals import Array

INLETS = 3
ZONES = INLETS + 1

# Each measured zone exchanges with the mixing zone, which is the last.
_LINKS = np.array([[-1, 0, 0, 1], [0, -1, 0, 1], [0, 0, -1, 1], [1, 1, 1, -3]], dtype=float)
_HAS_INLET = np.diag([1.0, 1.0, 1.0, 0.0])


def dilution_rate(p: Any) -> Any:
    """The share of a measured zone that its inlet replaces, 1/s."""
    return p.inlet_flow * ZONES / p.volume


def exact_step(p: Any) -> tuple[Array, Array]:
    """exp(A·step) and its integral over the step, for conductivities that follow C' = A·C.

    Any parameter may be an array of rows. The results have shape (zones, zones), then any rows.
    """
    flows = (p.exchange_1, p.exchange_2, p.exchange_3, p.mixing_flow)
    per_second = np.stack(np.broadcast_arrays(*(flow * ZONES / p.volume for flow in flows)), -1)
    # A = diag(per_second)·links − dilution is not symmetric, but this scaling of it is.
    root = np.sqrt(per_second)[..., None]
    dilution = np.multiply.outer(dilution_rate(p), _HAS_INLET)
    exponents, modes = np.linalg.eigh(root * _LINKS * root.mT - dilution)
    from_modes, to_modes = modes * root, (modes / root).mT
    change = np.expm1(exponents * np.expand_dims(p.step, -1))

    def with_modes_times(factors: Array) -> Array:
        matrices = (from_modes * factors[..., None, :]) @ to_modes
        return matrices if matrices.ndim == 2 else matrices.transpose(1, 2, 0)

    return with_modes_times(1 + change), with_modes_times(change / exponents)
