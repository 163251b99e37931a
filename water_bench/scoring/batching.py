"""Running a user's `Controller` on a batch, only in ways that give each episode's own result.

The controller's signals are `PerEpisode` values, which allow nothing but element-wise arithmetic.
It cannot branch on one, so it runs the same lines in every episode. If it also kept nothing outside
its memory in one episode alone, it treats each episode of a batch as it would alone.
"""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from baselines import Controller
from water_bench.state.outside_variables import OutsideVariables
from water_bench.state.snapshot import capture, is_unchanged
from water_envs import Values

_BROADCASTING = (np.where, np.clip, np.isclose)
_ON_THE_FIRST_ARGUMENT = (
    np.interp, np.round, np.around, np.nan_to_num, np.copy, np.zeros_like, np.ones_like,
    np.full_like,
)  # fmt: skip
_OF_THE_BASE = ("plant", "_memory", "_rows", "_turn")


class NotElementWise(BaseException):
    """A law did what could mix episodes. Its own `except Exception` must not hide that."""


def _refuse(*_: object, **__: object) -> NoReturn:
    raise NotElementWise


class PerEpisode(NDArrayOperatorsMixin):
    """An array with one value for each episode, which no operation can mix with another's."""

    def __init__(self, values: Any) -> None:
        self._values = values

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.pop("out", ())
        if method != "__call__" or ufunc.signature or ufunc.nout > 1 or options:
            _refuse()
        if not out:
            return PerEpisode(ufunc(*map(_operand, inputs)))
        if not isinstance(out[0], PerEpisode):
            _refuse()
        ufunc(*map(_operand, inputs), out=out[0]._values)
        return out[0]

    def __array_function__(self, function: Any, _: Any, given: Any, options: Any) -> Any:
        first, *others = given or _refuse()
        if {"out", "shape", "copy"} & set(options):
            _refuse()
        if function in _BROADCASTING and len(given) + len(options) == 3 - (function is np.isclose):
            named = {name: _operand(value) for name, value in options.items()}
            return PerEpisode(function(*map(_operand, given), **named))
        if function is np.full_like:
            others = list(map(_operand, others))
        if function not in _ON_THE_FIRST_ARGUMENT or not isinstance(first, PerEpisode):
            _refuse()
        if any(isinstance(each, PerEpisode) for each in (*others, *options.values())):
            _refuse()
        return PerEpisode(function(first._values, *others, **options))

    def clip(self, min: Any = None, max: Any = None) -> Any:  # As NumPy names them.
        return np.clip(self, min, max)

    def copy(self) -> "PerEpisode":
        return PerEpisode(self._values.copy())

    def astype(self, dtype: Any) -> "PerEpisode":
        return PerEpisode(self._values.astype(dtype))

    __array__ = __bool__ = __float__ = __int__ = __index__ = __len__ = __iter__ = _refuse
    __getitem__ = __setitem__ = __getattr__ = __repr__ = __round__ = _refuse


def _operand(value: Any) -> Any:
    """Any other array would be laid across the episodes."""
    if isinstance(value, PerEpisode):
        return value._values
    return value if np.shape(value) in ((), (1,)) else _refuse()


class OnBatch(Controller):
    """A user's controller on a batch. It raises `NotElementWise` sooner than mix the episodes."""

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller.plant)
        self._controller = controller
        self._guarded_memory: Values | None = None

    def start(self, observed: Values) -> Mapping[str, Any]:
        self._guarded_memory = None
        return {n: _operand(v) for n, v in self._controller.start(_guarded(observed)).items()}

    def act(self, observed: Values, memory: Values) -> Mapping[str, Any]:
        if self._guarded_memory is None:
            self._guarded_memory = _guarded(memory)
        asked = self._controller.act(_guarded(observed), self._guarded_memory)
        return {name: _operand(value) for name, value in asked.items()}


def _guarded(values: Values) -> Values:
    return Values({
        name: PerEpisode(each) if np.ndim(each) == 1 else _refuse() for name, each in values.items()
    })  # fmt: skip


def is_plain_controller(policy: Any) -> bool:
    """Whether a policy is a `Controller` that leaves all but `start` and `act` to its base."""
    return isinstance(policy, Controller) and all(
        getattr(type(policy), name) is getattr(Controller, name)
        for name in ("predict", "_clear", "_decide")
    )


def watch_outside_memory(controller: Controller) -> Callable[[], bool]:
    """A test of whether a controller has since changed anything besides its memory."""

    def attributes() -> Any:
        own = {name: x for name, x in vars(controller).items() if name not in _OF_THE_BASE}
        return capture(own, whole=True, apart={id(controller)})

    variables = OutsideVariables(controller, apart={id(controller)})
    own, shared = attributes(), variables.copies()
    return lambda: not is_unchanged(attributes(), own) or bool(variables.changed_since(shared))
