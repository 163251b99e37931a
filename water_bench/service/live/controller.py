"""Running a policy on readings in physical units, with no episode and no end."""

import sys
import threading
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from baselines.controller import Policy, RowController, has_acted, next_actions, reset_memory
from baselines.pid.three_term import knowing_positions
from water_bench.scoring.setting import Setting
from water_bench.service import actuators
from water_bench.service.deployed_policy import HELD_ELAPSED, deploy, warn_of_timing
from water_bench.service.law import Law
from water_bench.service.live.clock import Clock
from water_bench.service.live.forecasts import Forecasts
from water_bench.service.live.stuck_sensors import StuckSensors
from water_bench.service.live.terminal_inputs import TerminalInputs
from water_bench.service.readings import Readings, described, grace_steps, position_fault
from water_bench.service.saving.file import Memory
from water_envs import InputError, Signals
from water_envs.core.env_base import checked_actions
from water_envs.errors import refuse_unknown
from water_envs.files import StrPath
from water_envs.memory import remembers
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array


@remembers(
    positions="positions", taken_over_at="taken_over_at", steps="steps", policy_state="policy_state"
)
@dataclass
class _Progress:
    """What a live controller remembers, besides what its parts do."""

    positions: actuators.Positions = field(default_factory=dict)
    taken_over_at: dict[str, float] = field(default_factory=dict)
    steps: int = 0
    """Since the takeover."""
    policy_state: Any = None


