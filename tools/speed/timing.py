"""Timing work in turns with its yardstick. The peers' scripts use this too, so it needs little."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle
from statistics import median
from typing import Any

import gymnasium as gym

Work = Callable[[], int]
"""Does a stretch of work, and says how many steps or decisions that was."""

_LEAST_TURNS = 3


@dataclass(frozen=True)
class Figure:
    """`ratio` is to be `at_least` or `at_most` its target, if it has one."""

    subject: str
    what: str
    ours: str
    yardstick: str
    ratio: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        if self.at_least is not None:
            return self.ratio >= self.at_least
        return None if self.at_most is None else self.ratio <= self.at_most


def rates(work: Work, yardstick: Work, seconds: float) -> tuple[float, float]:
    """The median rate of each, for a second of CPU. A first turn of each is not counted."""
    work(), yardstick()
    turns: list[tuple[float, float]] = []
    end = time.process_time() + seconds
    while len(turns) < _LEAST_TURNS or time.process_time() < end:
        turns.append((rate(work), rate(yardstick)))
    return median(ours for ours, _ in turns), median(theirs for _, theirs in turns)


def rate(work: Work) -> float:
    began = time.process_time()
    return work() / (time.process_time() - began)


def episodes(env: Any, least_steps: int = 2000) -> Work:
    """Whole episodes under random actions, resets included."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = cycle([env.action_space.sample() for _ in range(64)])
    rows = getattr(env, "num_envs", None)

    def work() -> int:
        steps = 0
        while steps < least_steps:
            env.reset()
            ended = False
            while not ended:
                _, _, terminated, truncated, _ = env.step(next(actions))
                ended = (terminated or truncated) if rows is None else terminated[0] or truncated[0]
                steps += 1
        return steps * (rows or 1)

    return work


def pendulum() -> Work:
    return episodes(gym.make("Pendulum-v1"))


def against_pendulum(
    subject: str, what: str, work: Work, seconds: float, target: float | None = None
) -> Figure:
    ours, theirs = rates(work, pendulum(), seconds)
    return Figure(subject, what, f"{ours:,.0f}/s", f"{theirs:,.0f}/s", ours / theirs, target)
