"""Figures of episodes, and saving any figure."""

import io
import re
from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from water_bench.scoring.episodes import EpisodeResult
from water_envs import Panel, Plant
from water_envs.errors import refuse_unknown
from water_envs.files import StrPath, atomic_path
from water_envs.plots.panels import draw_trajectories, new_figure, plain_text


@plain_text()
def episode_figure(
    title: str,
    plant: Plant,
    episodes: Mapping[str, EpisodeResult],
    panels: Sequence[Panel] | None = None,
) -> Figure:
    """A figure of one episode, with the trace of each labelled result."""
    figure = new_figure(len(panels or plant.panels))
    figure.suptitle(title, fontsize="medium", parse_math=False)
    traces = {
        re.sub("^_", " _", label): episode.trace  # A legend leaves out what begins with "_".
        for label, episode in episodes.items()
        if episode.trace is not None
    }
    draw_trajectories(figure, plant, traces, panels)
    return figure


def png(figure: Figure) -> bytes:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png")
    return drawn.getvalue()


def save_figure(figure: Figure, path: StrPath) -> None:
    with atomic_path(path) as scratch:
        kind = scratch.suffix.lstrip(".").lower()
        refuse_unknown("suffix for a figure:", [kind], ["png", "svg", "pdf", "jpg"])
        figure.savefig(scratch)
