"""The network's fixed arrays, which whiten its observations and scale its actions."""

from typing import Any, NamedTuple

import numpy as np

from water_envs import Plant
from water_envs.plant.base import start_observations
from water_envs.plant.signals import Array

SAMPLED_EPISODES = 128

_MOST_VALUES = 5_000_000
_WANDER = 0.2
"""The spread of the sampled actions, which run from -1 to 1."""
_WANDERS_AN_EPISODE = 10
_CONSTANT = 1e-5
"""A scaled signal that varies by less than this is constant, and is left out."""
_LEAST_CHANGE = 1e-4
_RIDGE = 0.01
"""The ridge on each variance, so that whitening magnifies no direction more than tenfold."""
_CYCLES = (1, 2, 4, 8)
_INSIDE = 0.95
"""A resting action stays this far inside its range, where the clip leaves it a gradient."""


class Sample(NamedTuple):
    """Observations, each with its change over one stride, and the mean starting action."""

    observations: Array
    changes: Array
    start: Array


def sample(batch: Any, seed: int, stride: int, scale: Any = None) -> Sample:
    """Play the batch's episodes with actions that wander slowly around their starting values.

    Where `scale` gives each action its own, one with a large scale wanders as far as it will move.
    """
    plant, generator = batch.plant, np.random.default_rng(seed)
    steps, n_envs = plant.parameters.steps, batch.num_envs
    sampled, _ = batch.reset(seed=seed)
    start = sampled @ _action_picker(plant)
    usual = np.clip(scale, _WANDER, 1) if isinstance(scale, list) else _WANDER
    spread = np.where([bool(action.levels) for action in plant.actions], 1.0, usual)
    kept, wander = np.exp(-_WANDERS_AN_EPISODE / steps), np.zeros_like(start)
    chance = _MOST_VALUES / (sampled.size * steps / stride)
    observations, changes, before = [], [], sampled
    for step in range(1, steps + 1):
        wander = kept * wander + np.sqrt(1 - kept**2) * generator.standard_normal(start.shape)
        sampled = batch.step(start + spread * wander)[0]
        if step % stride == 0:
            taken = generator.random(n_envs) < chance
            observations.append(sampled[taken])
            changes.append((sampled - before)[taken])
            before = sampled
    values, moves = (np.concatenate(each, dtype=float) for each in (observations, changes))
    return Sample(values, moves, start.mean(axis=0))


def input_arrays(plant: Plant, sampled: Sample, components: int, elapsed: bool) -> dict[str, Array]:
    """Previews are reduced to their main `components`, and then whitened with all the rest."""
    names = np.array(plant.observations.names)
    mean, deviation = sampled.observations.mean(axis=0), sampled.observations.std(axis=0)
    # In service there is no episode, so neither its clock nor its starting state means anything.
    of_the_episode = np.isin(names, ["elapsed", *start_observations(plant)])
    varies = (deviation > _CONSTANT) & (elapsed | ~of_the_episode)
    previewed = np.isin(names, plant.previews.names)
    standard = np.diag(1 / np.maximum(deviation, _CONSTANT))
    covariance = np.cov(sampled.observations.T, bias=True)

    previews = standard[:, varies & previewed]
    variances, axes = np.linalg.eigh(previews.T @ covariance @ previews)
    main = (previews @ axes / np.sqrt(np.maximum(variances, 1)))[:, ::-1][:, :components]
    features = np.hstack([standard[:, varies & ~previewed], main])
    variances, axes = np.linalg.eigh(features.T @ covariance @ features)
    whitening = features @ (axes / np.sqrt(variances + _RIDGE)) @ axes.T

    # The policy's own last move is left out, since it makes gradients explode.
    own = np.isin(names, (*plant.actions.names, *plant.delay_states.names, "elapsed"))
    usual = np.sqrt(np.mean(sampled.changes**2, axis=0))
    moving = ~own & ~previewed & (usual > 0)
    cycles = _CYCLES if elapsed else ()
    return {
        "whitening": np.hstack([np.zeros((len(names), 1)), whitening]),
        "shift": np.append(1.0, -mean @ whitening),
        "differencing": np.diag(1 / np.maximum(usual, _LEAST_CHANGE))[:, moving],
        "frequencies": 2 * np.pi * np.repeat(cycles, 2),
        "phases": np.tile([0, np.pi / 2], len(cycles)),
    }


def action_arrays(plant: Plant, start: Array, incremental: bool, scale: Any) -> dict[str, Array]:
    """An action that has levels, or that the observation lacks, is never incremental."""
    picker, stepped = _action_picker(plant), np.array([bool(a.levels) for a in plant.actions])
    adds = incremental & picker.any(axis=0) & ~stepped
    return {
        "last_action": picker * adds,
        "rest": np.where(adds, 0, np.clip(start, -_INSIDE, _INSIDE)),
        "scale": np.where(stepped, 1.0, scale),
    }


def _action_picker(plant: Plant) -> Array:
    """The matrix that takes the last actions from an observation."""
    return np.equal.outer(plant.observations.names, plant.actions.names).astype(float)
