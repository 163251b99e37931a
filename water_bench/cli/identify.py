"""`water-bench identify`: sparse equations from a log, or from an experiment on a plant."""

import shlex
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from baselines import identification
from baselines.identification import Identification, IdentificationWarning, Record
from baselines.identification.plant_file import refuse_other_suffix, write_plant
from water_bench.cli import output
from water_bench.cli.options import items
from water_bench.identification import report
from water_bench.identification.experiment import names_environment, run_experiment
from water_envs import InputError
from water_envs.data import read_log
from water_envs.errors import refuse_unknown
from water_envs.plant_file.terms import DEFAULT_TERMS, FAMILIES

Units = Mapping[str, str | None]
Items = list[str] | None

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def _option(panel: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


def identify(
    source: Annotated[
        str,
        typer.Argument(
            metavar="LOG|ENV", help="A CSV or Excel file, or an id to run its paper's experiment."
        ),
    ],
    states: Annotated[
        Items, _option("Log", "The states' columns. NAME=COLUMN renames one.", "A,B")
    ] = None,
    inputs: Annotated[Items, _option("Log", "The inputs' columns, likewise.", "C,D")] = None,
    step: Annotated[
        float | None, _option("Log", "The time between rows, for a log with no time column.")
    ] = None,
    time_column: Annotated[str | None, _option("Log", "The column that holds the time.")] = None,
    time_unit: Annotated[str | None, _option("Log", "The unit of the step or the times.")] = None,
    date_format: Annotated[str | None, _option("Log", "As %d/%m/%Y %H:%M.")] = None,
    timezone: Annotated[str | None, _option("Log", "As Europe/Rome.")] = None,
    sheet: Annotated[str | None, _option("Log", "The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, _option("Log", "The decimal mark, if in doubt.")] = None,
    tag: Annotated[str | None, _option("Log", "Only this tag's rows of a long table.")] = None,
    between: Annotated[
        Items, _option("Log", "Fill a sparse column: hold or line, for all or some.", "C=hold")
    ] = None,
    stamps: Annotated[str | None, _option("Log", "A time is its interval's start or end.")] = None,
    scenario: Annotated[
        str | None, _option("Experiment", "A scenario's name, or a .toml file.")
    ] = None,
    seed: Annotated[int | None, _option("Experiment", "For noise and drawn parameters.")] = None,
    holdout: Annotated[
        float | None, _option("Test", "The share of the log, at its end, to test on: 0.25.")
    ] = None,
    test: Annotated[Path | None, _option("Test", "A second log to test on instead.")] = None,
    test_states: Annotated[
        Items, _option("Test", "The second record's states, if in other columns.", "A,B")
    ] = None,
    test_inputs: Annotated[Items, _option("Test", "Its inputs, likewise.", "C,D")] = None,
    feedback: Annotated[
        bool, typer.Option("--feedback", help="Find the inputs as a function of the states.")
    ] = False,
    terms: Annotated[
        Items, _option("Method", f"Any of: default, {', '.join(FAMILIES)}.", "A,B")
    ] = None,
    threshold: Annotated[
        float | None, _option("Method", "The smallest coefficient kept, in the log's units.")
    ] = None,
    window: Annotated[
        int | None,
        _option("Method", "Steps a slope: 2 is central differences, more the weak form."),
    ] = None,
    timing: Annotated[
        str | None, _option("Method", "An input acts 'after' or 'before' its row, or is 'sampled'.")
    ] = None,
    delay: Annotated[
        Items,
        _option("Method", "Dead times, in the log's unit of time. By default, found.", "C=20,D=0"),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Save the equations, as JSON.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the fit, as PNG, SVG or PDF.")] = None,
    plant: Annotated[
        Path | None,
        _option("Plant", "Write a plant file, to give other commands as ENV.", "FILE.toml"),
    ] = None,
    disturbances: Annotated[
        Items, _option("Plant", "The inputs that no controller can set.", "D")
    ] = None,
    allow_drift: Annotated[
        bool,
        typer.Option(
            "--allow-drift",
            help="Write it even if the model never rests, as a tank between two pumps does not.",
            rich_help_panel="Plant",
        ),
    ] = False,
    overwrite: output.OverwriteFlag = False,
    as_json: output.JsonFlag = False,
) -> None:
    """Find a plant's equations from a log, and test them beside a linear model."""
    if plot is not None and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(
            f"Cannot draw {plot}. End its name in one of: {', '.join(_PLOT_SUFFIXES)}."
        )
    read = {Path(source).resolve(), test and test.resolve()}
    written = [path.resolve() for path in (out, plot, plant) if path is not None]
    if len(set(written) - read) < len(written):
        raise InputError("--out, --plot and --plant each need a file of their own. Change one.")
    output.refuse_existing(out, plot, plant, overwrite=overwrite)
    if feedback:
        _refuse_given(
            {"window": window, "delay": delay, "plant": plant}, "is not for a feedback law"
        )
    if plant is None:
        of_plants = {"disturbances": disturbances, "allow_drift": allow_drift or None}
        _refuse_given(of_plants, "is for a plant file, which --plant writes")
    else:
        refuse_other_suffix(plant)

    reader = _Reader(
        step, time_column, time_unit, date_format, timezone, sheet, decimal, tag, between, stamps
    )
    tests = {"test": test, "test_states": test_states, "test_inputs": test_inputs}
    second: Record | None = None
    units: Units
    columns = _Columns({}, {})
    if names_environment(source):
        of_logs = {"states": states, "inputs": inputs, **vars(reader), "holdout": holdout, **tests}
        _refuse_given(of_logs, f"is for a log, and {source} is an environment")
        run, units = run_experiment(source, scenario, seed, closed_loop=feedback)
        output.note(f"Experiment: {run.description}.")
        record, second = run.record, run.test
        if threshold is None and terms is None:
            threshold = run.threshold
    else:
        why = f"is for an environment's experiment, and {source} is not an environment's id"
        _refuse_given({"scenario": scenario, "seed": seed}, why)
        columns = _Columns.parse(states, inputs)
        record, units = reader.read(Path(source), columns)
        if any(tests.values()):
            if holdout is not None:
                raise InputError("A second record replaces the log's tail. Leave out --holdout.")
            other = columns.moved(test_states, test_inputs)
            if (test is None or test.resolve() == Path(source).resolve()) and (
                other.states == columns.states
            ):
                raise InputError(
                    "That would test on the fitted data. Give --test-states or a new file."
                )
            second, second_units = reader.read(test or Path(source), other)
            _refuse_other_units(units, second_units)

    measured = [columns.name_of(item) for item in items(disturbances)]
    refuse_unknown("input in --disturbances:", measured, record.inputs)
    settings: dict[str, Any] = {"terms": _families(terms), "threshold": threshold, "timing": timing}
    if holdout is not None:
        settings["holdout"] = holdout
    result: Any
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IdentificationWarning)  # They follow the result.
        if feedback:
            result = identification.identify_feedback(record, second, **settings)
        else:
            delays = _all_or_each("--delay", delay, "NUMBER", "pump=20,valve=0", float)
            settings |= {"window": window, "delays": delays}
            result = identification.identify(record, second, **settings)
    _present(result, units, out=out, plot=plot, as_json=as_json)
    if plant is not None:
        kept = write_plant(
            result,
            plant,
            disturbances=measured,
            units=units,
            columns=columns.states | columns.inputs,
            overwrite=overwrite,
            allow_drift=allow_drift,
        )
        if kept is not None:
            output.note(f"Kept the earlier {plant} as {kept}")
        output.note(
            f"Wrote {plant}. Check its set points, limits and weights, and then run: "
            f"water-bench leaderboard {shlex.quote(str(plant))}"
        )


def _present(
    result: Identification, units: Units, *, out: Path | None, plot: Path | None, as_json: bool
) -> None:
    """Print, save and draw an identification, whether of a log or of an experiment."""
    if out is not None:
        result.model.save(out)
    if plot is not None:
        from water_bench.identification.plot import identification_figure
        from water_bench.output.figures import save_figure

        save_figure(identification_figure(result, units), plot)
    if as_json:
        output.print_json(report.as_json(result))
    else:
        _print(result, units)
    for caution in result.warnings:
        output.note(f"Warning: {caution}")
    for path in filter(None, (out, plot)):
        output.note(f"Wrote {path}")


def _print(result: Identification, units: Units) -> None:
    output.say(f"{result.model}\n")
    if isinstance(result.model, identification.Model):
        output.say("\n".join(report.response_lines(result, units)) + "\n")
        output.say(f"Time is in {result.model.time_unit}.")
    output.say("\n".join(report.method_lines(result)) + "\n")
    errors = [
        figures if run.diverged_at is None else dict.fromkeys(figures, "diverges")
        for run in (result.prediction, result.linear_prediction)
        for figures in (run.rmse, run.mape)
    ]
    output.print_table(
        report.heading(result),
        ["Signal", "Unit", "RMSE", "MAPE (%)", "Linear RMSE", "Linear MAPE (%)"],
        [[name, units.get(name), *(each[name] for each in errors)] for name in errors[0]],
    )


@dataclass(frozen=True)
class _Columns:
    """The file's column for each of the model's names."""

    states: dict[str, str]
    inputs: dict[str, str]

    @classmethod
    def parse(cls, states: Items, inputs: Items) -> "_Columns":
        if not items(states):
            raise InputError("Name the columns that hold the states, as --states level_1,level_2.")
        groups = [[_renamed(item) for item in items(text)] for text in (states, inputs)]
        for names in zip(*groups[0], *groups[1], strict=True):
            if twice := [name for name in names if names.count(name) > 1]:
                raise InputError(f"{twice[0]!r} is named twice. Name each state and input once.")
        return cls(*map(dict, groups))

    def name_of(self, text: str) -> str:
        """The model's name for an input that is given by that name, or by its column."""
        by_column = {column: name for name, column in self.inputs.items()}
        return text if text in self.inputs else by_column.get(text, text)

    def moved(self, states: Items, inputs: Items) -> "_Columns":
        """The same names in other columns, given in order or as NAME=COLUMN."""
        groups = []
        for kind, present, text in (
            ("states", self.states, states),
            ("inputs", self.inputs, inputs),
        ):
            given = items(text) or [f"{name}={column}" for name, column in present.items()]
            pairs = dict(
                _renamed(item) if "=" in item else (name, item)
                for name, item in zip(present, given, strict=False)
            )
            if len(given) != len(present) or set(pairs) != set(present):
                raise InputError(f"Give --test-{kind} a column for each of: {', '.join(present)}.")
            groups.append({name: pairs[name] for name in present})
        return _Columns(*groups)


@dataclass(frozen=True)
class _Reader:
    step: float | None
    time_column: str | None
    time_unit: str | None
    date_format: str | None
    timezone: str | None
    sheet: str | None
    decimal: str | None
    tag: str | None
    between: Items
    stamps: str | None

    def read(self, path: Path, columns: _Columns) -> tuple[Record, Units]:
        stepped = self.step is not None
        if stepped and self.time_column is not None:
            raise InputError("--step is for a log with no time column. Leave out --time-column.")
        wanted = columns.states | columns.inputs
        between: Any = _all_or_each("--between", self.between, "WORD", "pump=hold,level=line")
        if isinstance(between, dict):
            between = {wanted.get(name, name): how for name, how in between.items()}
        log = read_log(
            path,
            list(wanted.values()),
            time_column=self.time_column,
            time_unit=self.time_unit,
            date_format=self.date_format,
            timezone=self.timezone,
            sheet=self.sheet,
            decimal=self.decimal,
            tag=self.tag,
            between=between,
            stamps=self.stamps,
            timed=False if stepped else None,
        )
        if log.time is None and not stepped:
            raise InputError(
                f"{path} has no time column. Give the time between rows with --step, "
                "or name the column with --time-column."
            )
        if not (stepped or log.time_unit or self.time_unit):
            output.note(f"Note: {path} gives no unit of time. Taking seconds; see --time-unit.")
        record = Record(
            {name: log.columns[column] for name, column in columns.states.items()},
            {name: log.columns[column] for name, column in columns.inputs.items()},
            time=log.time,
            step=self.step,
            time_unit=log.time_unit or self.time_unit or "s",
        )
        return record, {name: log.units.get(column) for name, column in wanted.items()}


def _refuse_given(options: Mapping[str, object], why: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} {why}. Leave it out.")


def _refuse_other_units(first: Units, second: Units) -> None:
    for name, unit in first.items():
        if unit and second[name] and unit != second[name]:
            raise InputError(
                f"{name!r} is in {unit} in the log and in {second[name]} in the test record. "
                "Give both in one unit."
            )


def _renamed(item: str) -> tuple[str, str]:
    name, _, column = item.partition("=")
    return name.strip() or column.strip(), column.strip() or name.strip()


def _all_or_each(
    flag: str, text: Items, form: str, example: str, read: Callable[[str], Any] = str
) -> Any:
    """One value for every signal, or some signals' values by name."""
    if text is None:
        return None
    given = items(text)
    try:
        if len(given) == 1 and "=" not in given[0]:
            return read(given[0])
        pairs = (item.rsplit("=", 1) for item in given)
        values = {name.strip(): read(value.strip()) for name, value in pairs}
    except ValueError:
        values = {}
    if not values or len(values) < len(given):
        raise InputError(
            f"{flag} is {','.join(text)!r}. Give one {form} for all, or NAME={form} once for each "
            f"of some, as in {flag} {example}."
        )
    return values


def _families(text: Items) -> list[str] | None:
    if text is None:
        return None
    groups = [DEFAULT_TERMS if item == "default" else (item,) for item in items(text)]
    return list(dict.fromkeys(family for group in groups for family in group))
