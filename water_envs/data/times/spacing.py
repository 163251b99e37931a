"""The usual time between a series' samples."""

import numpy as np

from water_envs.plant.signals import Array


def usual_spacing(interval: Array) -> tuple[Array, bool]:
    """The spacing that is usual around each interval, and whether the sampling is regular."""
    from scipy.ndimage import median_filter

    usual = median_filter(interval, size=9, mode="mirror")
    if len(interval) < 9:
        usual[:] = np.quantile(interval, 0.5, method="lower")
    if np.mean(np.abs(interval - usual) < 0.1 * usual) > 0.5:
        return usual, True
    # A historian that stores only changes has no period, and its quiet spells are not gaps.
    quiet = np.quantile(interval, 0.9, method="lower") if len(interval) > 4 else interval.max()
    return np.maximum(usual, quiet), False
