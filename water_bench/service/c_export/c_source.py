"""A policy as C99: CasADi writes the law, and templates give it a header in physical units."""

import re
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import casadi as ca
import jinja2
import numpy as np

from baselines.controller import RowController
from baselines.elementwise import as_written
from baselines.pid.three_term import knowing_positions
from baselines.symbols import Symbols
from water_bench.service import actuators
from water_bench.service.c_export.c_names import comment, identifiers
from water_bench.service.deployed_policy import (
    HELD_ELAPSED,
    DeployedPolicy,
    deploy,
    warn_of_timing,
)
from water_bench.service.law import Law
from water_bench.service.readings import believable, grace_steps
from water_envs import InputError, Plant, Signal, ops, seeds
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import column
from water_envs.plant.base import step_seconds

_CHECKED_STEPS = 200
_CHECK_TOLERANCE = 1e-3
"""Of half an actuator's range. A law that was traced wrongly is off by far more than rounding."""


@dataclass(frozen=True)
class _Field:
    """A member of a C structure. A forecast's signals are one array."""

    name: str
    signals: tuple[Signal, ...]
    is_array: bool

    @property
    def declared(self) -> str:
        return f"{self.name}[{len(self.signals)}]" if self.is_array else self.name

    @property
    def entries(self) -> list[tuple[str, Signal]]:
        return [
            (f"{self.name}[{i}]" if self.is_array else self.name, signal)
            for i, signal in enumerate(self.signals)
        ]


def c_files(env: Any, policy: Any, name: str = "controller") -> dict[str, str]:
    """The text of each file, by its name. `name` starts those, and all public identifiers."""
    if not re.fullmatch(r"(?=.{,40}$)[A-Za-z](_?[A-Za-z0-9])*", name) or name.lower() in (
        "casadi", "math", "stdio", "string",
    ):  # fmt: skip
        raise InputError(
            f"The name {name!r} cannot start a C identifier and name a header. Give up to 40 ASCII "
            "letters and digits, with a letter first and single underscores between them, such as "
            "basin_level."
        )
    plant, deployed = env.unwrapped.plant, deploy(policy, env)
    law = _exportable(deployed)
    example = _checked_start(env, deployed, law)
    warn_of_timing(deployed, plant)

    readings = _reading_fields(plant, law, name)
    entries = [entry for field in readings for entry in field.entries]
    read = [signal.name for _, signal in entries]
    steps = [
        _step(
            f"{name}_law_{function.name()}",
            function,
            plant,
            read,
            deployed.observation_bounds(env.unwrapped.task),
        )
        for function in (law.first, law.later)
    ]
    if plant.delay_states:
        steps.append(_idle_step(f"{name}_law_idle", plant, law.later.numel_in(1)))
    generator = ca.CodeGenerator(f"{name}_law", {"with_export": False})
    for step in steps:
        generator.add(step)
    actions = identifiers(plant.actions.names, name)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {"comment": comment, "exact": _exact}
    templates.filters["believable"] = lambda signal: believable(signal, plant)
    content = {
        "name": name,
        "NAME": name.upper(),
        "title": f"{deployed.title} for {env.unwrapped.spec.id}",
        "plant": plant,
        "step_seconds": step_seconds(plant),
        "readings": readings,
        "entries": entries,
        "actions": [(actions[action.name], action) for action in plant.actions],
        "kept": steps[0].numel_in(4),
        "remembered": law.later.numel_in(1),
        "error_codes": sorted({believable(s, plant).error_codes for _, s in entries} - {()}),
        "work": {
            kind: max(1, *(getattr(step, f"sz_{kind}")() for step in steps))
            for kind in ("arg", "res", "iw", "w")
        },
        "patience": grace_steps(plant),
        "handover": grace_steps(plant),
        "held_elapsed": HELD_ELAPSED,
        "example": {**PlantModel(plant).start, **example, "elapsed": HELD_ELAPSED},
    }
    named = {
        "controller.h": f"{name}.h",
        "controller.c": f"{name}.c",
        "example.c": f"{name}_example.c",
    }
    files = {new: templates.get_template(f"{old}.j2").render(content) for old, new in named.items()}
    guard = templates.get_template("exact_maths.j2").render()
    return {**files, f"{name}_law.c": guard + generator.dump()}


def _exportable(deployed: DeployedPolicy) -> Law:
    if deployed.safety is not None:
        reason = "the safety filter solves an optimisation"
    elif isinstance(deployed.law, Law):
        return deployed.law
    elif isinstance(deployed.policy, RowController):
        reason = "it plans ahead or solves an optimisation"
    else:
        reason = deployed.law
    raise InputError(
        f"{deployed.title} cannot be exported to C: {reason}. Agents can (agents.export makes one "
        "of a Stable-Baselines3 model), and so can a Controller that is written in NumPy with "
        "np.where in place of `if`. Run any other policy from Python, with water_bench.live."
    )


