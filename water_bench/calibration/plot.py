"""A fitted mixing model drawn over its readings."""

import numpy as np
from matplotlib.figure import Figure

from water_bench.calibration.report import Calibration
from water_envs.nitrification.mixing.model import SENSORS
from water_envs.nitrification.mixing.shock import ShockModel

_COLOURS = ("#0072B2", "#D55E00", "#009E73")


def calibration_figure(result: Calibration) -> Figure:
    """The readings and the model above, and the residuals below. Rows not fitted are faint."""
    model, fit, readings = result.model, result.fit, result.readings
    figure = Figure(figsize=(7.5, 5.0), layout="constrained")
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    time = np.linspace(min(readings.time[0], 0.0), readings.time[-1], 1000)
    if isinstance(model, ShockModel):
        end = min(model.duration, time[-1])
        time = np.union1d(time, [end])
        above.axvspan(0, end, color="0.93", label="shock")
    curves = model.predict(time, fit.parameters)
    residuals = readings.values - model.predict(readings.time, fit.parameters)
    fitted = np.isin(readings.time, fit.problem.time)

    for sensor, (name, colour) in enumerate(zip(SENSORS, _COLOURS, strict=True)):
        for axes, values in ((above, readings.values), (below, residuals)):
            for rows, alpha in ((~fitted, 0.15), (fitted, 0.7)):
                points = (readings.time[rows], values[rows, sensor])
                axes.plot(*points, ".", color=colour, alpha=alpha, markersize=4)
        above.plot(time, curves[:, sensor], color=colour, linewidth=1.3, label=name)

    quantity = model.quantity
    above.set_ylabel(quantity if quantity == model.unit else f"{quantity} ({model.unit})")
    above.set_title(f"{result.title}: readings (dots) and fitted model (lines)", fontsize="medium")
    above.legend(frameon=False)
    below.axhline(0, color="0.4", linewidth=0.8)
    below.set(xlabel="time (s)", ylabel="reading − model")
    return figure
