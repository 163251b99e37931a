"""The violation of a plant's limits in one step, and its penalty."""

from collections.abc import Iterable, Mapping, Sequence

from water_envs.core import ops
from water_envs.plant.limits import Limit, resolved
from water_envs.plant.signals import Scalar


def judge(
    limits: Sequence[Limit],
    values: Mapping[str, Scalar],
    c: Mapping[str, Scalar],
    backoffs: Iterable[Scalar] = (),
) -> tuple[list[Scalar], Scalar, Scalar]:
    """The margin to each bound (positive inside), the violation and the penalty.

    `backoffs` has a distance for each bound, in its signal's unit and in the margins' order. The
    violation and the penalty then begin that far inside the bound.
    """
    remaining = iter(backoffs)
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
        tightened = [distance + next(remaining, 0.0) for distance in beyond]
        outside = sum(map(ops.excess, reversed(tightened)))
        violation += outside
        charged = outside**2 if limit.squared else outside
        by_weight[limit.weight] = by_weight.get(limit.weight, 0.0) + charged
    return (
        margins,
        violation,
        sum(resolved(weight, c) * total for weight, total in by_weight.items()),
    )
