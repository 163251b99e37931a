"""What a calibration tells its user: the figures, the proof, and reasons for caution."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.calibration import Certificate, Fit
from water_bench.calibration.readings import Readings
from water_envs.nitrification.mixing import MixingModel, nusselt_estimate, scale_to_reactor
from water_envs.nitrification.mixing.model import SENSORS
from water_envs.nitrification.mixing.shock import ShockModel

FORMAT = 1

_SHORT_OF_THE_GAP = {
    "time limit": "The time ran out before the gap that was asked for. See --time-limit.",
    "formulation limit": "The formulation proves no more for these data, whatever the time.",
    "exact fit": "The fit is too nearly exact for a relative gap, so the solver was not run.",
    "interrupted": "The solver was interrupted.",
}


@dataclass(frozen=True)
class Calibration:
    model: MixingModel
    readings: Readings
    """The whole file, of which the fit may have used some rows."""
    fit: Fit
    certificate: Certificate | None

    @property
    def injection(self) -> str | None:
        return self.model.injection if isinstance(self.model, ShockModel) else None

    @property
    def title(self) -> str:
        quantity = "pH" if self.model.quantity == "pH" else self.model.quantity.capitalize()
        return f"{quantity}, {self.injection} injection" if self.injection else quantity

    @property
    def reactor_parameters(self) -> dict[str, float] | None:
        scalable = self.model.quantity == "conductivity"
        return scale_to_reactor(self.fit.parameters) if scalable else None


def as_json(result: Calibration) -> dict[str, Any]:
    model, fit, proof = result.model, result.fit, result.certificate
    estimates = fit.estimates
    return {
        "format": FORMAT,
        "model": model.quantity.lower(),
        "injection": result.injection,
        "initial": model.initial,
        "duration": model.duration if isinstance(model, ShockModel) else None,
        "sensors": dict(zip(SENSORS, result.readings.columns, strict=True)),
        "parameters": fit.parameters,
        "units": {parameter.name: parameter.unit for parameter in model.parameters},
        "bounds": fit.problem.bounds,
        "standard_errors": {name: each.standard_error for name, each in estimates.items()},
        "on_bound": {name: each.on_bound for name, each in estimates.items() if each.on_bound},
        "undetermined": [name for name, each in estimates.items() if not each.determined],
        "squared_error": fit.squared_error,
        "rms_error": fit.rms_error,
        "readings": fit.problem.present.sum(),
        "gap": proof and proof.gap,
        "lower_bound": proof and proof.lower_bound,
        "proof": proof
        and {
            "status": proof.status,
            "solver": proof.solver,
            "nodes": proof.nodes,
            "cpu_seconds": proof.cpu_seconds,
        },
        "reactor_parameters": result.reactor_parameters,
        "nusselt_estimate": nusselt_estimate() if model.quantity == "temperature" else None,
        "warnings": cautions(result),
    }


def parameter_rows(result: Calibration) -> list[list[object]]:
    """Name, value, standard error, unit, both bounds and flags."""
    rows: list[list[object]] = []
    for parameter in result.model.parameters:
        value = result.fit.parameters[parameter.name]
        flags = ["fixed"]
        if estimate := result.fit.estimates.get(parameter.name):
            flags = [] if estimate.determined else ["not determined"]
            flags += [f"on its {estimate.on_bound} bound"] if estimate.on_bound else []
        error = estimate and float(f"{estimate.standard_error:.2g}")
        shown = [value, error, parameter.unit, *parameter.bounds]
        rows.append([parameter.name, *shown, ", ".join(flags)])
    return rows


def summary_lines(result: Calibration) -> list[str]:
    fit, proof = result.fit, result.certificate
    sensors = zip(SENSORS, result.readings.columns, strict=True)
    lines = [
        "Sensors: " + ", ".join(f"{zone} = {column}" for zone, column in sensors) + ".",
        f"Squared error: {fit.squared_error:.6g} over {fit.problem.present.sum()} readings "
        f"(rms {fit.rms_error:.3g} {result.model.unit}).",
    ]
    if proof is None:
        lines.append(
            f"This is the best of {fit.starts} local searches, {fit.agreeing_starts} of which "
            "reached it. It is not proved to be the best fit; see --certify."
        )
    else:
        lines.append(_proof_line(proof))
        lines += [_SHORT_OF_THE_GAP[proof.status]] if proof.status != "proved" else []
    if result.model.quantity == "temperature":
        lines.append(f"Nusselt estimate of U for the paper's vessel: {nusselt_estimate():.5g}.")
    if reactor := result.reactor_parameters:
        entries = ", ".join(f'"{name}": {flow:.5g}' for name, flow in reactor.items())
        lines.append(f"Scaled to the 1,000 L reactor (L/s): parameters={{{entries}}}")
    return lines


def _proof_line(proof: Certificate) -> str:
    effort = f"{proof.solver}, {proof.nodes} nodes, {proof.cpu_seconds:.1f} s of CPU"
    if proof.lower_bound == 0:
        return f"Nothing is proved: the lower bound is 0 ({effort})."
    return (
        f"Proved: no parameters within the bounds have a squared error below "
        f"{proof.lower_bound:.6g}, a gap of {math.ceil(1e4 * proof.gap) / 100:g}% ({effort})."
    )


def cautions(result: Calibration) -> list[str]:
    estimates = result.fit.estimates
    found = []
    if loose := [name for name, each in estimates.items() if not each.determined]:
        found.append(f"The data do not determine {', '.join(loose)}: other values fit as well.")
    if bounded := [name for name, each in estimates.items() if each.on_bound]:
        found.append(
            f"On a bound: {', '.join(bounded)}. A better fit may lie outside; "
            "see --wide and --bound."
        )
    if result.reactor_parameters and result.injection == "low":
        found.append("The paper leaves the low injection out when it scales to the reactor.")
    return found + _misfit_cautions(result)


def _misfit_cautions(result: Calibration) -> list[str]:
    model, readings = result.model, result.readings
    residuals = readings.values - model.predict(readings.time, result.fit.parameters)
    # Noise changes from row to row, and a misfit mostly does not.
    changes = np.abs(np.diff(residuals, axis=0))
    if not np.isfinite(changes).any():
        return []
    noise = np.nanmedian(changes) / 0.954
    noise = max(noise, 1e-3 * (np.nanmax(readings.values) - np.nanmin(readings.values)))
    found = []
    before = readings.values[readings.time <= 0]
    before = before[np.isfinite(before)]
    if before.size and abs(before.mean() - model.initial) > 4 * noise / math.sqrt(before.size):
        found.append(
            f"The readings start near {before.mean():.4g}, and the model at {model.initial:g}. "
            "Give the reading before the experiment with --initial, or check --start."
        )
    if result.fit.rms_error > 3 * noise:
        found.append(
            "The errors are far larger than the noise, so the standard errors are too small. "
            "Check the injection point, the sensors' order, the units and the bounds."
        )
    return found
