"""A whole environment step, from scaled action to scaled observation, as one traced function."""

from collections.abc import Iterator, Mapping
from itertools import accumulate, groupby, pairwise

import casadi as ca

from water_envs.core import ops
from water_envs.core.process import SimulatedPlant
from water_envs.core.trace.nan_watch import Watch
from water_envs.core.trace.outside import request, trace_around
from water_envs.core.trace.penalty import judge
from water_envs.core.trace.step import by_name, column, step_trace, symbolic, trace_terminal_cost
from water_envs.plant.base import Plant
from water_envs.plant.draws import Series
from water_envs.plant.scenario import PerRow
from water_envs.plant.signals import Values

OBSERVATION_BOUND = 10.0


def error_of(name: str) -> str:
    """The channel that holds an observation's measurement error."""
    return f"error of {name}"


def slices(*sizes: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def observation_runs(plant: Plant) -> Iterator[tuple[bool, slice]]:
    """An observation's parts in order: whether each is of previews, and its slice of its kind."""
    taken = {True: 0, False: 0}
    for preview, run in groupby(name in plant.previews.names for name in plant.observations.names):
        first, taken[preview] = taken[preview], taken[preview] + len(list(run))
        yield preview, slice(first, taken[preview])


def _last_good_reading(reading: ca.SX, last: ca.SX) -> ca.SX:
    """`reading`, or `last` if that is NaN: `fmin` and `fmax` give the operand that is a number."""
    return ca.fmin(reading, ca.fmax(reading, last))


class Kernel:
    """The functions `start`, `step` and `terminal_cost`, which share one layout of inputs.

    A channel is a disturbance or a sensor's error.

    Inputs: the action; the carry (the state, the previous action, and the last reading of each of
    `sensors`); the series (the step number and the channels that vary in time, now and a step
    later); the constants (the other channels, then the coefficients that vary).

    Outputs of `start` and `step`: the next carry; the observation less previews; `info`; with
    `limits`, the penalty and the margins; and an alarm. `start` reads no readings, and gives the
    first. While the alarm is finite, all is well. Otherwise `check_start` or `check_step` gives the
    values that `checked_names` names, and any that is not finite is at fault. `terminal_cost` is
    NaN if any NaN arose on the way to it.

    Given a `process`, the model is left out, and the last inputs are that process's results.
    `requests` then has the functions that give its request: before `start`, and before `step`.
    """

    def __init__(
        self,
        plant: Plant,
        channels: Mapping[str, Series | PerRow],
        coefficients: Values,
        limits: bool = False,
        process: SimulatedPlant | None = None,
    ) -> None:
        self._plant = plant
        self.info_names = (*plant.reported, "time", "cost", "violation")
        self.live_observations = [
            signal for signal in plant.observations if signal.name not in plant.previews.names
        ]
        self.previews = [
            plant.previews.index(name) for name in plant.observed if name in plant.previews.names
        ]
        """The position in `plant.previews` of each observed preview, which no action changes."""
        self.sensors = [s.name for s in self.live_observations if error_of(s.name) in channels]
        readings = ca.SX.sym("reading", len(self.sensors))
        action = ca.SX.sym("action", len(plant.actions))
        state = ca.SX.sym("state", len(plant.states))
        previous = ca.SX.sym("previous", len(plant.actions))
        now = {name: ca.SX.sym("now") for name in ("step number", *channels)}
        series = ["step number", *(name for name in channels if callable(channels[name]))]
        later = {**now, **{name: ca.SX.sym("later") for name in series}}
        c, coefficient_symbols = symbolic(coefficients)

        disturbance = column(now[name] for name in plant.disturbances.names)
        asked = ops.clip(action, -1, 1) * plant.actions.half_range + plant.actions.centre
        traced, results = (
            trace_around(process, c) if process else (step_trace(plant, c), ca.SX(0, 1))
        )
        requests = [
            request(process, state, applied, previous, disturbance, c, scaled)
            for applied, scaled in ((previous, 0.0), (asked, action))
            if process
        ]
        moved = traced(state, asked, previous, disturbance)
        last = dict(zip(self.sensors, ca.vertsplit(readings), strict=True))
        stepped = self._outputs(moved.state, moved.applied, moved.outputs, now, later, last)
        stepped = column([stepped, moved.cost, moved.violation])
        held = traced(state, previous, previous, disturbance)
        started = column([self._outputs(state, previous, held.outputs, now, now, {}), 0, 0])
        if limits:
            first = self._named(state, previous, held.outputs)
            started = column([started, 0, *judge(plant.limits, first, c)[0]])
            stepped = column([stepped, moved.penalty, moved.margins])
        coming = column(later[name] for name in plant.disturbances.names)
        terminal = trace_terminal_cost(plant, state, coming, c)

        checked = self._named(moved.state, moved.applied, moved.outputs)
        self.checked_names = (*checked, "violation", "cost")
        step_watch = Watch([*checked.values(), moved.violation, moved.cost])
        start_watch = Watch([*self._named(state, previous, held.outputs).values(), *[ca.SX(0)] * 2])
        stepped = column([stepped, step_watch.alarm()])
        started = column([started, start_watch.alarm()])

        # A series that only the metrics read is not worth computing at every step.
        everything = column([stepped, started, *requests, 0 if terminal is None else terminal])
        self.series = [
            name
            for name in series[1:]
            if ca.depends_on(everything, column([now[name], later[name]]))
        ]
        self.constants = [name for name in channels if name not in series]
        timed = ["step number", *self.series]
        groups = [
            action,
            column([state, previous, readings]),
            column(moment[name] for moment in (now, later) for name in timed),
            column([*(now[name] for name in self.constants), coefficient_symbols]),
            results,
        ]
        self.action_in, self.carry_in, self.series_in, self.constants_in, self.results_in = slices(
            *(group.numel() for group in groups)
        )
        self.carry_out, self.observation_out, self.info_out, self.limits_out = slices(
            groups[1].numel(),
            len(self.live_observations),
            len(self.info_names),
            1 + len(plant.margin_signals) if limits else 0,
        )

        def function(name: str, result: ca.SX) -> ca.Function:
            return ca.Function(name, [column(groups)], [ca.cse(result)])

        self.step = function("step", stepped)
        self.start = function("start", started)
        self.requests = [function("request", each) for each in requests]
        self.check_step = function("check_step", column(step_watch.strict()))
        self.check_start = function("check_start", column(start_watch.strict()))
        self.terminal_cost = (
            None if terminal is None else function("terminal_cost", *Watch([terminal]).strict())
        )

    def _named(self, state: ca.SX, applied: ca.SX, outputs: ca.SX) -> dict[str, ca.SX]:
        return {
            **by_name(self._plant.states, state),
            **by_name(self._plant.actions, applied),
            **by_name(self._plant.outputs, outputs),
        }

    def _outputs(
        self,
        state: ca.SX,
        applied: ca.SX,
        outputs: ca.SX,
        acted: Mapping[str, ca.SX],
        coming: Mapping[str, ca.SX],
        last_readings: Mapping[str, ca.SX],
    ) -> ca.SX:
        plant = self._plant
        results = self._named(state, applied, outputs)
        seen = {**coming, **results, "elapsed": coming["step number"] / plant.parameters.steps}
        observation, readings = [], []
        for signal in self.live_observations:
            value = seen[signal.name]
            if signal.name in self.sensors:
                # Before the episode the sensor worked, and read the true value.
                last = last_readings.get(signal.name, value)
                value = _last_good_reading(value + coming[error_of(signal.name)], last)
                readings.append(value)
            if signal.scaled:
                i = plant.observations.index(signal.name)
                value = (value - plant.observations.centre[i]) * (
                    1 / plant.observations.half_range[i]
                )
            if signal.name != "elapsed":
                value = ops.clip(value, -OBSERVATION_BOUND, OBSERVATION_BOUND)
            observation.append(value)
        values = {**acted, **results}
        time = coming["step number"] * plant.parameters.step
        reported = (values[name] for name in plant.reported)
        return column([state, applied, *readings, *observation, *reported, time])
