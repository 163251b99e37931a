"""Stepping a batch of episodes in lockstep. A single environment is a batch of one row."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from water_envs.core.episode_batch import EpisodeBatch, block_length, check_size
from water_envs.core.process import OWN_RULES, Process, SimulatedPlant
from water_envs.core.task.task import Task
from water_envs.core.trace.engine import Engine, staggered_zeros
from water_envs.core.trace.kernel import Kernel, observation_runs
from water_envs.core.trace.step import coefficients, map_varying
from water_envs.errors import InputError
from water_envs.plant.base import Plant
from water_envs.plant.draws import Keys
from water_envs.plant.scenario import values_at
from water_envs.plant.signals import Array, Values

_PREVIEWS_A_BLOCK = 8
"""Previews are many and each costs a call, so this many together get the room of one series."""
_KERNELS_KEPT = 16
_shared_kernels: dict[object, Kernel] = {}


@dataclass(frozen=True)
class Truth:
    """One episode's true start, coefficients and disturbances, for the oracle and the metrics."""

    state: Array
    action: Array
    coefficients: Values
    disturbances: Array
    """One row for each step, and one for the step after the last."""


def _fast_view(values: Array) -> Any:
    """For a single row, a flat memoryview, which is sliced and copied in a third of the time."""
    return values[:, 0].data if values.shape[1] == 1 else values


def _kernel_for(plant: Plant, drawn: EpisodeBatch, limits: bool, process: Any) -> Kernel:
    make = partial(Kernel, plant, drawn.channels, drawn.coefficients, limits, process)
    if not plant.shares_kernels:
        return make()
    key = type(plant), plant.parameters, repr(drawn.form), limits, process is None
    _shared_kernels[key] = _shared_kernels.pop(key) if key in _shared_kernels else make()
    if len(_shared_kernels) > _KERNELS_KEPT:
        del _shared_kernels[next(iter(_shared_kernels))]
    return _shared_kernels[key]


