"""Building a Dataset from the user's `data=`."""

import functools
import hashlib
import itertools
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from water_envs.data.datasets.covariates import CovariateSource, covariate_of
from water_envs.data.datasets.dataset import Dataset, Record, Site, Span
from water_envs.data.datasets.packaged import OwnData
from water_envs.data.datasets.records import UnsplitRecord, from_package, from_source
from water_envs.data.datasets.windows import SPLITS, VARIED, WindowPlan, plan_windows
from water_envs.data.options import OF_OWN_DATA, Options, Source, unpack, without_covariates
from water_envs.data.series.resample import Timing
from water_envs.data.tables.file_key import StoredFile
from water_envs.data.tables.samples import DataWarning, errors_labelled
from water_envs.data.tables.units import duration, seconds_in
from water_envs.errors import InputError, refuse_unknown
from water_envs.plant.signals import Signal, Signals

MOST_COVARIATES = 12


class _Input(NamedTuple):
    signal: Signal
    content: Any
    options: Options
    covariates: tuple[CovariateSource, ...] = ()

    @property
    def table(self) -> object:
        """What is equal for the columns of one file, sheet or array."""
        if isinstance(self.content, OwnData):
            return self.content.file
        whole = self.content if isinstance(self.content, StoredFile) else id(self.content)
        return whole, self.options.sheet


def load(
    sources: Mapping[str, Source],
    signals: Signals,
    *,
    step: float,
    time_unit: str,
    steps: int,
    split: str | None = None,
    starts_at_midnight: bool = False,
    own: Mapping[str, OwnData] | None = None,
    in_step: bool = False,
) -> Dataset:
    """Read series for a plant, and work out the windows that its episodes can draw.

    Each of the result's notes is also issued as a `DataWarning`.

    Args:
        sources: By signal, a path, an array, a pandas object, or a dictionary of data options.
        signals: The plant's signals that data can give.
        step: The length of the plant's step, in `time_unit`.
        time_unit: "s", "min", "h" or "d".
        steps: The length of an episode. Short data reduces it.
        split: "train", "validation", "test" or "train-varied". By default the whole of the data,
            or with `own` or the option `train_length`, "train".
        starts_at_midnight: Whether every episode starts at midnight.
        own: A real track's own data, for the signals that `sources` gives no file for.
        in_step: Whether series from one file share their windows even if it has no dates.
    """
    own = own or {}
    if not isinstance(sources, Mapping) or not (sources or own):
        example = signals.names[0] if len(signals) else "inflow"
        raise InputError(f"Give data by signal name, as in data={{'{example}': '{example}.csv'}}.")
    refuse_unknown("data signal", sources, signals.names)
    refuse_unknown("split", [] if split is None else [split], SPLITS)
    inputs = tuple(
        _with_covariates(signals[name], sources.get(name, {}), own.get(name))
        for name in sorted({*sources, *own})
    )
    contents = [given.content for given in inputs]
    contents += [covariate.content for given in inputs for covariate in given.covariates]
    unchanging = all(isinstance(content, StoredFile | OwnData) for content in contents)
    timing = Timing(step * seconds_in(time_unit), steps, starts_at_midnight)
    split = split or ("train" if own or _train_length(inputs) else None)
    dataset = (_build_once if unchanging else _build)(inputs, timing, time_unit, split, in_step)
    for note in dataset.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return dataset


def _train_length(inputs: tuple[_Input, ...]) -> float | None:
    """The option in s. Given for one series, it holds for all."""
    stated = [given.options.train_length for given in inputs]
    stated += [each.options.train_length for given in inputs for each in given.covariates]
    lengths = {duration(text, "s"): text for text in stated if text is not None}
    if len(lengths) > 1:
        raise InputError(
            f"train_length is given as {' and as '.join(lengths.values())}. It holds for all the "
            "data, so give it once."
        )
    return next(iter(lengths), None)


def _with_covariates(signal: Signal, source: Source, own: OwnData | None) -> _Input:
    source, sources = without_covariates(signal.name, source)
    given, covariates = _input(signal, source, own), []
    if given.options.low is not None or given.options.high is not None:
        raise InputError(f"low and high are for covariates. The plant sets {signal.name}'s range.")
    if len(sources) > MOST_COVARIATES:
        raise InputError(f"A series has at most {MOST_COVARIATES} covariates, not {len(sources)}.")
    for name in sources:
        if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
            raise InputError(
                f"{name!r:.60} cannot name a covariate. Use letters, digits and _, as in rain_2."
            )
        content, options = unpack(name, sources[name])
        stored = StoredFile.at(content) if isinstance(content, Path) else content
        covariates.append(CovariateSource(name, stored, options))
    if covariates and given.options.forecast is None and given.options.forecast_column is None:
        given = given._replace(options=replace(given.options, forecast="history"))
    return given._replace(covariates=tuple(sorted(covariates, key=lambda each: each.name)))


def _input(signal: Signal, source: Source, own: OwnData | None) -> _Input:
    if own is not None and isinstance(source, Mapping) and source.get("file") is None:
        return _own_input(signal, own, source)
    content, options = unpack(signal.name, source)
    if own is not None and options.forecast is None and options.forecast_column is None:
        options = replace(options, forecast=own.forecast)
    if own is not None and own.held and options.between is None:
        options = replace(options, between="hold")
    stored = StoredFile.at(content) if isinstance(content, Path) else content
    return _Input(signal, stored, options)


