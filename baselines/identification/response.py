"""What a model does when its inputs are held: where it rests, how soon, and with what gains."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from baselines.identification.limits import Limit, bounds
from baselines.identification.model import Model
from baselines.identification.record import Record, runs
from baselines.identification.slopes import noise
from water_envs.plant.signals import Array

_FOR_EVER_IN_LOGS = 1000
_LOST_IN_RANGES = 100
_STILL = 0.02  # of a signal's range
_FAR = 0.15  # of a state's range
_LONGEST_RESTS = 10
_FEWEST_ROWS_AT_REST = 3


@dataclass(frozen=True)
class Response:
    """A point of rest, and the response to small changes around it, in the log's units.

    Attributes:
        inputs: The values at which the inputs are held.
        rest: Where each state comes to rest, or None if the model never rests.
        gains: For each state, how far its rest moves for one unit of each input.
        time_constants: Those of the model as a whole, the longest first.
    """

    inputs: dict[str, float]
    rest: dict[str, float] | None
    gains: dict[str, dict[str, float]]
    time_constants: tuple[float, ...]


def jacobian(model: Model, at: Array) -> Array:
    """The derivatives of the rates (rows) by the states and the inputs (columns)."""
    z, count = ca.SX.sym("z", len(at)), len(model.states)
    rates = model.rates()(z[:count], z[count:, 0])
    return np.array(ca.Function("slopes", [z], [ca.jacobian(rates, z)])(at))


class HeldInputs:
    """A model whose inputs are held at values that its log had."""

    def __init__(self, model: Model, log: Record, limits: Sequence[Limit]) -> None:
        self._model, self._rates = model, model.rates()
        self._log = log[log.complete_rows()]
        self._ranges = np.ptp(self._log.x, axis=0)
        self._for_ever = _FOR_EVER_IN_LOGS * float(np.ptp(log.time))
        low, self._high = bounds(limits, model.states)
        # A level that drains through its root stops when the tank is empty.
        drains = [f"sqrt({name})" in rate for name, rate in model.coefficients.items()]
        self._low = np.where(drains, np.maximum(low, 0), low)

    def responses(self) -> tuple[Response, ...]:
        """At the log's first inputs and, if the gains differ there, at its mean inputs."""
        log = self._log
        first = self._response(log.x[0], log.u[0])
        usual = self._response(log.x.mean(axis=0), log.u.mean(axis=0))
        same = len(first.time_constants) == len(usual.time_constants) and np.allclose(
            first.time_constants, usual.time_constants, rtol=1e-3, atol=0
        )
        return (first,) if same else (first, usual)

    def drift(self) -> str | None:
        """In words, how the model fails to rest, or to rest where the log did."""
        log = self._log
        for row in dict.fromkeys([0, *log.u.argmin(axis=0), *log.u.argmax(axis=0)]):
            if self._response(log.x[row], log.u[row]).rest is None:
                return (
                    f"The model has no point of rest{self._held(log.u[row])}: it drifts for ever."
                )
        late = log.delayed(self._model.delays, hold_first=True)
        for start, end in self._still_inputs(late):
            # At its start a log may rest until an input acts, and later only once it has settled.
            rows = slice((start + end) // 2 if start else 0, end)
            x, u = log.x[rows].mean(axis=0), late.u[rows].mean(axis=0)
            response = self._response(x, u)
            if response.rest is None or not response.time_constants:
                continue
            if start and log.time[end - 1] - log.time[start] < 2 * response.time_constants[0]:
                continue
            to_go = self._speed(rows) * response.time_constants[0]
            off = np.abs(list(response.rest.values()) - x) / self._ranges
            if to_go < 2 * _FAR and off.max() > _FAR + to_go:
                name, logged = log.states[np.argmax(off)], x[np.argmax(off)]
                return (
                    f"The model rests far from where the log did{self._held(u)}: {name} at "
                    f"{response.rest[name]:.4g}, and not at {logged:.4g}."
                )
        return None

    def _response(self, x: Array, u: Array) -> Response:
        model = self._model
        inputs = dict(zip(model.inputs, u.tolist(), strict=True))
        if (rest := self._rest(x, u)) is None:
            return Response(inputs, None, {}, ())
        margin = 1e-6 * self._ranges
        free = np.flatnonzero((self._low + margin < rest) & (rest < self._high - margin))
        slopes = jacobian(model, np.append(rest, u))[free]
        decays = np.sort(-np.linalg.eigvals(slopes[:, free]).real)
        if (decays * self._for_ever < 10).any():
            return Response(inputs, None, {}, ())  # In balance, but nothing brings it back.
        gains = -np.linalg.solve(slopes[:, free], slopes[:, len(x) :]) + 0.0
        return Response(
            inputs,
            dict(zip(model.states, np.where(abs(rest) < margin, 0, rest).tolist(), strict=True)),
            {
                model.states[i]: dict(zip(model.inputs, row.tolist(), strict=True))
                for i, row in zip(free, gains, strict=True)
            },
            tuple((1 / decays).tolist()),
        )

    def _rest(self, x: Array, u: Array) -> Array | None:
        """Where the states go from x, by implicit Euler steps that grow until nothing moves."""
        z = ca.SX.sym("x", len(x))
        linearised = ca.Function("at", [z], [self._rates(z, u), ca.jacobian(self._rates(z, u), z)])
        start, step = x, self._log.usual_step()
        while step < self._for_ever:
            rates, slopes = (each.full() for each in linearised(x))
            rates = rates.ravel()
            free = ~((x <= self._low) & (rates < 0) | (x >= self._high) & (rates > 0))
            change = np.zeros(len(x))
            implicit = np.eye(free.sum()) / step - slopes[free][:, free]
            change[free] = np.linalg.lstsq(implicit, rates[free])[0]
            x, step = np.clip(x + change, self._low, self._high), 1.2 * step
            if not (np.abs(x - start) < _LOST_IN_RANGES * self._ranges).all():
                return None
        return x if (np.abs(change) < _STILL * self._ranges).all() else None

    def _still_inputs(self, log: Record) -> list[tuple[int, int]]:
        """The first stretch of rows in which no input moves, and the longest ones."""
        allowed = _STILL * np.ptp(log.u, axis=0)
        still = (np.abs(np.diff(log.u, axis=0)) <= allowed).all(axis=1) & log.unbroken_steps()
        found = [
            (start, end + 1)
            for start, end in runs(still)
            if end - start >= _FEWEST_ROWS_AT_REST * (2 if start else 1)
            and (np.ptp(log.u[start:end], axis=0) <= 2 * allowed).all()
        ]
        return found[:1] + sorted(found[1:], key=lambda run: run[0] - run[1])[:_LONGEST_RESTS]

    def _speed(self, rows: slice) -> float:
        """The most that any state may be moving in these rows, in ranges for each unit of time."""
        time, x = self._log.time[rows], self._log.x[rows]
        slopes = np.polyfit(time - time.mean(), x, 1)[0]
        doubt = np.array([noise(column) for column in self._log.x.T]) / np.std(time) / len(x) ** 0.5
        return float(np.max((np.abs(slopes) + doubt) / self._ranges))

    def _held(self, u: Array) -> str:
        values = (f"{name} = {value:.4g}" for name, value in zip(self._log.inputs, u, strict=True))
        return f" with {', '.join(values)}" if len(u) else ""
