"""A registered plant as pure functions."""

from collections.abc import Iterable
from typing import Any

import gymnasium as gym

from water_envs.core.env_base import action_box, observation_box
from water_envs.core.registration import resolve
from water_envs.errors import InputError
from water_envs.functional.episodes import Episodes, EpisodeSampler
from water_envs.functional.gymnax_env import GymnaxEnv
from water_envs.functional.stepping import State, Stepper


class FunctionalEnv:
    """An environment whose `reset` and `step` are pure functions of one episode. `make` makes one.

    It computes in float32, or in float64 if JAX has that enabled when the episodes are drawn.

    Args:
        env: The Gymnasium environment to mirror, with no wrappers.

    Attributes:
        steps: The length of every episode.
        terminates: Whether the last step pays a terminal cost. If not, episodes are truncated.
        plant: The nominal plant, whose `observations` and `actions` name and scale the signals.
        observation_space: As in the Gymnasium environment.
        action_space: As in the Gymnasium environment.
    """

    def __init__(self, env: Any) -> None:
        self.plant, self._name = env.plant, env.spec.id
        self.steps: int = self.plant.parameters.steps
        self.action_space = action_box(self.plant)
        self.observation_space = observation_box(self.plant)
        self._sampler = EpisodeSampler(env.task)
        self._stepper = Stepper(self.plant, self._sampler.kernel)
        self.terminates = self._sampler.kernel.terminal_cost is not None

    def draw(self, seeds: Iterable[int]) -> Episodes:
        """Draw the episodes that the Gymnasium environment plays after a reset with these seeds.

        This runs in NumPy, so call it outside `jit`.

        Args:
            seeds: One whole number for each episode.
        """
        return self._sampler.draw(seeds)

    def reset(self, episode: Episodes) -> tuple[State, Any]:
        """Start an episode.

        Args:
            episode: One row of what `draw` returned.

        Returns:
            The state and the first observation.
        """
        return self._stepper.reset(episode)

    def step(self, state: State, action: Any) -> tuple[State, Any, Any, dict[str, Any]]:
        """Take a step. The reward is NaN wherever the Gymnasium environment would raise an error.

        That is for a NaN in the action or in the plant's equations, and past the episode's end.

        Args:
            state: From `reset` or from the last step.
            action: One value in [-1, 1] for each actuator. Values outside are clipped.

        Returns:
            The next state, the observation, the reward, and `info` in physical units.
        """
        return self._stepper.step(state, action, state.episode)

    def gymnax(self, episodes: Episodes, *, separate_flags: bool = False) -> tuple[Any, Any]:
        """The environment with gymnax's interface, in which each reset picks an episode at random.

        Args:
            episodes: What `draw` returned.
            separate_flags: Whether `step` returns `terminated` and `truncated`, as gymnax does
                from version 1.1. By default it returns one `done`, as rejax and PureJaxRL expect.

        Returns:
            The environment and its `params`, which hold the episodes.
        """
        env = GymnaxEnv(self._name, self.plant, self._stepper, self.terminates, separate_flags)
        env.default_params = env.params(episodes)
        return env, env.default_params


def make(env_id: str, **keywords: Any) -> FunctionalEnv:
    """Make the functional form of a registered plant.

    Args:
        env_id: Its id, or "module:id".
        **keywords: As for `gym.make`: `scenario`, `parameters`, `randomise`, `data` and `split`.
    """
    if rest := {"render_mode", "max_episode_steps"} & keywords.keys():
        raise InputError(f"A functional environment has no {min(rest)}. Leave it out.")
    return FunctionalEnv(gym.make(resolve(env_id), **keywords).unwrapped)
