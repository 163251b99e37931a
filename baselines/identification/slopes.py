"""Turning a record into rows of a regression: each state's slope against each term.

Over one step, the change in a state is the integral of its terms. A weighted sum of that equation
over a window of steps holds too, and averages noise away: this is the weak form. Over two steps
it is a central difference, with the terms and inputs averaged over the same span.
"""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from baselines.identification.record import Mask, Record
from baselines.identification.regression import least_squares
from water_envs.plant.signals import Array
from water_envs.plant_file.terms import Term, tabulate

Timing = Literal["after", "before", "sampled"]
"""A row's input is held over the step after it or before it, or samples a smooth signal."""
TIMINGS: tuple[Timing, ...] = get_args(Timing)
EARLINESS: dict[Timing, float] = {"after": 0.0, "before": 1.0, "sampled": 0.5}
"""By how many rows an input acts earlier than one that is held after its row."""

CENTRAL = 2
_TOLERABLE_NOISE_IN_SLOPE = 0.01
_FEWEST_SEPARATE_WINDOWS = 16
_ROWS_A_WINDOW = 8


def step_inputs(record: Record, timing: Timing) -> Array:
    """The inputs that acted over each step."""
    after, before = record.u[:-1], record.u[1:]
    return {"after": after, "before": before, "sampled": (after + before) / 2}[timing]


def resolution(values: Array) -> float:
    """The smallest difference between two readings."""
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    return float(gaps.min()) if len(gaps) else 0.0


def noise(values: Array) -> float:
    """The standard deviation of white noise and rounding on an otherwise smooth signal."""
    # Fourth differences of white noise have 70 times its variance; a median ignores corners.
    rough = np.abs(np.diff(values, 4))
    rough = rough[np.isfinite(rough)]
    white = float(np.median(rough)) / 0.6745 / np.sqrt(70) if len(rough) else 0.0
    return float(max(white, resolution(values) / np.sqrt(12)))


class Windows:
    """Overlapping windows of `width` steps, which avoid pauses and the rows that are not usable."""

    def __init__(self, record: Record, usable: Mask, width: int) -> None:
        self.record, self.usable, self.width = record, usable, width
        self.weights = np.sin(np.pi * (np.arange(width) + 0.5) / width)
        good = usable[:-1] & usable[1:] & record.unbroken_steps()
        bad_so_far = np.concatenate([[0], np.cumsum(~good)])
        starts = np.flatnonzero(bad_so_far[width:] == bad_so_far[:-width])
        self.stride = max(1, width // _ROWS_A_WINDOW)
        self.starts = starts[:: self.stride]
        self.separate = len(starts) / width
        """About how many windows would fit without overlapping."""

    def __len__(self) -> int:
        return len(self.starts)

    def _sums(self, per_step: Array) -> Array:
        return np.column_stack(
            [sliding_window_view(c, self.width)[self.starts] @ self.weights for c in per_step.T]
        )

    def _spans(self) -> Array:
        return self._sums(np.diff(self.record.time)[:, None])

    def slopes(self) -> Array:
        return self._sums(np.diff(self.record.x, axis=0)) / self._spans()

    def terms(self, terms: Sequence[Term], timing: Timing, inputs: Record | None = None) -> Array:
        """Each term's mean over each window, by Simpson's rule on every step.

        `inputs` is a record whose inputs stand in for the logged ones, such as a delayed one.
        """
        x, u = self.record.x, step_inputs(self.record if inputs is None else inputs, timing)
        steps = np.diff(self.record.time)[:, None]
        first, last = (tabulate(terms, np.hstack([end, u])) for end in (x[:-1], x[1:]))
        trapezoids = self._sums((first + last) / 2 * steps) / self._spans()
        # A first fit tells how the path bends within a step. Without that, a coarsely sampled
        # log gains false terms that make up for the trapezoids' error.
        bend = (first - last) @ least_squares(trapezoids, self.slopes()).T * steps / 8
        reach = np.abs(np.diff(x, axis=0)) / 2
        midway = (x[:-1] + x[1:]) / 2 + np.clip(bend, -reach, reach)
        middle = tabulate(terms, np.hstack([midway, u]))
        return (trapezoids + 2 * self._sums(middle * steps) / self._spans()) / 3

    def noise_share(self, deviations: Array) -> float:
        """How much of a slope's size is noise, for the state where that is most."""
        gain = np.linalg.norm(np.diff(self.weights, prepend=0, append=0))
        in_slope = deviations * gain / np.median(self._spans())
        size = np.sqrt(np.mean(self.slopes() ** 2, axis=0))
        return float(np.max(in_slope / np.maximum(size, np.finfo(float).tiny + in_slope)))


def quiet_width(record: Record, usable: Mask, deviations: Array) -> int:
    """The narrowest window that brings noise down to 1% of the slopes, if the record has room."""
    windows = Windows(record, usable, CENTRAL)
    while not len(windows) or windows.noise_share(deviations) > _TOLERABLE_NOISE_IN_SLOPE:
        wider = Windows(record, usable, round(1.5 * windows.width))
        if wider.separate < _FEWEST_SEPARATE_WINDOWS:
            break
        windows = wider
    return windows.width
