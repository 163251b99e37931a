"""A forecast that takes every jump for the start of a surge, as one from history may."""

import numpy as np
import pytest

from baselines.mpc.estimation.jumps import BRIEF_SHARE, JumpWatch
from water_envs import Signal
from water_envs.forecasts.layout import Layout

SPIKE = [0.2, 0.4, 0.6, 0.4, 0.2]
STORM = [0.2, 0.4] + [0.6] * 30 + list(np.linspace(0.6, 0, 60))
DRIZZLE = list(np.linspace(0, 0.6, 30)) + list(np.linspace(0.6, 0, 30))


def believed_shares(events, brief_share=BRIEF_SHARE, scale=1.0):
    """For each event, how much of the forecast's rise is believed when the reading peaks."""
    watch, shares = JumpWatch(Signal("flow", "-", 0, scale), Layout(900.0), brief_share), []
    for event in events:
        for tick, rise in enumerate([0.0, *event, *[0.0] * 200]):
            course = scale * (0.3 + rise * np.exp(-np.arange(192) / 40))
            watch.update(course, 1)
            if tick == 1 + np.argmax(event):
                shares.append(1 - watch.doubted[8] / (course[8] - 0.3 * scale))
    return shares


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_it_doubts_a_jump_once_two_have_been_brief(scale):
    first, second, third = believed_shares([SPIKE] * 3, scale=scale)
    assert first == second == 1
    assert third < 0.15


def test_it_believes_sudden_storms_and_comes_to_believe_them_if_told_otherwise():
    assert believed_shares([STORM, SPIKE, STORM, STORM]) == [1, 1, 1, 1]
    first, _, third = believed_shares([STORM] * 3, brief_share=1)
    assert first < 0.15
    assert third == 1


def test_a_gradual_rise_is_believed_even_among_spikes():
    assert believed_shares([SPIKE, DRIZZLE], brief_share=1)[1] > 0.99
