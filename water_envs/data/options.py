"""The options for reading one series, as given in Python, in TOML or on the command line."""

import contextlib
import datetime as dt
import math
import numbers
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from water_envs.data.tables.units import duration
from water_envs.errors import InputError, refuse_unknown

Source: TypeAlias = str | os.PathLike[str] | ArrayLike | Mapping[str, Any]


@dataclass(frozen=True)
class Options:
    """How to read one series. docs/reference/data.md describes each option."""

    column: str | int | None = None
    tag: str | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    unit: str | None = None
    mean: float | None = None
    start: str | float | None = None
    end: str | float | None = None
    max_gap: str | float | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    spacing: str | float | None = None
    between: str | None = None
    stamps: str | None = None
    forecast: str | None = None
    forecast_column: str | int | None = None
    market_zone: str | None = None
    low: float | None = None
    high: float | None = None
    train_length: str | None = None

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Options":
        refuse_unknown("data option", given, _NAMES)
        if given.get("covariates") is not None:
            raise InputError("Only a series that is forecast takes covariates. Leave them out.")
        options = cls(**{key: _checked(key, v) for key, v in given.items() if v is not None})
        if options.forecast and options.forecast_column:
            raise InputError("forecast and forecast_column each give a forecast. Leave one out.")
        return options


_NAMES = ("file", *(field.name for field in fields(Options)), "covariates")
OF_OWN_DATA = ("column", "forecast", "train_length")
"""The options that a track's own data takes, with no file."""
_NAMES_OR_NUMBERS = ("column", "time_column", "forecast_column", "sheet")
_CHOICES = {
    "between": ("hold", "line"),
    "stamps": ("start", "end"),
    "forecast": ("history", "day-ahead", "perfect"),
}


def unpack(name: str, source: Source) -> tuple[Any, Options]:
    """Separate a source into its path (or array, or pandas object) and its options."""
    given = dict(source) if isinstance(source, Mapping) else {"file": source}
    content = given.pop("file", None)
    options = Options.checked(given)
    if content is None:
        raise InputError(f"The data for {name!r} has no file. Give one, as in file='{name}.csv'.")
    return (Path(content) if isinstance(content, str | os.PathLike) else content), options


def without_covariates(name: str, source: Source) -> tuple[Source, Mapping[str, Source]]:
    """Separate a source into its own part and the sources of its covariates."""
    if not isinstance(source, Mapping):
        return source, {}
    covariates = source.get("covariates")
    if not isinstance(covariates, Mapping | None) or "file" in (covariates or {}):
        raise InputError(
            f"Give the covariates of {name} by name, as in covariates={{'rain': 'gauge.csv'}}."
        )
    return {key: value for key, value in source.items() if key != "covariates"}, covariates or {}


def covariates_joined(sources: Mapping[str, Source]) -> dict[str, Source]:
    """The sources, with each that is named `NAME.COVARIATE` among the covariates of NAME."""
    joined = {name: source for name, source in sources.items() if "." not in str(name)}
    for name in (name for name in sources if name not in joined):
        signal, _, covariate = str(name).partition(".")
        own, covariates = without_covariates(signal, joined.get(signal, {}))
        options = own if isinstance(own, Mapping) else {"file": own}
        joined[signal] = {**options, "covariates": {**covariates, covariate: sources[name]}}
    return joined


def parse_option(text: str) -> tuple[str, Source]:
    """Read the command line's `NAME=FILE[,OPTION=VALUE...]` into a name and its source.

    Args:
        text: What follows `--data`, as in `demand=flows.xlsx,column=DMA 5`. For a track's own
            data there is no file, as in `inflow,train_length=4 weeks`.

    Returns:
        The signal's name, and its source as the keyword `data` takes it.
    """
    name, _, rest = re.sub(r"^([^=,]*)(?=,.*=)", r"\1=", text).partition("=")
    if not name.strip() or not rest.strip():
        raise InputError(
            f"Cannot read --data {text!r}. Write the signal's name and its file, as in "
            '--data "inflow=flows.csv" or --data "demand=flows.xlsx,column=DMA 5".'
        )
    # Only a comma before `word=` separates, so paths and column names may hold commas.
    file, *pairs = re.split(r",\s*([A-Za-z][\w-]*)\s*=", rest)
    source: dict[str, Any] = {"file": _unquoted(file.removeprefix("file=")) or None}
    for spelling, value in zip(pairs[::2], pairs[1::2], strict=True):
        key = spelling.lower().replace("-", "_")
        refuse_unknown("data option", [key], _NAMES)
        if key == "covariates":
            raise InputError(f'Give a covariate its own option: --data "{name}.rain=gauge.csv".')
        if key in source:
            raise InputError(f"--data {text!r} gives {key} twice. Give it once.")
        source[key] = _checked(key, _unquoted(value))
        if key in _NAMES_OR_NUMBERS and value.strip().isdecimal():
            source[key] = _checked(key, int(value))
    return name.strip(), source if pairs else source["file"]


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in "'\"" else text


def _length(value: Any) -> str:
    """A duration with its unit, since the plant's unit of time is seldom what is meant."""
    text = f"{value.total_seconds()} s" if isinstance(value, dt.timedelta) else str(value).strip()
    with contextlib.suppress(InputError):
        if 0 < duration(text, bare_unit="") < math.inf:
            return text
    raise InputError(
        f"train_length={value!r} is no length of time. Give it in weeks, days, hours, minutes or "
        "seconds, as in '4 weeks'."
    )


def _checked(key: str, value: Any) -> Any:
    """The value of one option in its plain, hashable form."""
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if key in ("mean", "low", "high"):
        try:
            if (number or isinstance(value, str)) and math.isfinite(float(value)):
                return float(value)
        except ValueError:
            pass
        raise InputError(f"{key}={value!r} is not a number. Give one in the signal's unit.")
    if key == "decimal":
        if value not in (".", ",", "point", "comma"):
            raise InputError(f"decimal={value!r} is not a decimal mark. Give point or comma.")
        return "." if value in (".", "point") else ","
    if key == "train_length":
        return _length(value)
    if key in _CHOICES:
        kind = key if key == "forecast" else f"value of {key}:"
        refuse_unknown(kind, [str(value).strip().lower()], _CHOICES[key])
        return value.strip().lower()
    if isinstance(value, str) and value.strip():
        return value.strip()
    if key in _NAMES_OR_NUMBERS:
        if number and isinstance(value, numbers.Integral) and int(value) >= 1:
            return int(value)
        raise InputError(f"{key}={value!r} cannot be used. Give a name, or a number from 1.")
    if key in ("start", "end", "max_gap", "spacing") and number and not math.isnan(value):
        return float(value)
    if key in ("start", "end") and (isinstance(value, dt.date) or hasattr(value, "astype")):
        return str(value)
    if key in ("max_gap", "spacing") and isinstance(value, dt.timedelta):
        return f"{value.total_seconds()} s"
    if (key == "tag" and number) or (
        key in ("timezone", "market_zone") and isinstance(value, dt.tzinfo)
    ):
        return str(value)
    raise InputError(f"{key}={value!r} cannot be used. Give it as text, or leave it out.")