class LiveController:
    """A policy that runs a plant, one `step` at a time. `water_bench.live` makes one.

    Args:
        env: The environment, which gives the nominal plant and any data to forecast from.
        policy: Anything that `water_bench.evaluate` takes, but the oracle.
        patience: For how many steps in a row the last good reading may stand in for a bad one.
        handover: Over how many steps the policy's actions fade in from a given actuator position.

    Attributes:
        plant: The nominal plant, whose signals have the units and the ranges.
        needs: The names of the readings that every step must be given.
    """

    def __init__(self, env: Any, policy: Any, patience: int | None, handover: int | None) -> None:
        self.plant = plant = env.unwrapped.plant
        self._patience, self._handover = (
            grace_steps(plant) if n is None else checked_number(name, n, whole=True, at_least=0)
            for name, n in (("patience", patience), ("handover", handover))
        )
        self._deployed = deployed = deploy(policy, env)
        self._bounds = deployed.observation_bounds(env.unwrapped.task)
        warn_of_timing(deployed, plant)
        law, signals = deployed.law, plant.observations
        self._read = law.read if isinstance(law, Law) and not deployed.safety else signals.names
        self._clock, self._terminal_inputs = Clock(env.unwrapped.task), TerminalInputs(plant)
        self._forecasts = Forecasts(env.unwrapped.task, self._read)

        hours = [name for names in self._forecasts.names.values() for name in names]
        known = {*plant.actions.names, *plant.delay_states.names, *self._clock.names, *hours}
        covariates = self._forecasts.covariates
        # A plant may observe only the forecast of a signal, which is still made from its readings.
        unobserved = (plant.data[n] for n in self._forecasts.names if n not in signals.names)
        shown = (s for s in list(signals)[:-1] if s.name not in {*known, *covariates})
        timed = [replace(signals["elapsed"], valid=(0, 1))] * deployed.may_read_elapsed
        measured = Signals(*shown, *unobserved, *timed)
        unmeasured = self._terminal_inputs.names
        sources = self._forecasts.sources + self._terminal_inputs.sources(self._read)
        self.needs = tuple(
            name
            for name in measured.names
            if name not in (*unmeasured, "elapsed") and (name in self._read or name in sources)
        )
        self._readings = Readings(plant, measured, self.needs, lasting=unmeasured)
        self.needs += tuple(name for name in covariates if name in sources)
        self._accepted = [
            *measured.names,
            *covariates,
            *plant.actions.names,
            "time",
            *(f"{signal}_forecast" for signal in self._forecasts.names),
        ]
        self._also_accepted = known
        self._progress, self._stuck_sensors = _Progress(), StuckSensors(plant)
        self._lock = threading.RLock()  # Another thread may save, and must not see half a step.

        was_used = has_acted(deployed.original)
        with knowing_positions(deployed.policy, plant.actions.centre[None]):
            self._reset_memory(np.zeros((1, len(signals))))
        parts = {
            "progress": self._progress,
            "readings": self._readings,
            "stuck_sensors": self._stuck_sensors,
            "clock": self._clock,
            "forecasts": self._forecasts,
            "terminal_inputs": self._terminal_inputs,
        }
        self._memory = Memory(plant, deployed, parts, was_used)

    @property
    def held(self) -> dict[str, int]:
        """Each reading that was bad in the last step, and for how many steps in a row."""
        return dict(self._readings.held)

    @property
    def interventions(self) -> int:
        """How many actions the safety filter has changed, if there is one."""
        safety = self._deployed.safety
        return 0 if safety is None else safety.interventions

    @property
    def solver_failures(self) -> int:
        """How often the policy's optimiser has failed, so that its fallback acted."""
        return self._deployed.policy.solver_failures

    def step(self, /, **readings: Any) -> dict[str, float]:
        """Choose the actions for the coming step. Call it once in each of the plant's steps.

        A reading that is missing, not finite, impossible or stuck is replaced by its last good
        value, with a warning.

        Args:
            **readings: Those in `needs`, in physical units. An action's name gives the position
                that took effect in the last step, which is otherwise the last action chosen. In the
                first step that is the position to take over from. `time` is a `datetime`, for a
                policy that observes a clock or a forecast. `NAME_forecast` is a list of hourly
                means of the signal NAME, the present hour first, or a Series with times. A
                covariate such as `rain` is the latest value known, and may have a forecast too.
                `elapsed`, from 0 to 1, is for a policy that reads it, and is otherwise 0.5.

        Returns:
            Each action by name, in physical units and within its actuator's rules.

        Raises:
            InputError: A reading has been bad for more than `patience` steps in a row, or from the
                start. No action is chosen, and a later step with good readings carries on.
        """
        notes: list[str | None] = []
        try:
            with self._lock:
                return self._step(readings, notes)
        finally:
            _report(notes)

    def _step(self, readings: dict[str, Any], notes: list[str | None]) -> dict[str, float]:
        time = self._clock.coming(stated := readings.pop("time", None))
        given = self._forecasts.by_lead(readings, self._clock, time)
        if "elapsed" in given and not self._deployed.may_read_elapsed:
            raise InputError("In service this policy has no episode. Leave `elapsed` out.")
        refuse_unknown(
            "reading", (n for n in given if n not in self._also_accepted), self._accepted
        )
        if mistimed := self._clock.tick(time, is_given=stated is not None):
            notes.append(mistimed)
            self._stuck_sensors.interrupt()
        try:
            numbers, faults = self._readings.sorted_out(given)
            actual, misplaced = self._positions_in(given)
            faults |= self._stuck_sensors.check(numbers, self._progress.positions)
            self._readings.take(numbers, faults)
            good = {n: value for n, value in self._readings.good.items() if n not in faults}
            notes += self._forecasts.observe(self._clock, good, given)
            self.plant.extrapolates(good)  # A plant file warns outside its log's range.
            notes += self._locate(actual, misplaced)
            self._readings.refuse_lost(faults, self._patience)
            if faults:
                notes.append(f"{described(faults)}. The last good value is held.")
            previews, remarks = self._forecasts.previews(self._clock, given)
            notes += remarks
            failures = self.solver_failures
            batch = self._observation({**previews, **self._time_of(given)})
            standing = np.array([[self._progress.positions[n] for n in self.plant.actions.names]])
            with (
                self._memory.outside.watching(),
                knowing_positions(self._deployed.policy, standing),
            ):
                requests = self._requests(batch)
            if self.solver_failures > failures:
                notes.append("The policy's solver failed in this step, so its fallback acted.")
        except InputError:
            self._send(self._progress.positions)  # The step passes, and the actuators hold.
            raise
        self._send(requests)
        self._progress.steps += 1
        return {name: float(self._progress.positions[name]) for name in self.plant.actions.names}

    def take_over(self, /, **position: float) -> None:
        """Start the policy afresh from where the actuators stand, as after manual control.

        The next step's actions equal that position, and the policy's own then fade in. What has
        been learnt for forecasts is kept.

        Args:
            **position: Every action by name, in physical units.
        """
        actions = self.plant.actions
        refuse_unknown("action", position, actions.names)
        for action in actions:
            if fault := position_fault(position.get(action.name), action, self.plant):
                raise InputError(f"Cannot take over: {action.name} {fault}.")
        with self._lock:
            self._stuck_sensors.acquit()
            self._rest_at({name: float(value) for name, value in position.items()}, position)

    def save(self, path: StrPath) -> None:
        """Write the memory to a file, which is replaced only once the new one is whole.

        Args:
            path: The file, such as "memory.npz". It holds arrays and JSON, and no pickle.
        """
        with self._lock:
            self._memory.save(path)

    def restore(self, path: StrPath) -> None:
        """Carry on from a saved memory. If the file cannot be used, nothing changes.

        If the policy behind the name has changed since, as when a release trains an agent again,
        it starts afresh from where the actuators stand, with a warning. The rest is restored.

        Args:
            path: A file that `save` wrote, for the same plant, policy and options.
        """
        with self._lock:
            change, replaced = self._memory.restore(path)
            if change:
                self._restart_policy(self.plant.actions.names if self._progress.positions else ())
        if change:
            note = (
                f"The policy has changed since {path} was saved: {change}. Its own memory starts "
                "afresh, and the readings, positions and forecasts are restored."
            )
            _report([note])
        if replaced:
            note = (
                f"This policy started with another value of {replaced[0]}. That in {path} is "
                "restored. If you have edited it, take over without the file."
            )
            _report([note])

    def _positions_in(self, given: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, str]]:
        """Take in the actuators' positions. Gives them, and what is wrong with any others."""
        plant, progress = self.plant, self._progress
        told = (action for action in plant.actions if action.name in given)
        faults = {action.name: position_fault(given[action.name], action, plant) for action in told}
        actual = {name: float(given[name]) for name, fault in faults.items() if not fault}
        if progress.positions:
            progress.positions = actuators.corrected(plant, progress.positions, actual)
            if not progress.steps:
                progress.taken_over_at |= actual
        return actual, {name: fault for name, fault in faults.items() if fault}

    def _locate(self, actual: Mapping[str, float], bad: Mapping[str, str]) -> list[str]:
        """Find the position to start from if there is none yet, and tell of bad ones."""
        if not self._progress.positions:
            if bad:
                raise InputError(f"{described(bad)}, so there is no position to take over from.")
            if {*self.needs} <= {*self._readings.good, *self._forecasts.covariates}:
                steady = actuators.steady_position(self.plant, {**self._readings.good, **actual})
                self._rest_at({**steady, **actual}, actual)
        return [f"{described(bad)}. The last action stands in for it."] if bad else []

    def _rest_at(self, position: Mapping[str, float], fading: Mapping[str, float]) -> None:
        self._progress.positions = actuators.resting(self.plant, position)
        self._restart_policy(fading)

    def _restart_policy(self, fading: Iterable[str]) -> None:
        """Have the policy start in the next step, and the named actions fade in."""
        progress = self._progress
        progress.taken_over_at = {name: progress.positions[name] for name in fading}
        progress.steps, progress.policy_state = 0, None

    def _time_of(self, given: Mapping[str, Any]) -> dict[str, float]:
        clock = self._clock.observations() or {
            name: checked_number(name, given[name]) for name in self._clock.names if name in given
        }
        if any(name in self._read and name not in clock for name in self._clock.names):
            raise InputError("This policy observes the clock. Give time=datetime.now().")
        return clock

    def _observation(self, clock_and_forecasts: Mapping[str, float]) -> Array:
        """The scaled observation, as a batch of one. What is not read is put mid-range."""
        signals, progress, good = self.plant.observations, self._progress, self._readings.good
        terminal = self._terminal_inputs.update(good, taking_over=not progress.steps)
        known = {
            **terminal,
            **good,
            **clock_and_forecasts,
            **progress.positions,
            "elapsed": min(max(good.get("elapsed", HELD_ELAPSED), 0.0), 1.0),
        }
        if lacking := [name for name in self._read if name not in known]:
            raise InputError(f"Give {lacking[0]} once. It then holds until you give another.")
        if isinstance(self._deployed.policy, RowController):
            known["elapsed"] = self._elapsed()
        physical = np.array(list(map(known.get, signals.names, signals.centre)))
        return ((physical - signals.centre) / signals.half_range)[None]

    def _elapsed(self) -> float:
        """The `elapsed` that a planner is given, from which it finds the time of day."""
        return self._clock.count / self.plant.parameters.steps

    def _requests(self, batch: Array) -> dict[str, float]:
        actions, progress, safety = self.plant.actions, self._progress, self._deployed.safety
        shown = batch.clip(-self._bounds, self._bounds)
        shown[:, -1] = batch[:, -1]
        if not progress.steps:
            self._reset_memory(shown)
        scaled = np.clip(checked_actions(self._asked(shown), (len(actions),)), -1, 1)
        requests = dict(zip(actions.names, actions.decode(scaled).tolist(), strict=True))
        if progress.steps < self._handover:
            left = 1 - progress.steps / self._handover
            for name, position in progress.taken_over_at.items():
                requests[name] = actuators.handed_over(position, requests[name], left)
        if safety is not None:
            asked = (actions.stack(requests) - actions.centre) / actions.half_range
            (safe,) = safety.correct(np.append(batch[:, :-1], [[self._elapsed()]], 1), asked[None])
            if (safe != asked).any():
                requests = dict(zip(actions.names, actions.decode(safe).tolist(), strict=True))
        return requests

    def _reset_memory(self, batch: Array) -> None:
        if isinstance(self._deployed.policy, Policy):
            reset_memory(self._deployed.policy, batch)
        if self._deployed.safety is not None:
            reset_memory(self._deployed.safety, batch)

    def _asked(self, batch: Array) -> Any:
        policy, progress = self._deployed.policy, self._progress
        if isinstance(policy, Policy):
            return next_actions(policy, batch)[0]
        observation, first = batch[0].astype(np.float32), not progress.steps
        observation[-1] *= not first  # Other policies may know a start by this alone.
        action, progress.policy_state = policy.predict(
            observation, state=progress.policy_state, episode_start=np.array([first])
        )
        return action

    def _send(self, requests: Mapping[str, float]) -> None:
        if positions := self._progress.positions:
            self._progress.positions = actuators.sent(self.plant, positions, requests)


