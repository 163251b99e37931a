"""An identification in words and as JSON."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from baselines.identification import Identification, Model
from baselines.identification.slopes import CENTRAL
from baselines.identification.validation import Prediction

_TIMINGS = {
    "after": "each is held from its row to the next",
    "before": "each was held from the row before up to its own",
    "sampled": "they change smoothly between rows",
}


def as_json(result: Identification) -> dict[str, Any]:
    def errors(prediction: Prediction) -> dict[str, Any]:
        return {name: getattr(prediction, name) for name in ("rmse", "mape", "diverged_at")}

    return {
        **result.model.stored(),
        "time_unit": result.tested_on.time_unit,
        "equations": result.model.equations(),
        "responses": [asdict(response) for response in result.responses],
        "drift": result.drift,
        "explained": result.explained,
        "held_out": result.held_out,
        "test_rows": len(result.tested_on),
        **errors(result.prediction),
        "linear": {"coefficients": result.linear.coefficients, **errors(result.linear_prediction)},
        "method": asdict(result.method),
        "warnings": list(result.warnings),
    }


def heading(result: Identification) -> str:
    """How the equations were judged, and on what."""
    how = "Free simulation" if isinstance(result.model, Model) else "The law's inputs"
    rows = "held-out rows" if result.held_out else "fitted rows (none held out)"
    return f"{how} on {len(result.tested_on):,} {rows}"


def response_lines(result: Identification, units: Mapping[str, str | None]) -> list[str]:
    """Each point of rest, with the gains and the time constants there."""

    def amount(name: str, value: float) -> str:
        return f"{value:.4g} {units.get(name) or ''}".rstrip()

    lines = []
    for response in result.responses:
        held = ", ".join(f"{name} = {amount(name, u)}" for name, u in response.inputs.items())
        opening = f"With {held}" if held else "Left alone"
        if response.rest is None:
            lines.append(f"{opening}, the model has no point of rest.")
            continue
        rest = ", ".join(f"{name} = {amount(name, x)}" for name, x in response.rest.items())
        lines.append(f"{opening}, the model rests at {rest}.")
        lines += [
            f"  Gain of {state}: {', '.join(f'{g:.4g} per unit of {u}' for u, g in gains.items())}."
            for state, gains in response.gains.items()
            if gains
        ]
        if times := [f"{t:.4g} {result.model.time_unit}" for t in response.time_constants]:
            lines.append(f"  Time constant{'s' * (len(times) > 1)}: {', '.join(times)}.")
    return lines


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