def _checked_start(env: Any, deployed: DeployedPolicy, law: Law) -> dict[str, float]:
    """Compare the trace with the policy over part of an episode, and give its first observation."""
    signals, memory = env.unwrapped.plant.observations, np.zeros(law.first.numel_in(1))
    observation, _ = env.reset(seed=seeds.VALIDATION)
    first = dict(zip(signals.names, signals.decode(observation).tolist(), strict=True))
    actions = env.unwrapped.plant.actions
    positions = actions.centre
    for step in range(min(_CHECKED_STEPS, env.unwrapped.plant.parameters.steps)):
        with knowing_positions(deployed.policy, positions[None]):
            action = deployed.policy.predict(observation)[0]
        traced, memory = (law.later if step else law.first)(
            observation.astype(float), memory, positions
        )
        if not np.allclose(traced.full()[:, 0], action, rtol=0, atol=_CHECK_TOLERANCE):
            raise InputError(
                f"{deployed.title} cannot be exported to C: its trace acts otherwise than it "
                f"does, in step {step} of an episode. Let its actions depend on `observed` and "
                "`memory` alone, or run it with water_bench.live."
            )
        observation, positions = env.step(action)[0], actions.decode(action)
    return first


def _reading_fields(plant: Plant, law: Law, prefix: str) -> list[_Field]:
    def stem(signal: Signal) -> str:
        is_preview = signal.name in plant.previews.names
        return re.sub(r"_\d+$", "", signal.name) if is_preview else signal.name

    own = {*plant.actions.names, *plant.delay_states.names}
    groups: dict[str, tuple[Signal, ...]] = {}
    for name, run in groupby((s for s in plant.observations if s.name not in own), stem):
        signals = tuple(run)
        by_lead = all(signal.name == f"{name}_{i}" for i, signal in enumerate(signals))
        if by_lead and name not in (*plant.observations.names, *groups):
            groups[name] = signals
        else:
            groups |= {signal.name: (signal,) for signal in signals}
    groups = {n: group for n, group in groups.items() if any(s.name in law.read for s in group)}
    names = identifiers(groups, prefix)
    return [_Field(names[n], group, n != group[0].name) for n, group in groups.items()]


def _step(name: str, law: ca.Function, plant: Plant, read: list[str], bounds: Any) -> ca.Function:
    """A whole step in physical units: the scaling, the law, the handover and the actuators' rules.

    What is kept between steps is the law's memory, and then what the delays hold. The law sees
    scaled observations of up to `bounds`.
    """
    actions, signals, held = plant.actions, plant.observations, plant.delay_states.names
    readings, last, start, share_left, memory, on_its_way = (
        ca.SX.sym("z", size)
        for size in (len(read), len(actions), len(actions), 1, law.numel_in(1), len(held))
    )
    told = dict(zip(actions.names, last.elements(), strict=True))
    if law.name() == "first":
        positions = actuators.resting(plant, told)
    else:
        waiting = dict(zip(held, on_its_way.elements(), strict=True))
        positions = actuators.corrected(plant, waiting, told)
    known = {**dict(zip(read, readings.elements(), strict=True)), **positions}
    seen = column(
        (known[n] - signals.centre[i]) / signals.half_range[i] if n in known else 0.0
        for i, n in enumerate(signals.names)
    )
    seen = column(
        [*(ops.clip(seen[i], -most, most) for i, most in enumerate(bounds[:-1].tolist())), seen[-1]]
    )
    with as_written():
        scaled, following = law(seen, memory, column(positions[n] for n in actions.names))
        scaled = Symbols.of(scaled).clip(-1, 1).column()
    taken_over = actuators.resting(plant, dict(zip(actions.names, start.elements(), strict=True)))
    requests = actuators.handed_over(
        column(taken_over[n] for n in actions.names),
        scaled * actions.half_range + actions.centre,
        share_left,
    )
    after = actuators.sent(
        plant, positions, dict(zip(actions.names, requests.elements(), strict=True))
    )
    return ca.Function(
        name,
        [readings, last, start, share_left, column([memory, on_its_way])],
        [
            column(after[n] for n in actions.names),
            column([following, *(after[n] for n in held)]),
            ca.sum1(requests),  # NaN here would be hidden by the clipping above.
        ],
    )


def _idle_step(name: str, plant: Plant, remembered: int) -> ca.Function:
    """A step in which nothing is chosen. What is on its way to the plant still moves on."""
    held = plant.delay_states.names
    last, kept = ca.SX.sym("z", len(plant.actions)), ca.SX.sym("z", remembered + len(held))
    told = dict(zip(plant.actions.names, last.elements(), strict=True))
    waiting = dict(zip(held, kept.elements()[remembered:], strict=True))
    after = actuators.sent(plant, actuators.corrected(plant, waiting, told), told)
    return ca.Function(
        name, [last, kept], [column([*kept.elements()[:remembered], *(after[n] for n in held)])]
    )


def _exact(number: float) -> str:
    return repr(float(number))
