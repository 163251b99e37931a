"""Simulated experiments, and the paper's choice of 21 samples from an experiment."""

import numpy as np
from numpy.typing import NDArray

from water_envs import InputError
from water_envs.nitrification.mixing.model import SENSORS, MixingModel
from water_envs.nitrification.mixing.shock import ShockModel
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

SAMPLE_INTERVAL = 2.0  # s
_LENGTH = {"conductivity": 300.0, "pH": 200.0, "temperature": 600.0}  # s
# Standard deviations, each about 2% of the largest rise.
NOISE = {"conductivity": 5.0, "pH": 0.1, "temperature": 0.12}

_PAPER_SAMPLES = 21
_SAMPLES_BEFORE_PEAK = 5


def simulate_experiment(
    model: MixingModel, *, noise: float | None = None, seed: int = 0
) -> tuple[Array, Array]:
    """Times (s) and the three sensors' readings, with independent Gaussian noise.

    Args:
        model: The model to simulate, with its own values.
        noise: The noise's standard deviation, in the model's unit. By default it is about 2% of
            the largest rise.
        seed: The seed of the noise.
    """
    deviation = NOISE[model.quantity] if noise is None else noise
    deviation = checked_number("The noise", deviation, at_least=0)
    checked_number("The seed", seed, whole=True, at_least=0)
    time = np.arange(0.0, _LENGTH[model.quantity] + SAMPLE_INTERVAL, SAMPLE_INTERVAL)
    errors = np.random.default_rng(seed).normal(0.0, deviation, (len(time), len(SENSORS)))
    return time, model.predict(time) + errors


def paper_samples(model: MixingModel, readings: Array) -> NDArray[np.intp]:
    """The rows that the paper's section S4 fits: the injection zone's peak, 5 before, 15 after.

    Where one side of the peak has too few rows, the other makes up the 21.
    """
    if not isinstance(model, ShockModel):
        raise InputError(f"The paper fits every {model.quantity} sample. Do not thin them.")
    injected = readings[:, model.injection_zone]
    rows = np.flatnonzero(np.isfinite(injected))
    if len(rows) < _PAPER_SAMPLES:
        raise InputError(
            f"The {model.injection} sensor has {len(rows)} readings, fewer than the paper's "
            f"{_PAPER_SAMPLES}. Fit them all."
        )
    peak, last = int(np.argmax(injected[rows])), len(rows) - 1
    others = _PAPER_SAMPLES - 1
    before = max(min(_SAMPLES_BEFORE_PEAK, peak), others - (last - peak))
    rising = np.linspace(0, peak, before, endpoint=False)
    falling = np.linspace(peak, last, _PAPER_SAMPLES - before)
    return rows[np.floor(np.concatenate([rising, falling]) + 0.5).astype(np.intp)]
