"""A plant's signals against time, with set points and limits."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from water_envs.plant.base import SECONDS, Panel, Plant
from water_envs.plant.signals import Values

_DASHES = ("-", "--", "-.", ":")
_REFERENCE_GREYS = ("0.55", "0.2", "0.75")
_FEWEST_UNITS = 4
_SCHEDULE_POINTS, _THICKEST_BAR = 80, 12  # pt, for all of a panel's bars and for one


@contextmanager
def plain_text() -> Iterator[None]:
    """Draw a user's names as plain text, whatever dollar signs or letters they hold."""
    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def time_axis(plant: Plant) -> tuple[str, float]:
    """The unit for the time axis, and the factor from the plant's time unit to it."""
    own = SECONDS[plant.time_unit]
    lasts = own * plant.parameters.step * plant.parameters.steps
    long_enough = [unit for unit, seconds in SECONDS.items() if lasts >= _FEWEST_UNITS * seconds]
    unit = max([plant.time_unit, *long_enough], key=SECONDS.__getitem__)
    return "days" if unit == "d" else unit, own / SECONDS[unit]


def new_figure(panels: int) -> Figure:
    return Figure(figsize=(8, 0.8 + 1.8 * panels), dpi=100, layout="constrained")


def is_schedule(plant: Plant, panel: Panel) -> bool:
    """Whether a panel has several switches, which would hide one another on one axis."""
    return len(panel.signals) > 1 and all(plant.signals[n].levels == (0, 1) for n in panel.signals)


def draw_trajectories(
    figure: Figure,
    plant: Plant,
    trajectories: Mapping[str, Values],
    panels: Sequence[Panel] | None = None,
) -> list[tuple[Line2D, str]]:
    """Draw labelled trajectories of one episode. Return each line with its signal's name."""
    panels = plant.panels if panels is None else panels
    first = next(iter(trajectories.values()))
    unit, scale = time_axis(plant)
    lines = []
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(column, panels, strict=True):
        if is_schedule(plant, panel):
            lines += _draw_schedule(axes, panel, trajectories, scale, plant.parameters.step)
            continue
        for i, name in enumerate(panel.references):
            (line,) = axes.plot(
                first.time * scale,
                first[name],
                color=_REFERENCE_GREYS[i % 3],
                linewidth=0.9,
                label=name,
            )
            lines.append((line, name))
        for t, (label, trajectory) in enumerate(trajectories.items()):
            for i, name in enumerate(panel.signals):
                shared = name in plant.disturbances.names  # The same in every trajectory.
                if shared and t:
                    continue
                alone = shared or len(trajectories) == 1
                parts = [name] if alone else [label, name][: 1 + (len(panel.signals) > 1)]
                (line,) = axes.plot(
                    trajectory.time * scale,
                    trajectory[name],
                    color=f"C{i if alone else t}",
                    linestyle="-" if alone else _DASHES[i % len(_DASHES)],
                    linewidth=1.3,
                    label=": ".join(parts),
                )
                lines.append((line, name))
        for i, limit in enumerate(panel.limits or plant.limit_values(*panel.signals)):
            axes.axhline(limit, color="firebrick", ls=":", lw=1.1, label=None if i else "limit")
        for line, name in lines:
            # An input is held through the step that ends at its time.
            if name in plant.actions.names or name in plant.disturbances.names:
                line.set_drawstyle("steps-pre")
        axes.set_ylabel(f"{_label(panel, panels)} ({plant.signals[panel.signals[0]].unit})")
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.25)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    column[-1].set_xlabel(f"time ({unit})")
    column[-1].set_xlim(0, scale * plant.parameters.step * plant.parameters.steps)
    figure.align_ylabels()
    return lines


def _label(panel: Panel, panels: Sequence[Panel]) -> str:
    """A panel's label or, where several share that, the name of its only signal."""
    is_shared = sum(other.label == panel.label for other in panels) > 1
    return panel.signals[0] if is_shared and len(panel.signals) == 1 else panel.label


class _Bars(Line2D):
    """A thick line at one height, through each step in which a switch is on."""

    def __init__(self, height: float, step: float, **style: Any) -> None:
        self._height, self._step = height, step
        super().__init__([], [], solid_capstyle="butt", **style)

    def set_data(self, *data: Any) -> None:
        times, values = map(np.asarray, data)
        heights = np.where(values > 0.5, self._height, np.nan).repeat(2)
        super().set_data(np.column_stack([times - self._step, times]).ravel(), heights)


def _draw_schedule(
    axes: Axes, panel: Panel, trajectories: Mapping[str, Values], scale: float, step: float
) -> list[tuple[Line2D, str]]:
    """Give each switch a lane, with a bar for each trajectory."""
    lines: list[tuple[Line2D, str]] = []
    count = len(trajectories)
    width = min(_SCHEDULE_POINTS / len(panel.signals) / count, _THICKEST_BAR)
    for lane, name in enumerate(panel.signals):
        for t, (label, trajectory) in enumerate(trajectories.items()):
            height = -lane - 0.75 * (t - (count - 1) / 2) / count
            style = {"color": f"C{t}", "linewidth": width, "label": None if lane else label}
            bars = _Bars(height, step * scale, **style)
            bars.set_data(trajectory.time * scale, trajectory[name])
            lines.append((axes.add_line(bars), name))
    axes.set_yticks(range(0, -len(panel.signals), -1), panel.signals, fontsize="x-small")
    axes.set_ylim(0.5 - len(panel.signals), 0.5)
    axes.set_ylabel(f"{panel.label} (on)")
    axes.grid(alpha=0.25, axis="x")
    if len(trajectories) > 1:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return lines