def _own_input(signal: Signal, own: OwnData, given: Mapping[str, Any]) -> _Input:
    """A track's own data, with the options that the user gave for it."""
    own.file.located()
    refuse_unknown(f"option of this track's own {signal.name}:", given, ("file", *OF_OWN_DATA))
    options = Options.checked({key: value for key, value in given.items() if key != "file"})
    if options.column is not None:
        refuse_unknown(f"column of {signal.name}", [str(options.column)], own.columns)
        own = replace(own, columns=(str(options.column),))
    own = replace(own, forecast=options.forecast or own.forecast)
    return _Input(signal, own, Options(train_length=options.train_length))


def _build(
    inputs: tuple[_Input, ...], timing: Timing, time_unit: str, split: str | None, in_step: bool
) -> Dataset:
    tables = {given.signal.name: given.table for given in inputs if in_step}
    alternatives = {
        signal.name: from_package(content, timing)
        if isinstance(content, OwnData)
        else [from_source(content, options, signal, timing, time_unit)]
        for signal, content, options, _ in inputs
    }
    planned, train_length = [], _train_length(inputs)
    is_rationed = train_length is not None
    for chosen in itertools.product(*alternatives.values()):
        series = dict(zip(alternatives, chosen, strict=True))
        with errors_labelled("", (note for s in chosen for note in s.notes)):
            usable = {n: replace(s.usable, table=tables.get(n)) for n, s in series.items()}
            plan = plan_windows(usable, timing, split, train_length)
        planned.append(({n: s.scaled_by(plan.training.get(n)) for n, s in series.items()}, plan))
    # A district whose gaps leave it no episode as long as the others' is not drawn.
    steps = max(plan.steps for _, plan in planned)
    planned = [(series, plan) for series, plan in planned if plan.steps == steps]

    fingerprint = hashlib.sha256(f"{steps}{VARIED if split == VARIED else ''}".encode())
    record_of = functools.cache(replace)  # Sites share a record where they can.
    sites, spans = [], {}
    notes: dict[str, None] = {}
    sources = {given.signal.name: given.covariates for given in inputs}
    for series, plan in planned:
        _add_to(fingerprint, series, plan)
        if is_rationed:
            fingerprint.update(str(plan.training).encode())
        records = {}
        for name, s in series.items():
            part = plan.ranges[name]
            kept = plan.training.get(name)
            records[name] = record_of(s.record, part=part, training=kept, is_rationed=is_rationed)
            span = Span(s.digest, *(s.first_step + end for end in part))
            spans[f"{name} ({s.record.label})" if s.record.label else name] = span
            notes |= dict.fromkeys(s.notes)
            if sources[name]:
                told: list[str] = []
                on_steps = records[name], s.usable.resampled, time_unit, told
                covariates = tuple(covariate_of(source, *on_steps) for source in sources[name])
                records[name] = replace(records[name], covariates=covariates)
                notes |= dict.fromkeys(told)
                _add_covariates(fingerprint, records[name])
        _check_shared_covariates(records, plan)
        notes |= dict.fromkeys(plan.notes)
        sites.append(Site(records, plan.choices))
    windows = sum(plan.windows for _, plan in planned)
    listed = steps, windows, tuple(notes), fingerprint.hexdigest(), spans, tuple(sites)
    return Dataset(*listed, varied=split == VARIED, train_length=train_length)


def _add_to(fingerprint: Any, series: Mapping[str, UnsplitRecord], plan: WindowPlan) -> None:
    for choice in plan.choices:
        for name, starts in choice.starts.items():
            record = series[name].record
            fingerprint.update(f"{name} {len(record.values)} {len(starts)}".encode())
            for values in (record.values, record.issued):
                if values is not None:
                    # Single precision, so that the last bit of an interpolation does not matter.
                    fingerprint.update(np.nan_to_num(values.astype("<f4"), copy=False).data)
            fingerprint.update(starts.astype("<i4").data)
            fingerprint.update((record.forecast or "").encode())
            if record.market_time is not None:
                fingerprint.update(record.market_offset(starts).astype("<i4").data)


def _add_covariates(fingerprint: Any, record: Record) -> None:
    for covariate in record.covariates:
        signal, its = covariate.signal, covariate.record
        fingerprint.update(f"{signal.name} {signal.low:g} {signal.high:g} {its.forecast}".encode())
        market = None if its.market_time is None else its.market_offset(np.arange(len(its.values)))
        for values in (its.values, its.issued, market):
            if values is not None:
                fingerprint.update(np.nan_to_num(values.astype("<f4"), nan=np.inf).data)


def _check_shared_covariates(records: Mapping[str, Record], plan: WindowPlan) -> None:
    """Policies observe one covariate of each name, so two series that share it must agree on it."""
    seen: dict[str, tuple[str, Any, Any]] = {}
    for choice in plan.choices:
        for name, starts in choice.starts.items():
            for covariate in records[name].covariates:
                signal, record = covariate.signal, covariate.record
                kind, values = (choice, signal.unit, record.forecast), record.values[starts]
                other, its_kind, its_values = seen.setdefault(signal.name, (name, kind, values))
                if kind != its_kind or not np.allclose(values, its_values, equal_nan=True):
                    raise InputError(
                        f"{other} and {name} both have a covariate {signal.name!r}, but not the "
                        "same series on the same dates. Give one of them another name."
                    )


_build_once = functools.lru_cache(maxsize=8)(_build)
