"""Write a simulated mixing experiment, to try `water-bench calibrate` on.

The paper's sensor data are not public. These readings are its model, with its parameters and
Gaussian noise; nothing in them was measured.

    python scripts/simulate_mixing_data.py conductivity simulated.csv --injection middle
"""

from pathlib import Path
from typing import Annotated

import typer

from water_envs import InputError
from water_envs.nitrification.mixing import make_model, recalibrate, simulate_experiment

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def simulate(
    name: Annotated[str, typer.Argument(metavar="MODEL", help="conductivity, ph or temperature.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The CSV file to write.")],
    injection: Annotated[str | None, typer.Option(help="high, middle or low.")] = None,
    solute: Annotated[str | None, typer.Option(help="KCl, MgSO4 or NaOH.")] = None,
    noise: Annotated[float | None, typer.Option(help="The noise's standard deviation.")] = None,
    seed: int = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write simulated readings of a batch mixing model. They are not measurements."""
    try:
        model = make_model(name, injection)
        if solute is not None:
            model = recalibrate(model, solute)
        time, readings = simulate_experiment(model, noise=noise, seed=seed)
        sensors = (f"simulated {zone} ({model.unit})" for zone in ("high", "middle", "low"))
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("w" if overwrite else "x", encoding="utf-8") as table:
            print("time (s)", *sensors, sep=",", file=table)
            for moment, row in zip(time, readings, strict=True):
                print(f"{moment:g}", *(f"{reading:.4f}" for reading in row), sep=",", file=table)
    except (InputError, OSError) as error:
        remedy = ". Give another path, or --overwrite." * isinstance(error, FileExistsError)
        typer.echo(f"Error: {error}{remedy}", err=True)
        raise typer.Exit(2) from None
    truth = ", ".join(f"{parameter} = {value:g}" for parameter, value in model.values.items())
    print(f"Wrote {file}: simulated, not measured, from {truth}.")


if __name__ == "__main__":
    app()
