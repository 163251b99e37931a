"""Running long equations in Python once, and replaying their symbolic trace after that."""

import functools
from collections.abc import Callable

import casadi as ca

from water_envs.plant.signals import Values


def traced_once(equations: Callable[..., Values]) -> Callable[..., Values]:
    """Decorate a pure function from `Values` of scalars to `Values`, which has no `ops.excess`."""

    @functools.cache
    def trace(*names: tuple[str, ...]) -> tuple[ca.Function, list[str]]:
        symbols = [Values({name: ca.SX.sym(name) for name in group}) for group in names]
        results = equations(*symbols)
        inputs = [symbol for group in symbols for symbol in group.values()]
        return ca.Function("once", inputs, [*results.values()], {"cse": True}), [*results]

    @functools.wraps(equations)
    def replayed(*groups: Values) -> Values:
        function, names = trace(*map(tuple, groups))
        results = function.call([ca.SX(value) for group in groups for value in group.values()])
        return Values(zip(names, results, strict=True))

    return replayed
