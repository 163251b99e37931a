"""Write a simulated mixing experiment, to try `water-bench calibrate` on.

The paper's sensor data are not public. These readings are its model, with its parameters and
Gaussian noise; nothing in them was measured.

    python scripts/simulate_mixing_data.py conductivity simulated.csv --injection middle
"""

from pathlib import Path
from typing import Annotated

import typer

from water_bench.cli import output
from water_bench.cli.running import run
from water_envs.files import write_text
from water_envs.nitrification.mixing import make_model, recalibrate
from water_envs.nitrification.mixing.experiments import simulate_experiment
from water_envs.nitrification.mixing.model import SENSORS

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def simulate(
    name: Annotated[str, typer.Argument(metavar="MODEL", help="conductivity, ph or temperature.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The CSV file to write.")],
    injection: Annotated[str | None, typer.Option(help="high, middle or low.")] = None,
    solute: Annotated[str | None, typer.Option(help="KCl, MgSO4 or NaOH.")] = None,
    noise: Annotated[float | None, typer.Option(help="The noise's standard deviation.")] = None,
    seed: int = 0,
    overwrite: output.OverwriteFlag = False,
) -> None:
    """Write simulated readings of a batch mixing model. They are not measurements."""
    model = make_model(name, injection)
    if solute is not None:
        model = recalibrate(model, solute)
    output.refuse_existing(file, overwrite=overwrite)
    time, readings = simulate_experiment(model, noise=noise, seed=seed)
    lines = [",".join(["time (s)", *(f"simulated {zone} ({model.unit})" for zone in SENSORS)])]
    for moment, row in zip(time, readings, strict=True):
        lines.append(",".join([f"{moment:g}", *(f"{reading:.4f}" for reading in row)]))
    write_text(file, "\n".join(lines) + "\n")
    truth = ", ".join(f"{parameter} = {value:g}" for parameter, value in model.values.items())
    output.say(f"Wrote {file}: simulated, not measured, from {truth}.")


if __name__ == "__main__":
    run(app)
