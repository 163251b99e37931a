"""Drawing a running episode, to an array or a window."""

import time

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from water_envs.plant.base import Plant
from water_envs.plant.signals import Values
from water_envs.plots.panels import (
    draw_trajectories,
    is_schedule,
    new_figure,
    plain_text,
    time_axis,
)

_WINDOW_PERIOD_S = 0.05


class Screen:
    """The figure of one environment's `render`, whose lines are updated in place."""

    def __init__(self, plant: Plant, window: bool) -> None:
        self._plant = plant
        self._window = window
        self._figure = new_figure(len(plant.panels))
        self._lines: list[tuple[Line2D, str]] = []
        self._shown_at = -np.inf
        if window:
            from matplotlib import pyplot

            pyplot.figure(figsize=tuple(self._figure.get_size_inches()), layout="constrained")
            self._figure = pyplot.gcf()
            if self._figure.canvas.required_interactive_framework:
                self._figure.show()

    @plain_text()
    def picture(self, trajectory: Values) -> NDArray[np.uint8]:
        self._update(trajectory)
        canvas = FigureCanvasAgg(self._figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def due(self) -> bool:
        """Whether the next frame is due. Drawing is far slower than a step, so some are skipped."""
        return time.monotonic() - self._shown_at > _WINDOW_PERIOD_S

    @plain_text()
    def show(self, trajectory: Values) -> None:
        self._update(trajectory)
        self._figure.canvas.draw_idle()
        self._figure.canvas.flush_events()
        self._shown_at = time.monotonic()

    def close(self) -> None:
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)

    def _update(self, trajectory: Values) -> None:
        if not self._lines:
            self._lines = draw_trajectories(self._figure, self._plant, {"": trajectory})
            self._fix_axes()
        times = trajectory.time * time_axis(self._plant)[1]
        for line, name in self._lines:
            line.set_data(times, trajectory[name])
        for axes, (low, high) in self._ranges.items():
            drawn = np.concatenate([np.asarray(line.get_ydata()) for line in axes.lines])
            low, high = min(low, np.nanmin(drawn)), max(high, np.nanmax(drawn))
            axes.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))

    def _fix_axes(self) -> None:
        """Axes that span the usual ranges keep still from frame to frame."""
        signals = self._plant.signals
        self._ranges = {
            axes: (
                min(signals[name].low for name in panel.signals),
                max(signals[name].high for name in panel.signals),
            )
            for axes, panel in zip(self._figure.axes, self._plant.panels, strict=True)
            if not is_schedule(self._plant, panel)
        }
        for axes, limits in self._ranges.items():
            axes.set_ylim(*limits)
        self._figure.draw_without_rendering()
        self._figure.set_layout_engine("none")
