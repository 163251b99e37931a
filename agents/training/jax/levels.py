"""A gradient for actions that have levels, such as on and off.

Going forward, each takes the level nearest to its request plus logistic noise. Going back, its
slope is what the step would have given at the neighbouring level, less what it gave, times the
rate at which the request moves the chance of that level.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.runtime.recurrent import Arrays, request
from agents.training.jax.windows import Carry, Rollout, within_range
from water_envs import Signal

_LEAST_CHANCE = 1e-6


class Neighbours(NamedTuple):
    """For each action with levels, the level that it did not take in a step, and that one's share.

    A share is 0, but has the gradient of the chance of that level.
    """

    level: Any
    share: Any


class LevelRollout(Rollout):
    """A rollout whose costs have a gradient, though some actions have levels."""

    def __init__(self, env: Any, stride: int, units: int) -> None:
        super().__init__(env, stride, units)
        actions = env.plant.actions
        self._stepped = [i for i, action in enumerate(actions) if action.levels]
        self._names = [actions.names[i] for i in self._stepped]

    def start(self, episodes: Any) -> Carry:
        carry = super().start(episodes)
        none = jnp.zeros((len(carry.memory), len(self._stepped)), carry.memory.dtype)
        return carry._replace(neighbours=Neighbours(none, none))

    def explore(
        self, fixed: Arrays, episodes: Any, carry: Carry, response: Any, memory: Any, noise: Any,
        spread: Any,
    ) -> tuple[Carry, Any, Any]:  # fmt: skip
        """As `act`, with standard logistic `noise` for each step of the stride.

        `spread` scales the noise, as a share of the gap between two levels.
        """

        def step(now: Any, noise: Any) -> tuple[Any, Any]:
            state, observation, neighbours = now
            asked = request(fixed, observation, response)
            state, observation, reward, neighbours = jax.vmap(self._step, (0, 0, 0, 0, None))(
                state._replace(episode=episodes), neighbours, asked, noise, spread
            )
            following = state._replace(episode=None), observation, neighbours
            return following, self._spent(state, asked, reward)

        first = carry.state, carry.observation, carry.neighbours
        (state, seen, neighbours), spent = jax.lax.scan(step, first, noise)
        cost, saturation = spent.sum(axis=0)
        return Carry(state, seen, carry.observation, memory, neighbours), cost, saturation

    def _step(self, state: Any, last: Neighbours, asked: Any, noise: Any, spread: Any) -> Any:
        """One environment's step.

        A start or a switch is charged against the last action, at a kink that has no useful slope.
        So the step is also tried from the last step's neighbouring levels.
        """
        actions, stepped = self.env.plant.actions, np.array(self._stepped)
        drawn = [_drawn(actions[i], asked[i], noise[i], spread) for i in self._stepped]
        taken, other, share = map(jnp.stack, zip(*drawn, strict=True))
        action = within_range(asked).at[stepped].set(taken)

        def outcome(state: Any, action: Any) -> Any:
            after, observation, reward, _ = self.env.step(state, action)
            return after, (after.physical, after.hidden[0], observation, reward)

        after, results = outcome(state, action)
        held, fixed = jax.lax.stop_gradient((state, action))
        alone, before = np.eye(len(stepped), dtype=bool), self._levels(held.physical)
        others = jax.vmap(lambda row: outcome(held, fixed.at[stepped].set(row))[1])(
            jnp.where(alone, other, taken)
        )
        earlier = jax.vmap(
            lambda row: outcome(held._replace(physical=self._put(held.physical, row)), fixed)[1]
        )(jnp.where(alone, last.level, before))

        def mixed(result: Any, other: Any, earlier: Any) -> Any:
            now, then = jax.lax.stop_gradient((other - result, earlier - result))
            return result + jnp.tensordot(share, now, 1) + jnp.tensordot(last.share, then, 1)

        physical, readings, observation, reward = jax.tree.map(mixed, results, others, earlier)
        physical = self._put(physical, jax.lax.stop_gradient(self._levels(physical)))
        after = after._replace(physical=physical, hidden=(readings, *after.hidden[1:]))
        return after, observation, reward, Neighbours(jnp.diag(self._levels(others[0])), share)

    def _levels(self, physical: Any) -> Any:
        return jnp.stack([physical[name] for name in self._names], axis=-1)

    def _put(self, physical: Any, levels: Any) -> Any:
        return physical | dict(zip(self._names, levels, strict=True))


def _drawn(action: Signal, asked: Any, noise: Any, spread: Any) -> tuple[Any, Any, Any]:
    """The scaled levels around a noisy request, the nearer first, and the other's share."""
    levels = np.interp(action.levels or (), [action.low, action.high], [-1, 1])
    scale, middles = spread * np.diff(levels).mean(), (levels[:-1] + levels[1:]) / 2
    plain = jax.lax.stop_gradient(asked)
    noisy = plain + scale * noise
    pair = jnp.sum(noisy > levels[1:-1])
    table = np.array([levels[:-1], middles, levels[1:], *_ranges(levels)], plain.dtype)
    lower, middle, upper, start, end = jnp.asarray(table)[:, pair]
    # Each pair of levels counts only when it is drawn, so its slope is divided by that chance.
    chance = jax.nn.sigmoid((end - plain) / scale) - jax.nn.sigmoid((start - plain) / scale)
    rise = jax.nn.sigmoid((asked - middle) / scale) / jnp.maximum(chance, _LEAST_CHANCE)
    rise, is_up = rise - jax.lax.stop_gradient(rise), noisy > middle
    return tuple(
        jnp.where(is_up, jnp.stack([upper, lower, -rise]), jnp.stack([lower, upper, rise]))
    )


def _ranges(levels: Any) -> tuple[Any, Any]:
    """Where the noisy requests start and end that each pair of neighbouring levels serves."""
    return np.append(-np.inf, levels[1:-1]), np.append(levels[1:-1], np.inf)
