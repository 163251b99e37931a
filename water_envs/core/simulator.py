"""Episodes of one task, run in lockstep. One environment is a batch of one row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import isfinite
from typing import Any, NoReturn

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from water_envs.core.task.task import Task
from water_envs.core.trace.engines import aligned_zeros, engine_for
from water_envs.core.trace.kernel import OBSERVATION_BOUND, Kernel, error_of
from water_envs.core.trace.step import coefficients, in_order, map_varying, varying
from water_envs.errors import InputError, refuse_unknown
from water_envs.plant.base import Plant
from water_envs.plant.draws import Keys, Series
from water_envs.plant.scenario import PerRow, values_at
from water_envs.plant.signals import Array, Values

BLOCK_VALUES = 2**16
"""Series are worked out in blocks of about this many values, which stay in the cache."""
MOST_ROWS = 2**18
MOST_BATCH_STEPS = 10**10
MOST_FORECASTS = 12_000_000
"""Forecasts are held for whole episodes, in up to about 150 bytes each."""


@dataclass(frozen=True)
class Truth:
    """All there is to know of one episode: what only the oracle and the metrics may see."""

    state: Array
    action: Array
    coefficients: Values
    disturbances: Array
    """One row for each step, and one for the step after the last."""


def check_size(plant: Plant, rows: int) -> None:
    """Refuse a batch that would take gigabytes, before any of it is made."""
    steps = plant.parameters.steps
    most = min(MOST_ROWS, MOST_BATCH_STEPS // steps)
    if plant.previews:
        forecasts = steps if plant.forecasted else -(-steps // plant.preview_interval)
        most = min(most, MOST_FORECASTS // forecasts)
    if rows > most:
        raise InputError(
            f"With episodes of {steps:,} steps, num_envs can be at most {most:,} for this plant, "
            f"not {rows:,}. Run several smaller batches in turn."
        )


def _lean(values: Array) -> Any:
    """For a single row, a flat memoryview, which is sliced and copied in a third of the time."""
    return values[:, 0].data if values.shape[1] == 1 else values


class Simulator:
    """After `reset` or `step`, `observation()` and `info` hold the result."""

    def __init__(self, task: Task, rows: int, reports_limits: bool = False) -> None:
        check_size(task.plant, rows)
        self.task = task
        self.reports_limits = reports_limits
        """Whether `limits` holds the penalty and the margins, from the next reset on."""
        self.rows = rows
        self.steps: int = task.plant.parameters.steps
        self.steps_left = 0
        self.started = False
        self._layout: object = None
        self._cursor = self._tape_end = 0
        self._nominal = coefficients(task.plant)

    def reset(self, keys: Keys, state: Mapping[str, float]) -> None:
        self.started, self.steps_left = False, 0
        self._begin(keys, state)
        self._load(0)
        self._window[:] = self._tape[: len(self._window)]
        self._start()
        if not isfinite(np.vdot(self._alarm, self._alarm)):
            self._check(self._kernel.check_start, 0)
        self._into_carry[:] = self._next_carry
        self.steps_left = self.steps
        self.started = True

    def step(self, actions: Array) -> None:
        """Take a step. The caller has checked the actions, and that the episode has steps left."""
        if self._cursor == self._tape_end:
            self._load(self.steps - self.steps_left)
        cursor, width = self._cursor, self._width
        self._window[:] = self._tape[cursor : cursor + 2 * width]
        self._actions[...] = actions
        self._step()
        alarm = self._alarm
        if not isfinite(alarm[0] if self.rows == 1 else np.vdot(alarm, alarm)):
            self._check(self._kernel.check_step, self.steps - self.steps_left + 1)
        self._into_carry[:] = self._next_carry
        self._cursor = cursor + width
        self.steps_left -= 1
        if not self.steps_left and self.terminates:
            self._settle()
            self._require_finite(["terminal cost"], self.terminal_cost, self.steps)
            self.info[-2] += self.terminal_cost[0]

    def observation(self) -> NDArray[np.float32]:
        """A new array of shape (rows, observations)."""
        if not self._runs:
            return self._live.astype(np.float32, order="C")
        period = (self.steps - self.steps_left) // self.task.plant.preview_interval
        if period != self._period:
            self._show_previews(period)
        for shown, live in self._runs:
            shown[...] = live
        return self._shown.copy()

    def truth(self, row: int = 0) -> Truth:
        state, action = np.split(self._first_carry[:, row], [len(self.task.plant.states)])
        own = map_varying(self._coefficients, lambda values: float(values[row]))
        disturbances = np.empty((self.steps + 1, len(self.task.plant.disturbances)))
        for i, values in enumerate(self.true_disturbances()):
            disturbances[:, i] = values[:, row]
        return Truth(state, action, own, disturbances)

    def true_disturbances(self) -> Iterator[Array]:
        """Each disturbance in turn, of shape (steps + 1, rows)."""
        steps = np.arange(self.steps + 1)[:, None]
        for name in self.task.plant.disturbances.names:
            values = values_at(self._episode.disturbances[name], steps)
            yield np.broadcast_to(values, (len(steps), self.rows))

    def drawn(self, row: int) -> tuple[str, dict[str, float]]:
        """The name of a row's scenario, and its true parameters."""
        member = self.task.members[self.task.choice(self._keys)[row]]
        true = {name: self._coefficients[name] for name in self.task.plant.parameters.as_dict()}
        return member.name, {n: float(v[row]) if np.ndim(v) else v for n, v in true.items()}

    def _check(self, function: ca.Function, step: int) -> None:
        """Find out what set off the alarm, and raise unless it was harmless."""
        if function.name() not in self._checks:
            values = aligned_zeros(function.numel_out(), self.rows)
            run = engine_for(self.rows, function)
            self._checks[function.name()] = run, run.bind(function, self._inputs, values), values
        _, check, values = self._checks[function.name()]
        check()
        self._require_finite(self._kernel.checked_names, values, step)

    def _require_finite(self, names: Sequence[str], values: Array, step: int) -> None:
        if not np.isfinite(values).all():
            i, row = np.argwhere(~np.isfinite(values))[0]
            self._stop(
                names[i],
                values[i, row],
                step,
                row,
                "The plant's equations met something undefined there, such as the logarithm of a "
                "negative number or a division by zero, or they diverged. Keep such arguments in "
                "range with ops.maximum or ops.where, or shorten the step.",
            )

    def _require_given(self, names: Sequence[str], values: Any, steps: Sequence[int]) -> None:
        """Refuse what a scenario gave, of shape (names, steps, rows), unless it is finite."""
        for name, own in zip(names, values, strict=True):
            if name in self.task.plant.signals.names and not np.isfinite(own).all():
                k, row = np.argwhere(~np.isfinite(own))[0]
                remedy = "The scenario gave that value. Only a sensor's error may be NaN."
                self._stop(name, own[k, row], steps[k], row, remedy)

    def _stop(self, name: str, value: float, step: int, row: int, remedy: str) -> NoReturn:
        """The episode cannot go on."""
        self.started, self.steps_left = False, 0
        what = "NaN" if np.isnan(value) else "infinite"
        when = f"in step {step}" if step else "at the start (step 0)"
        where = f" of row {row}" if self.rows > 1 else ""
        plant = type(self.task.plant).__name__
        raise InputError(f"In {plant}, {name!r} is {what} {when}{where}. {remedy}")

    def _begin(self, keys: Keys, state: Mapping[str, float]) -> None:
        plant = self.task.plant
        self._keys, self._chosen_state = keys, dict(state)
        self._episode = episode = self.task.draw(keys, state)
        refuse_unknown("observation", episode.errors, plant.observations.names[:-1])
        for name in episode.errors.keys() & plant.previews.names:
            raise InputError(
                f"{name!r} is a preview, so put its error in its series, not in `errors`."
            )
        in_order(episode.disturbances, plant.disturbances, "disturbance")
        self._previews = in_order(episode.previews, plant.previews, "preview")
        self._channels: dict[str, Series | PerRow] = {
            **episode.disturbances,
            **{error_of(name): error for name, error in episode.errors.items()},
        }
        drawn = {n: np.full(self.rows, v, dtype=float) for n, v in episode.parameters.items()}
        self._coefficients = coefficients(plant, drawn) if drawn else self._nominal
        kinds = [(name, callable(value)) for name, value in self._channels.items()]
        layout = (kinds, list(drawn), self.reports_limits)
        if layout != self._layout:
            self._compile()
            self._layout = layout

        start = in_order(episode.state, plant.states, "state")
        start += in_order(episode.action, plant.actions, "action")
        constants = [self._channels[name] for name in self._kernel.constants]
        constants += varying(self._coefficients)
        first_carry = self._carry[: len(start)]
        for target, values in ((first_carry, start), (self._constants, constants)):
            for row, value in zip(target, values, strict=True):
                row[...] = value
        if not isfinite(np.vdot(self._constants, self._constants)):
            self._check_constants()
        self._first_carry = first_carry.copy()
        self._period, self._periods = -1, range(0)

    def _check_constants(self) -> None:
        names = self._kernel.constants
        self._require_given(names, self._constants[: len(names), None], [0])
        for name, coefficient in self._coefficients.items():
            for values in varying(Values({name: coefficient})):
                if np.isnan(values).any():
                    remedy = "Check the parameters that were drawn, and the plant's `prepare`."
                    self._stop(name, np.nan, 0, int(np.isnan(values).argmax()), remedy)

    def _compile(self) -> None:
        plant = self.task.plant
        self._kernel = kernel = Kernel(
            plant, self._channels, self._coefficients, self.reports_limits
        )
        self._checks: dict[str, Any] = {}
        functions = [f for f in (kernel.start, kernel.step, kernel.settle) if f is not None]
        self._engine = engine = engine_for(self.rows, *functions)
        self._inputs = inputs = aligned_zeros(kernel.step.numel_in(), self.rows)
        self._outputs = outputs = aligned_zeros(kernel.step.numel_out(), self.rows)
        self._start = engine.bind(kernel.start, inputs, outputs)
        self._step = engine.bind(kernel.step, inputs, outputs)
        self.terminal_cost = np.zeros((1, self.rows))
        self.terminates = kernel.settle is not None
        if kernel.settle is not None:
            self._settle = engine.bind(kernel.settle, inputs, self.terminal_cost)

        self._actions = inputs[kernel.action_in].T
        self._carry, self._constants = inputs[kernel.carry_in], inputs[kernel.constants_in]
        self._into_carry, self._next_carry = _lean(self._carry), _lean(outputs[kernel.carry_out])
        self._window = _lean(inputs[kernel.window_in])
        self._width = len(self._window) // 2
        self._live = outputs[kernel.observation_out].T
        self.info_names, self.info = kernel.info_names, outputs[kernel.info_out]
        self.first_info: Any = self.info[:, 0].data
        self.limits = outputs[kernel.limits_out]
        self._alarm: Any = outputs[-1].data if self.rows == 1 else outputs[-1]
        self._runs: list[tuple[NDArray[np.float32], Array]] = []
        if plant.previews:
            self._lay_out_previews()

    def _lay_out_previews(self) -> None:
        """Previews stay in place between their updates, and the rest is copied in around them."""
        plant = self.task.plant
        self._shown = np.zeros((self.rows, len(plant.observations)), dtype=np.float32)
        self._preview_runs: list[tuple[NDArray[np.float32], slice]] = []
        self._preview_order = [
            plant.previews.index(name) for name in plant.observed if name in plant.previews.names
        ]
        position, taken = 0, {True: 0, False: 0}
        for preview, run in groupby(n in plant.previews.names for n in plant.observations.names):
            size = len(list(run))
            shown = self._shown[:, position : position + size]
            source = slice(taken[preview], taken[preview] + size)
            if preview:
                self._preview_runs.append((shown, source))
            else:
                self._runs.append((shown, self._live[:, source]))
            position, taken[preview] = position + size, source.stop

    def _load(self, first: int) -> None:
        """Put the series for the next block of steps on the tape."""
        last = min(self.steps, first + max(1, BLOCK_VALUES // self.rows))
        steps = np.arange(first, last + 1)[:, None]
        tape = np.empty((len(steps), self._width, self.rows))
        tape[:, 0] = steps
        for i, name in enumerate(self._kernel.series, start=1):
            tape[:, i] = values_at(self._channels[name], steps)
        if not isfinite(np.vdot(tape, tape)):
            given = tape[:, 1:].transpose(1, 0, 2)
            self._require_given(self._kernel.series, given, range(first + 1, last + 2))
        self._tape = _lean(tape.reshape(-1, self.rows))
        self._cursor, self._tape_end = 0, (last - first) * self._width

    def _show_previews(self, period: int) -> None:
        plant = self.task.plant
        if period not in self._periods:
            count = max(1, BLOCK_VALUES // (self.rows * len(self._preview_order)))
            end = self.steps // plant.preview_interval + 1
            self._periods = range(period, min(end, period + count))
            steps = np.array(self._periods)[:, None] * plant.preview_interval
            block = np.empty((len(self._preview_order), len(steps), self.rows), dtype=np.float32)
            for values, i in zip(block, self._preview_order, strict=True):
                physical = self._previews[i](steps)
                values[...] = (physical - plant.previews.centre[i]) / plant.previews.half_range[i]
            if not isfinite(np.vdot(block, block)):
                names = [plant.previews.names[i] for i in self._preview_order]
                self._require_given(names, block, steps[:, 0].tolist())
            self._preview_block = block.clip(-OBSERVATION_BOUND, OBSERVATION_BOUND, out=block)
        for shown, source in self._preview_runs:
            shown[...] = self._preview_block[source, period - self._periods.start].T
        self._period = period

    def __getstate__(self) -> dict[str, Any]:
        """Buffers and series cannot be pickled. A copy draws the same episodes from their keys."""
        state: dict[str, Any] = {"task": self.task, "rows": self.rows}
        state["reports_limits"] = self.reports_limits
        if self.started:
            arrays = (self._carry.copy(), self._outputs[:-1].copy(), self.terminal_cost.copy())
            state["progress"] = (self._keys, self._chosen_state, self.steps_left, arrays)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        Simulator.__init__(self, state["task"], state["rows"], state["reports_limits"])
        if "progress" in state:
            keys, chosen_state, steps_left, arrays = state["progress"]
            self.reset(keys, chosen_state)
            self.steps_left = steps_left
            self._carry[...], shown, self.terminal_cost[...] = arrays
            self._outputs[: len(shown)] = shown
            self._load(self.steps - steps_left)
