"""`water-bench calibrate`: a batch mixing model fitted to sensor data."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from baselines import calibration
from baselines.calibration.certification import GAP, TIME_LIMIT, check_request
from baselines.calibration.multistart import STARTS
from water_bench.calibration import report
from water_bench.calibration.readings import read_experiment
from water_bench.cli import output
from water_bench.cli.options import items
from water_envs import InputError
from water_envs.data import read_log
from water_envs.errors import refuse_unknown
from water_envs.files import write_json
from water_envs.nitrification import mixing
from water_envs.nitrification.mixing.experiments import paper_samples

_COLUMNS = ("Parameter", "Value", "Standard error", "Unit", "Lower", "Upper", "Flags")


def _option(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def calibrate(
    name: Annotated[str, typer.Argument(metavar="MODEL", help="conductivity, ph or temperature.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Time and three sensors.")],
    injection: Annotated[
        str | None, _option("Experiment", "The shock's zone: high (default), middle or low.")
    ] = None,
    solute: Annotated[
        str | None, _option("Experiment", "NaCl (default), KCl, MgSO4; KOH (default), NaOH.")
    ] = None,
    duration: Annotated[float | None, _option("Experiment", "The shock's length, s.")] = None,
    start: Annotated[
        float | None, _option("Experiment", "When it began, in s after the first row.")
    ] = None,
    initial: Annotated[
        float | None, _option("Experiment", "The reading before it: 0, 7.22 or 18.5 by default.")
    ] = None,
    sensors: Annotated[list[str] | None, _option("File", "The columns.", "HIGH,MIDDLE,LOW")] = None,
    time_column: Annotated[str | None, _option("File", "The column that holds the time.")] = None,
    time_unit: Annotated[str | None, _option("File", "The unit of the times.")] = None,
    date_format: Annotated[str | None, _option("File", "As %d/%m/%Y %H:%M:%S.")] = None,
    timezone: Annotated[str | None, _option("File", "As Europe/Rome.")] = None,
    sheet: Annotated[str | None, _option("File", "The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, _option("File", "The decimal mark, if in doubt.")] = None,
    wide: Annotated[bool, _option("Fit", "Wide bounds, not the paper's.", None, "--wide")] = False,
    bound: Annotated[
        list[str] | None,
        _option("Fit", "Bounds, or one value to fix. Repeatable.", "NAME=LOW:HIGH"),
    ] = None,
    paper_points: Annotated[
        bool, _option("Fit", "Fit 21 rows, chosen as in the paper.", None, "--paper-points")
    ] = False,
    starts: Annotated[int, _option("Fit", "How many local searches to make.")] = STARTS,
    seed: Annotated[int, _option("Fit", "The seed of their starting points.")] = 0,
    certify: Annotated[
        bool, _option("Proof", "Prove a bound with a global solver.", None, "--certify")
    ] = False,
    gap: Annotated[float | None, _option("Proof", f"The gap to prove: {GAP} by default.")] = None,
    time_limit: Annotated[
        float | None, _option("Proof", f"The solver's seconds: {TIME_LIMIT:g} by default.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the fit, as PNG, SVG or PDF.")] = None,
    out: Annotated[Path | None, typer.Option(help="Save the result, as JSON.")] = None,
    overwrite: output.OverwriteFlag = False,
    as_json: output.JsonFlag = False,
) -> None:
    """Fit a batch mixing model to sensor data, and prove how good the fit is."""
    model = mixing.make_model(name, injection, initial=initial)
    if solute is not None or duration is not None:
        model = mixing.recalibrate(model, solute, duration=duration)
    model = (model.with_wide_bounds() if wide else model).with_bounds(_bounds(bound or ()))
    if not certify and (gap is not None or time_limit is not None):
        raise InputError("--gap and --time-limit steer the proof. Add --certify.")
    gap = GAP if gap is None else gap
    time_limit = TIME_LIMIT if time_limit is None else time_limit
    if certify:
        check_request(gap, time_limit)
    _check_outputs(file, plot, out, overwrite)

    read = partial(
        read_log,
        file,
        time_column=time_column,
        time_unit=time_unit,
        date_format=date_format,
        timezone=timezone,
        sheet=sheet,
        decimal=decimal,
    )
    columns = None if sensors is None else items(sensors)
    readings = read_experiment(read, model, columns, start)
    used = readings.rows(paper_samples(model, readings.values)) if paper_points else readings

    with output.progress() as bars:
        task = bars.add_task("Fitting", total=1 + certify)
        fit = calibration.fit(model, used.time, used.values, starts=starts, seed=seed)
        proof = None
        if certify:
            from baselines.calibration import mixing as formulations

            bars.update(task, advance=1, description=f"Proving, for up to {time_limit:g} s")
            proof = formulations.certify(fit, gap=gap, time_limit=time_limit)
    result = report.Calibration(model, readings, proof.fit if proof else fit, proof)
    _present(result, plot, out, as_json)


def _bounds(options: Sequence[str]) -> dict[str, tuple[float, float]]:
    bounds = {}
    for option in options:
        name, _, span = (part.strip() for part in option.partition("="))
        lower, colon, upper = span.partition(":")
        if name in bounds:
            raise InputError(f"--bound names {name} twice. Give it once.")
        try:
            bounds[name] = (float(lower), float(upper if colon else lower))
        except ValueError:
            raise InputError(
                f"Cannot read --bound {option}. Write it as k1=0.001:0.01, or k1=0.002 to fix it."
            ) from None
    return bounds


def _check_outputs(file: Path, plot: Path | None, out: Path | None, overwrite: bool) -> None:
    if plot is not None:
        refuse_unknown("suffix for a plot:", [plot.suffix.lower()], [".png", ".svg", ".pdf"])
    paths = [path.resolve() for path in (file, plot, out) if path is not None]
    if len(set(paths)) < len(paths):
        raise InputError("FILE, --plot and --out must be different files. Give another path.")
    output.refuse_existing(plot, out, overwrite=overwrite)


def _present(
    result: report.Calibration, plot: Path | None, out: Path | None, as_json: bool
) -> None:
    if as_json:
        output.print_json(report.as_json(result))
    else:
        output.print_table(result.title, _COLUMNS, report.parameter_rows(result))
        output.say("\n".join(report.summary_lines(result)))
    for caution in report.cautions(result):
        output.note(f"Warning: {caution}")
    if out is not None:
        write_json(out, output.plain(report.as_json(result)))
        output.note(f"Wrote {out}")
    if plot is not None:
        from water_bench.calibration.plot import calibration_figure
        from water_bench.output.figures import save_figure

        save_figure(calibration_figure(result), plot)
        output.note(f"Wrote {plot}")
    elif not as_json:
        output.note("To draw the fit, add --plot fit.png.")