def live(
    env_id: StrPath,
    policy: Any,
    *,
    patience: int | None = None,
    handover: int | None = None,
    **keywords: Any,
) -> LiveController:
    """Make a controller that runs a policy on readings in physical units, for as long as you like.

    It warns if the policy relies on an episode's timing. It is not a certified safety system, so
    keep the plant's own interlocks.

    Args:
        env_id: The environment's id, or a plant file.
        policy: Anything that `evaluate` takes but the oracle, such as "tuned-mpc", "ppo,safe=true",
            an exported agent's folder or a `baselines.Controller`.
        patience: For how many steps in a row the last good reading may stand in for a bad one. The
            next bad one raises `InputError`. By default, the steps in half an hour, from 1 to 5.
        handover: Over how many steps the policy's actions fade in from a given actuator position.
            With 0 they apply at once. The default is that of `patience`.
        **keywords: Those of `gym.make`, such as `scenario`, `parameters` and `data`.

    Returns:
        The controller. Call its `step` once in each of the plant's steps.
    """
    return LiveController(Setting.of(env_id, **keywords).make(), policy, patience, handover)


def _report(notes: list[Any]) -> None:
    """Warn of each note. Unlike `warnings.warn`, this warns again when a fault comes back."""
    caller = sys._getframe(2)
    for note in filter(None, notes):
        warnings.warn_explicit(note, UserWarning, caller.f_code.co_filename, caller.f_lineno)
