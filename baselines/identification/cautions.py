"""Reasons not to trust identified equations."""

import warnings
from dataclasses import replace

import numpy as np

from baselines.identification.model import Model
from baselines.identification.result import Found, Identification

_TOO_NOISY = 0.05
_POORLY_EXPLAINED = 0.9


class IdentificationWarning(UserWarning):
    """A reason not to trust identified equations. The result lists these in `warnings` too."""


def with_cautions(result: Identification[Found]) -> Identification[Found]:
    """The result with its warnings, which are also issued to whoever asked for it."""
    found = tuple(_cautions(result))
    for caution in found:
        warnings.warn(caution, IdentificationWarning, stacklevel=3)
    return replace(result, warnings=found)


def _cautions(result: Identification) -> list[str]:
    found = []
    dynamic = isinstance(result.model, Model)
    for label, prediction in (("sparse", result.prediction), ("linear", result.linear_prediction)):
        if prediction.diverged_at is not None:
            found.append(
                f"The {label} model diverges in free simulation, at {prediction.diverged_at:g} "
                f"{result.tested_on.time_unit}. Unless the plant is unstable too, fit a log that "
                "covers the tested range, or allow fewer terms."
            )
    if result.method.noise_share > _TOO_NOISY:
        found.append(
            f"Noise still makes up {result.method.noise_share:.0%} of a state's slopes, so the "
            "terms may be wrong. Log a longer run, with larger and slower changes of input."
        )
    for name, share in result.explained.items():
        if not result.model.coefficients[name]:
            remedy = (
                "" if result.method.threshold is None else " Lower the threshold, or give none."
            )
            found.append(f"No term was kept for {name}.{remedy}")
        elif share < _POORLY_EXPLAINED:
            found.append(
                f"The equation for {name} explains only {max(share, 0):.0%} of its "
                f"{'slopes' if dynamic else 'variation'}. A state, an input or a kind of term "
                "may be missing."
            )
    sparse, linear = result.prediction.rmse, result.linear_prediction.rmse
    # Below a thousandth of a signal's range, the difference is of no account.
    ranges = np.nanmax(result.prediction.measured, 0) - np.nanmin(result.prediction.measured, 0)
    beaten = [
        name
        for name, size in zip(sparse, ranges, strict=True)
        if sparse[name] > max(1.1 * linear[name], 1e-3 * size)
    ]
    if result.drift:
        found.append(result.drift)
    if beaten:
        found.append(f"The linear model predicts {', '.join(beaten)} better than the sparse one.")
    return found