class Simulator:
    """Runs a task's episodes. After `reset` or `step`, `observation()` and `info` give results."""

    def __init__(self, task: Task, rows: int, reports_limits: bool = False) -> None:
        check_size(task.plant, rows)
        self.task = task
        self.reports_limits = reports_limits
        """Whether `limits` holds the penalty and the margins, from the next reset on."""
        self.rows = rows
        self.steps: int = task.plant.parameters.steps
        self.steps_left = 0
        self.started = False
        self._compiled_form: object = None
        self._cursor = self._block_end = 0
        self._nominal = coefficients(task.plant)
        self._process: Process | None = None
        self.process_memory = np.empty((0, rows))

    def reset(self, keys: Keys, state: Mapping[str, float]) -> None:
        self._abandon()
        self.episodes = episodes = EpisodeBatch(self.task, keys, state, self._nominal)
        if (form := (episodes.form, self.reports_limits)) != self._compiled_form:
            self._compile()
            self._compiled_form = form
        self._carry[: len(episodes.start)] = episodes.start
        self._constants[...] = episodes.constants(self._kernel)
        self.process_memory.fill(np.nan)
        self._period, self._periods = -1, range(0)
        self._load_series(0)
        self._series[:] = self._block[: len(self._series)]
        self._start()
        if not isfinite(np.vdot(self._alarm, self._alarm)):
            self._check(self._kernel.check_start, 0)
        self._into_carry[:] = self._next_carry
        self.steps_left = self.steps
        self.started = True

    def step(self, actions: Array) -> None:
        """Take a step. The caller has checked the actions, and that the episode has steps left."""
        if self._cursor == self._block_end:
            self._load_series(self.steps - self.steps_left)
        cursor, width = self._cursor, self._width
        self._series[:] = self._block[cursor : cursor + 2 * width]
        self._actions[...] = actions
        self._step()
        alarm = self._alarm
        if not isfinite(alarm[0] if self.rows == 1 else np.vdot(alarm, alarm)):
            self._check(self._kernel.check_step, self.steps - self.steps_left + 1)
        self._into_carry[:] = self._next_carry
        self._cursor = cursor + width
        self.steps_left -= 1
        if not self.steps_left and self.terminates:
            self._terminate()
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

    @property
    def state(self) -> Array:
        """The true states and then the last actions, of shape (values, rows)."""
        return self._carry[: len(self.episodes.start)].copy()

    def close(self) -> None:
        """Let go of any process. A later step makes a new one."""
        self._process = None

    def truth(self, row: int = 0) -> Truth:
        state, action = np.split(self.episodes.start[:, row], [len(self.task.plant.states)])
        own = map_varying(self.episodes.coefficients, lambda values: float(values[row]))
        disturbances = np.empty((self.steps + 1, len(self.task.plant.disturbances)))
        for i, values in enumerate(self.true_disturbances()):
            disturbances[:, i] = values[:, row]
        return Truth(state, action, own, disturbances)

    def true_disturbances(self) -> Iterator[Array]:
        """Each disturbance in turn, of shape (steps + 1, rows)."""
        steps = np.arange(self.steps + 1)[:, None]
        for name in self.task.plant.disturbances.names:
            values = values_at(self.episodes.channels[name], steps)
            yield np.broadcast_to(values, (len(steps), self.rows))

    def drawn(self, row: int) -> tuple[str, dict[str, float]]:
        """The name of a row's scenario, and its true parameters."""
        member = self.task.members[self.task.choice(self.episodes.keys)[row]]
        true = {n: self.episodes.coefficients[n] for n in self.task.plant.parameters.as_dict()}
        return member.name, {n: float(v[row]) if np.ndim(v) else v for n, v in true.items()}

    def _check(self, function: ca.Function, step: int) -> None:
        """Find the value that set off the kernel's alarm, and raise unless it is harmless."""
        if function.name() not in self._checks:
            values = staggered_zeros(function.numel_out(), self.rows)
            check = Engine(function, self.rows).bind(self._inputs, values)
            self._checks[function.name()] = check, values
        check, values = self._checks[function.name()]
        check()
        self._require_finite(self._kernel.checked_names, values, step)

    def _require_finite(self, names: Sequence[str], values: Array, step: int) -> None:
        if not np.isfinite(values).all():
            i, row = np.argwhere(~np.isfinite(values))[0]
            remedy = (
                "The plant's equations met something undefined there, such as the logarithm of a "
                "negative number or a division by zero, or they diverged. Keep such arguments in "
                "range with ops.maximum or ops.where, or shorten the step."
            )
            self._abandon()
            raise self.episodes.not_finite(names[i], values[i, row], step, row, remedy)

    def _abandon(self) -> None:
        """End the episodes, so that only a reset is accepted."""
        self.started, self.steps_left = False, 0

    def _compile(self) -> None:
        plant, drawn = self.task.plant, self.episodes
        simulated = plant if isinstance(plant, SimulatedPlant) else None
        process = None if self.task.on_model else simulated
        kernel = _kernel_for(plant, drawn, self.reports_limits, process)
        self._kernel = kernel
        self._checks: dict[str, Any] = {}
        self._inputs = inputs = staggered_zeros(kernel.step.numel_in(), self.rows)
        self._outputs = outputs = staggered_zeros(kernel.step.numel_out(), self.rows)
        self._start = Engine(kernel.start, self.rows).bind(inputs, outputs)
        self._step = Engine(kernel.step, self.rows).bind(inputs, outputs)
        if process is not None:
            self._process = process.process()
            self.process_memory = np.empty((self._process.memory_size, self.rows))
            self._start = self._after_process(process, kernel.requests[0], self._start, np.copy)
            self._step = self._after_process(process, kernel.requests[1], self._step, np.asarray)
        elif simulated is not None:
            self._step = self._without_own_rules(self._step)
        self.terminal_cost = np.zeros((1, self.rows))
        self.terminates = kernel.terminal_cost is not None
        if kernel.terminal_cost is not None:
            self._terminate = Engine(kernel.terminal_cost, self.rows).bind(
                inputs, self.terminal_cost
            )

        self._actions = inputs[kernel.action_in].T
        self._carry, self._constants = inputs[kernel.carry_in], inputs[kernel.constants_in]
        self._into_carry = _fast_view(self._carry)
        self._next_carry = _fast_view(outputs[kernel.carry_out])
        self._series = _fast_view(inputs[kernel.series_in])
        self._width = len(self._series) // 2
        self._live = outputs[kernel.observation_out].T
        self.info_names, self.info = kernel.info_names, outputs[kernel.info_out]
        self.first_info: Any = self.info[:, 0].data
        self.limits = outputs[kernel.limits_out]
        self._alarm: Any = outputs[-1].data if self.rows == 1 else outputs[-1]
        self._runs: list[tuple[NDArray[np.float32], Array]] = []
        if plant.previews:
            self._lay_out_previews()

    def _after_process(
        self,
        plant: SimulatedPlant,
        request: ca.Function,
        finish: Callable[[], None],
        memory_from: Callable[[Array], Array],
    ) -> Callable[[], None]:
        """A call that asks the process, and then has the kernel `finish` with its results."""
        requests = staggered_zeros(request.numel_out(), self.rows)
        ask = Engine(request, self.rows).bind(self._inputs, requests)
        results = self._inputs[self._kernel.results_in]

        def run() -> None:
            ask()
            self._process = self._process or plant.process()
            results[...] = self._process.run(requests, memory_from(self.process_memory))
            finish()

        return run

    def _without_own_rules(self, step: Callable[[], None]) -> Callable[[], None]:
        def run() -> None:
            if (self._actions == OWN_RULES).any():
                raise InputError(
                    "The plant's own rules run only in its simulator, and this environment steps a "
                    "model of that. Run them on an environment from gym.make."
                )
            step()

        return run

    def _lay_out_previews(self) -> None:
        """Previews stay in place between their updates, and the rest is copied in around them."""
        plant = self.task.plant
        self._shown = np.zeros((self.rows, len(plant.observations)), dtype=np.float32)
        self._preview_runs: list[tuple[NDArray[np.float32], slice]] = []
        rest = self._shown
        for preview, source in observation_runs(plant):
            shown, rest = np.hsplit(rest, [source.stop - source.start])
            if preview:
                self._preview_runs.append((shown, source))
            else:
                self._runs.append((shown, self._live[:, source]))

    def _load_series(self, first: int) -> None:
        """Work out the series for the block of steps that starts at `first`."""
        last = min(self.steps, first + block_length(self.rows))
        try:
            block = self.episodes.series(self._kernel, np.arange(first, last + 1))
        except InputError:
            self._abandon()
            raise
        self._block = _fast_view(block.reshape(-1, self.rows))
        self._cursor, self._block_end = 0, (last - first) * self._width

    def _show_previews(self, period: int) -> None:
        if period not in self._periods:
            interval = self.task.plant.preview_interval
            count = block_length(self.rows * -(-len(self._kernel.previews) // _PREVIEWS_A_BLOCK))
            self._periods = range(period, min(self.steps // interval + 1, period + count))
            steps = np.array(self._periods) * interval
            try:
                self._preview_block = self.episodes.previews(self._kernel, steps, np.float32)
            except InputError:
                self._abandon()
                raise
        for shown, source in self._preview_runs:
            shown[...] = self._preview_block[source, period - self._periods.start].T
        self._period = period

    def __getstate__(self) -> dict[str, Any]:
        """Buffers and series cannot be pickled. A copy draws the same episodes from their keys."""
        state: dict[str, Any] = {"task": self.task, "rows": self.rows}
        state["reports_limits"] = self.reports_limits
        if self.started:
            arrays = (self._carry.copy(), self._outputs[:-1].copy(), self.terminal_cost.copy())
            drawn = self.episodes.keys, self.episodes.chosen_state
            state["progress"] = drawn, self.steps_left, arrays, self.process_memory.copy()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        Simulator.__init__(self, state["task"], state["rows"], state["reports_limits"])
        if "progress" in state:
            drawn, steps_left, arrays, memory = state["progress"]
            self.reset(*drawn)
            self.steps_left, self.process_memory[...] = steps_left, memory
            self._carry[...], shown, self.terminal_cost[...] = arrays
            self._outputs[: len(shown)] = shown
            self._load_series(self.steps - steps_left)
