"""Doubting a forecast's answer to a jump in the reading, where such jumps have been brief."""

import math

import numpy as np

from water_envs import Signal
from water_envs.durations import DAY, HOUR
from water_envs.forecasts.layout import Layout
from water_envs.memory import remembers
from water_envs.plant.signals import Array

BRIEF_SHARE = 0.25
"""The share of jumps that are taken to be brief before any is seen. Two in a row tip it."""
_LEARNING = 0.3
"""The weight of the latest jump in that share."""
_JUMP_RATE, _ROUGHNESS = 0.24 / HOUR, 0.9
"""A jump is a surprise that grows by this share of the range in a second, and this many times the
usual surprise besides."""
_DOUBT = 1.5 * HOUR
"""The time constant with which a jump is forgotten."""
_SLOWEST_BELIEF = 8 * HOUR
"""Even a doubted revision is believed, with this time constant."""
_BRIEF, _LEFT_OVER = 2.5 * HOUR, 0.4
"""A jump was brief if, this long after it, less than this share of its peak is left."""
_WATCHED = 6 * HOUR


@remembers(
    brief_share="brief_share",
    revision="revision",
    doubted="doubted",
    believed="_believed",
    jump="_jump",
    usual="_usual",
    before="_before",
    peak="_peak",
)
class JumpWatch:
    """Follows one signal's forecast from one issue to the next.

    A forecast from history takes a jump for the start of a surge. That is right for a storm, and
    wrong for a spike, and nothing tells them apart at first. So this class notes how each jump
    ends. While most have been brief, the revisions that a jump brings are believed only slowly.

    Attributes:
        brief_share: The share of jumps that were brief. Recent ones count most.
        revision: How much the believed mean of the next hours changed in the last issue.
        doubted: The part of the forecast that is not yet believed, for each coming tick.
    """

    def __init__(self, signal: Signal, layout: Layout, brief_share: float) -> None:
        self._tick, self._range = layout.tick, signal.high - signal.low
        self.brief_share, self.revision, self.doubted = brief_share, 0.0, np.zeros(1)
        self._believed, self._jump, self._usual = np.zeros(0), 0.0, 0.0
        self._before, self._peak = np.zeros(0), 0.0
        """While a jump is being judged: the course expected before it, and its peak."""

    def update(self, course: Array, ticks: int) -> None:
        """Take in a new forecast: a value for each tick, starting with the present reading.

        `ticks` have passed since the last one.
        """
        expected = self._believed[ticks:] if ticks > 0 else self._believed[:0]
        if not len(expected):
            self._believed, self.revision, self.doubted = course, 0.0, np.zeros(1)
            return
        expected, passed = np.append(expected, course[len(expected) :]), ticks * self._tick
        surprise = abs(course[0] - expected[0])
        self._jump = max(self._jump * math.exp(-passed / _DOUBT), surprise)
        least_jump = _JUMP_RATE * passed * self._range + _ROUGHNESS * self._usual
        self._usual += min(passed / DAY, 1) * (surprise - self._usual)
        self._judge(course[0], expected, ticks, is_jump=surprise > least_jump)

        trust = 1.0
        if self.brief_share > 0.5:
            trust = max(1 / (1 + (self._jump / least_jump) ** 4), min(passed / _SLOWEST_BELIEF, 1))
        revisions = course - expected
        self.doubted = (1 - trust) * revisions
        self.revision = trust * float(revisions[: math.ceil(_WATCHED / self._tick)].mean())
        self._believed = course + self.doubted * np.expm1(-np.arange(len(course)))

    def _judge(self, reading: float, expected: Array, ticks: int, *, is_jump: bool) -> None:
        """Follow a jump until it is known whether it was brief."""
        self._before = self._before[ticks:]
        if not len(self._before) and is_jump:
            self._before, self._peak = expected[: 1 + math.ceil(_BRIEF / self._tick)], 0.0
        if len(self._before):
            left = abs(reading - self._before[0])
            self._peak = max(self._peak, left)
            if len(self._before) == 1:
                was_brief = float(left < _LEFT_OVER * self._peak)
                self.brief_share += _LEARNING * (was_brief - self.brief_share)
