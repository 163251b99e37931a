"""An identification in words and as JSON."""

from dataclasses import asdict
from typing import Any

import numpy as np

from baselines.identification import Identification, Model
from baselines.identification.slopes import CENTRAL
from baselines.identification.validation import Prediction

_TOO_NOISY = 0.05
_POORLY_EXPLAINED = 0.9
_TIMINGS = {
    "after": "each is held from its row to the next",
    "before": "each was held from the row before up to its own",
    "sampled": "they change smoothly between rows",
}


def as_json(result: Identification) -> dict[str, Any]:
    def errors(prediction: Prediction) -> dict[str, Any]:
        return {name: getattr(prediction, name) for name in ("rmse", "mape", "diverged_at")}

    return {
        "format": 1,
        "kind": "model" if isinstance(result.model, Model) else "feedback law",
        "states": list(result.model.states),
        "inputs": list(result.model.inputs),
        "time_unit": result.tested_on.time_unit,
        "coefficients": result.model.coefficients,
        "equations": result.model.equations(),
        "explained": result.explained,
        "held_out": result.held_out,
        "test_rows": len(result.tested_on),
        **errors(result.prediction),
        "linear": {"coefficients": result.linear.coefficients, **errors(result.linear_prediction)},
        "method": asdict(result.method),
        "warnings": cautions(result),
    }


def method_lines(result: Identification) -> list[str]:
    """The choices that were made, and the rows that were left out."""
    method = result.method
    choice = (
        "chosen on scaled data" if method.threshold is None else f"threshold {method.threshold:g}"
    )
    lines = [f"Terms: {', '.join(method.terms)}; {choice}."]
    if method.window is not None:
        form = "central differences"
        if method.window != CENTRAL:
            form = f"the weak form, over windows of {method.window:,} steps"
        noise = ", ".join(f"{name} {deviation:.2g}" for name, deviation in method.noise.items())
        lines.append(f"Slopes: {form}. Noise seen: {noise}.")
        if result.model.inputs:
            lines.append(f"Inputs: {_TIMINGS[method.timing]}.")
    else:
        source = "its own row" if method.timing == "after" else "the row before"
        lines.append(f"Inputs: each follows from the states in {source}.")
    lines.append(f"Rows to fit: {method.rows:,}.")
    if method.glitches:
        lines.append(f"Spikes and frozen readings, taken as missing: {method.glitches:,}.")
    if method.rows_incomplete:
        lines.append(f"Rows with a missing value: {method.rows_incomplete:,}.")
    if method.limits:
        where = ", ".join(f"{x.name} at its {x.side} limit of {x.value:.4g}" for x in method.limits)
        lines.append(
            f"Rows left out: {method.rows_at_limit:,}, with {where}. "
            "Both models' predictions stop there too."
        )
    return lines


def cautions(result: Identification) -> list[str]:
    """Reasons not to trust the equations."""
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
    if beaten:
        found.append(f"The linear model predicts {', '.join(beaten)} better than the sparse one.")
    return found
