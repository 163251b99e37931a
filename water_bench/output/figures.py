"""Figures of episodes, and saving any figure."""

import io
import re
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from water_bench.scoring.episodes import EpisodeResult
from water_envs import Panel, Plant
from water_envs.errors import refuse_unknown
from water_envs.files import StrPath, atomic_path
from water_envs.plots.panels import draw_trajectories, new_figure, plain_text

_PAPER_DPI = 150
_TRUETYPE = 42
"""Publishers refuse Type 3 fonts, which are matplotlib's default."""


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


@plain_text()
def for_papers(figure: Figure) -> dict[str, bytes]:
    """A figure by suffix: as a PNG, and as a vector PDF with its fonts in it."""
    figure.set_dpi(_PAPER_DPI)
    canvas = FigureCanvasAgg(figure)
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)  # Once for both, since it takes longer than the drawing.
        figure.set_layout_engine(None)
    canvas.draw()
    pixels, vectors = io.BytesIO(), io.BytesIO()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    # With a palette it is a third of the size.
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(pixels, "png", dpi=(_PAPER_DPI,) * 2)
    with matplotlib.rc_context({"pdf.fonttype": _TRUETYPE}):
        figure.savefig(vectors, format="pdf", metadata={"CreationDate": None})
    return {"png": pixels.getvalue(), "pdf": vectors.getvalue()}


def save_figure(figure: Figure, path: StrPath) -> None:
    with atomic_path(path) as scratch:
        kind = scratch.suffix.lstrip(".").lower()
        refuse_unknown("suffix for a figure:", [kind], ["png", "svg", "pdf", "jpg"])
        figure.savefig(scratch)
