"""Simulated sewer catchments, each with its own way of turning rain into flow."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

CATCHMENTS = {
    "quick": {"hours": 0.5},
    "slow": {"hours": 5, "gain": 8},
    "delayed": {"hours": 1, "delay": 4},
    "tail": {"hours": 1.5, "tail": 10},
    "wet": {"hours": 2, "delay": 1, "wet": True},
}


def showers(days, seed=0, start="2025-01-06"):
    """Rain in mm in each quarter of an hour, in a bucket's tips of 0.2 mm."""
    random, rain = np.random.default_rng(seed), np.zeros(days * 96)
    for first in random.integers(0, len(rain), days * 2 // 5):
        part = rain[first : first + 2 + int(random.exponential(14))]
        part += random.lognormal(-1.1, 0.7) * random.gamma(2, 0.5, len(part))
    times = pd.date_range(start, periods=len(rain), freq="15min")
    return pd.Series(np.diff(np.cumsum(rain) // 0.2, prepend=0) / 5, times, name="rain (mm)")


def _stored(inflow, hours):
    kept = np.exp(-0.25 / hours)
    return lfilter([1 - kept], [1, -kept], inflow)


def sewage(rain, hours, gain=4.0, delay=0, tail=0.0, wet=False, seed=0):
    """The flow in m³/min. The gauge catches only roughly what falls on the catchment."""
    random, times = np.random.default_rng([seed, 1]), rain.index
    falls = 4 * rain.to_numpy() * np.exp(_stored(random.normal(0, 1, len(rain)), 2))  # mm/h
    falls = np.roll(falls, 4 * delay)
    if wet:
        falls *= 0.2 + 1.6 * np.tanh(_stored(falls, 30) / 0.5)
    runoff = gain * _stored(_stored(falls, hours / 2), hours / 2) + tail * _stored(falls, 60)
    dry = 11 - 4 * np.cos(2 * np.pi * np.asarray(times.hour + times.minute / 60 - 3) / 24)
    rough = _stored(random.normal(0, 1, len(rain)), 1)
    return pd.Series((dry + runoff + rough).clip(0.1), times)
