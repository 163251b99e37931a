"""A classical controller plus an agent's offsets, traced so that a step takes microseconds.

The controller's NumPy law runs once, on symbols. The environments' engine runs the trace.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from baselines.controller import Controller, in_physical_units
from baselines.pid.windup import note_requests
from baselines.symbols import Symbols
from water_envs import Signals, Values
from water_envs.core.trace.engine import Engine
from water_envs.core.trace.step import column
from water_envs.memory import remembers


class OffsetController(Controller):
    """A controller that takes an agent's offsets ahead of its inner loops, not on its output."""

    @property
    @abstractmethod
    def offset_signals(self) -> Signals:
        """The quantities inside the controller to which an agent may add an offset."""

    @abstractmethod
    def act_with_offsets(
        self, observed: Values, memory: Values, offsets: Values
    ) -> Mapping[str, ArrayLike]:
        """As `act`, with an offset on each of `offset_signals`, in its unit."""

    def act(self, observed: Values, memory: Values) -> Mapping[str, ArrayLike]:
        return self.act_with_offsets(
            observed, memory, Values(dict.fromkeys(self.offset_signals.names, 0.0))
        )


def offset_signals_of(controller: Controller) -> Signals:
    """The signals that an agent may offset: a controller's own choice, or else the actions."""
    return (
        controller.offset_signals
        if isinstance(controller, OffsetController)
        else controller.plant.actions
    )


@remembers(memory="_memory", starting="_starting")
class OffsetLaw:
    """Gives scaled actions from scaled observations, and offsets as shares of their ranges.

    Raises TypeError for a law that uses more of NumPy than can be traced.
    """

    def __init__(self, controller: Controller) -> None:
        self._controller, plant = controller, controller.plant
        started = self._start(np.zeros((1, len(plant.observations))))
        self._remembered = list(started)
        signals = offset_signals_of(controller)
        seen, shares, kept = (
            ca.SX.sym("z", len(group)) for group in (plant.observations, signals, self._remembered)
        )
        physical = seen * plant.observations.half_range + plant.observations.centre
        observed = _named(plant.observations.names, physical)
        offsets = _named(signals.names, shares * 2 * signals.half_range)
        memory = _named(self._remembered, kept)
        for name, value in started.items():
            if np.asarray(value).dtype == bool:
                memory[name] = Symbols(memory[name].cells, bool)
        if isinstance(controller, OffsetController):
            asked = controller.act_with_offsets(observed, memory, offsets)
        else:
            own = controller.act(observed, memory)
            asked = {
                a.name: np.clip(own[a.name], a.low, a.high) + offsets[a.name] for a in plant.actions
            }
            note_requests(plant, asked, observed, memory)  # The offsets are no override.
        actions = column(_plain(asked[name]) for name in plant.actions.names)
        scaled = Symbols.of((actions - plant.actions.centre) / plant.actions.half_range)
        following = (_plain(memory[name]) for name in self._remembered)
        results = column([*following, scaled.clip(-1, 1).column()])
        read = [i for i in range(seen.numel()) if ca.depends_on(results, seen[i])]
        given = column([kept, shares, *(seen[i] for i in read)])
        self._function = ca.Function("offset_law", [given], [ca.densify(ca.cse(results))])
        self._read = np.array(read, dtype=np.intp)
        self._inputs = np.zeros((0, 0))
        self._run: Callable[[], None] | None = None
        self._memory: Any = None
        """The controller's memory, with a column for each row of the batch."""
        self._starting = np.zeros(0, dtype=bool)

    def __call__(self, batch: NDArray[Any], shares: NDArray[Any]) -> NDArray[np.float32]:
        if isinstance(batch, Symbols):
            return self._on_symbols(batch, shares)
        kept = len(self._remembered)
        if self._run is None or self._inputs.shape[1] != len(batch):
            self._inputs = np.zeros((self._function.numel_in(), len(batch)))
            self._outputs = np.zeros((self._function.numel_out(), len(batch)))
            self._run = Engine(self._function, len(batch)).bind(self._inputs, self._outputs)
        if len(self._starting) == len(batch):
            self._inputs[:kept] = self._memory
        else:
            self._starting = np.ones(len(batch), dtype=bool)
        starting = self._starting | (batch[:, -1] == 0)
        if np.count_nonzero(starting):
            for row, values in zip(self._inputs, self._start(batch).values(), strict=False):
                np.copyto(row, values, where=starting)
            self._starting[...] = False
        first_seen = kept + shares.shape[1]
        self._inputs[kept:first_seen] = shares.T
        self._inputs[first_seen:] = batch.take(self._read, axis=1).T
        self._run()
        self._memory = self._outputs[:kept]
        return self._outputs[kept:].T.astype(np.float32)

    def _on_symbols(self, batch: Any, shares: Any) -> Any:
        """One row's step, as part of the trace of a whole agent."""
        if self._memory is None:
            self._memory = Symbols.of(column(map(_plain, self._start(batch).values())))
        given: Any = np.concatenate([self._memory, shares[0], batch[0, self._read]])
        results = Symbols.of(self._function(given.column()))
        self._memory = results[: len(self._remembered)]
        return results[None, len(self._remembered) :]

    @property
    def memory_names(self) -> list[str]:
        """What each row of the memory holds."""
        return self._remembered

    def forget(self, rows: Any) -> None:
        """Start the given rows afresh at the next call, or with None all."""
        if rows is None:
            self._memory, self._starting = None, np.zeros(0, dtype=bool)
        elif len(self._starting):
            self._starting[rows] = True

    def _start(self, batch: NDArray[Any]) -> Mapping[str, ArrayLike]:
        return self._controller.start(in_physical_units(self._controller.plant, batch))

    def __getstate__(self) -> dict[str, Any]:
        """Buffers cannot be pickled, so a copy binds its own."""
        return {**self.__dict__, "_run": None}


def _plain(value: Any) -> ca.SX:
    if np.size(value) != 1:
        raise TypeError("each action, and each item of the memory, must be one value")
    return Symbols.of(value).column()


def _named(names: Any, symbols: ca.SX) -> Values:
    return Values({name: Symbols.of(symbols[i]) for i, name in enumerate(names)})
