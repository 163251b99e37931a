"""Figures of episodes."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from water_bench.evaluation import EpisodeResult
from water_envs.core.plant import Panel, Plant
from water_envs.core.plotting import draw_traces, new_figure
from water_envs.errors import refuse_unknown
from water_envs.files import StrPath, atomic_path


def episode_figure(
    title: str,
    plant: Plant,
    episodes: Mapping[str, EpisodeResult],
    panels: Sequence[Panel] | None = None,
) -> Figure:
    """Labelled runs of one episode, which were evaluated with their traces."""
    figure = new_figure(len(panels or plant.panels))
    figure.suptitle(title, fontsize="medium", parse_math=False)
    traces = {label: e.trace for label, e in episodes.items() if e.trace is not None}
    draw_traces(figure, plant, traces, panels)
    return figure


def save_figure(figure: Figure, path: StrPath) -> None:
    with atomic_path(path) as scratch:
        kind = scratch.suffix.lstrip(".").lower()
        refuse_unknown("suffix for a figure:", [kind], ["png", "svg", "pdf", "jpg"])
        figure.savefig(scratch)
