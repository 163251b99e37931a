"""From the user's `data=` to a Dataset."""

import functools
import hashlib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from water_envs.core.signals import Signal, Signals
from water_envs.data.dataset import Dataset, Span
from water_envs.data.fitting import fit
from water_envs.data.options import Options, Source, unpack
from water_envs.data.resample import Timing
from water_envs.data.samples import DataWarning
from water_envs.data.stored import StoredFile
from water_envs.data.units import seconds_in
from water_envs.data.windows import SPLITS, plan_windows
from water_envs.errors import InputError, refuse_unknown


def load(
    sources: Mapping[str, Source],
    signals: Signals,
    *,
    step: float,
    time_unit: str,
    steps: int,
    split: str | None = None,
    starts_at_midnight: bool = False,
) -> Dataset:
    """Read `sources` for a plant with these data `signals` and `steps` steps of `step` each.

    Each of the result's notes is also issued as a `DataWarning`.
    """
    if not isinstance(sources, Mapping) or not sources:
        example = signals.names[0] if len(signals) else "inflow"
        raise InputError(f"Give data by signal name, as in data={{'{example}': '{example}.csv'}}.")
    refuse_unknown("data signal", sources, signals.names)
    refuse_unknown("split", [] if split is None else [split], SPLITS)
    inputs = []
    for name in sorted(sources):
        content, options = unpack(name, sources[name])
        stored = StoredFile.at(content) if isinstance(content, Path) else content
        inputs.append((signals[name], stored, options))
    all_files = all(isinstance(content, StoredFile) for _, content, _ in inputs)
    timing = Timing(step * seconds_in(time_unit), steps, starts_at_midnight)
    dataset = (_build_once if all_files else _build)(tuple(inputs), timing, time_unit, split)
    for note in dataset.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return dataset


def _build(
    inputs: tuple[tuple[Signal, Any, Options], ...],
    timing: Timing,
    time_unit: str,
    split: str | None,
) -> Dataset:
    from water_envs.data.reading import read_samples

    fitted = {
        signal.name: fit(read_samples(content, options, signal), options, signal, timing, time_unit)
        for signal, content, options in inputs
    }
    plan = plan_windows({name: series.track for name, series in fitted.items()}, timing, split)
    values = {name: series.track.values for name, series in fitted.items()}
    fingerprint = hashlib.sha256(str(plan.steps).encode())
    for choice in plan.choices:
        for name, starts in choice.starts.items():
            fingerprint.update(f"{name} {len(values[name])} {len(starts)}".encode())
            # Single precision, so that the last bit of an interpolation does not matter.
            fingerprint.update(np.nan_to_num(values[name].astype("<f4"), copy=False).data)
            fingerprint.update(starts.astype("<i4").data)
            values[name].flags.writeable = False
    spans = {
        name: Span(series.digest, *(series.first_step + end for end in plan.ranges[name]))
        for name, series in fitted.items()
    }
    notes = (*(note for series in fitted.values() for note in series.notes), *plan.notes)
    return Dataset(
        plan.steps, plan.windows, notes, fingerprint.hexdigest(), spans, values, plan.choices
    )


_build_once = functools.lru_cache(maxsize=8)(_build)
