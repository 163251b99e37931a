"""The picture of an identification: what was measured, and what each model predicts."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from baselines.identification import Identification, Model
from water_bench.identification.report import heading


def identification_figure(result: Identification, units: Mapping[str, str | None]) -> Figure:
    """A panel for each predicted signal, above one for each signal that drives it."""
    record, sparse = result.tested_on, result.prediction
    dynamic = isinstance(result.model, Model)
    drivers, values = (record.inputs, record.u) if dynamic else (record.states, record.x)
    heights = [2] * len(sparse.names) + [1] * len(drivers)
    figure = Figure(figsize=(8, 1 + 0.8 * sum(heights)), dpi=100, layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]

    for column, panel in enumerate(axes[: len(sparse.names)]):
        measured = sparse.measured[:, column]
        panel.plot(record.time, measured, color="0.7", linewidth=3, label="measured")
        for label, prediction, style in (
            ("sparse model", sparse, "C0-"),
            ("linear model", result.linear_prediction, "C1--"),
        ):
            if prediction.diverged_at is not None:
                label += f" (diverges at {prediction.diverged_at:g} {record.time_unit})"
            panel.plot(record.time, prediction.predicted[:, column], style, lw=1.2, label=label)
        # A model that runs away must not flatten the measurements.
        low, high = np.nanmin(measured), np.nanmax(measured)
        if high > low:
            bottom, top = panel.get_ylim()
            panel.set_ylim(max(bottom, 2 * low - high), min(top, 2 * high - low))
    stairs = {"after": "steps-post", "before": "steps-pre", "sampled": "default"}
    for column, panel in enumerate(axes[len(sparse.names) :]):
        style = stairs[result.method.timing] if dynamic else "default"
        panel.plot(record.time, values[:, column], color="0.3", linewidth=1, drawstyle=style)
    for name, panel in zip((*sparse.names, *drivers), axes, strict=True):
        label = f"{name}\n({units[name]})" if units.get(name) else name
        panel.set_ylabel(label, parse_math=False)
        panel.grid(alpha=0.3)
    axes[-1].set_xlabel(f"time ({record.time_unit})")
    axes[0].set_title(heading(result))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.align_ylabels()
    return figure
