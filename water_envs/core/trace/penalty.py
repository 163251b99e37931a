"""The violation of a plant's limits in one step, and its penalty."""

from collections.abc import Mapping, Sequence

from water_envs.core import ops
from water_envs.plant.limits import Limit, resolved
from water_envs.plant.signals import Scalar


def judge(
    limits: Sequence[Limit], values: Mapping[str, Scalar], c: Mapping[str, Scalar]
) -> tuple[list[Scalar], Scalar, Scalar]:
    """The margin to each bound (positive inside), the violation and the penalty."""
    margins: list[Scalar] = []
    violation: Scalar = 0.0
    by_weight: dict[float | str, Scalar] = {}
    for limit in limits:
        value = values[limit.signal]
        beyond = [
            bound - value if side == "low" else value - bound
            for side, bound in limit.bounds(c).items()
        ]
        margins += [-distance for distance in beyond]
        outside = sum(map(ops.excess, reversed(beyond)))
        violation += outside
        charged = outside**2 if limit.squared else outside
        by_weight[limit.weight] = by_weight.get(limit.weight, 0.0) + charged
    return (
        margins,
        violation,
        sum(resolved(weight, c) * total for weight, total in by_weight.items()),
    )
