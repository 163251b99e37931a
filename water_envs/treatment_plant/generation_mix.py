"""A grid's carbon intensity from its generation mix (Mauery, Busse and Kovalenko, section 3.1).

The intensity is taken to be Σ factor × share, over the sources' shares of all generation.
"""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from water_envs import InputError
from water_envs.data import DataWarning, Log, read_log
from water_envs.data.tables.units import convert
from water_envs.errors import refuse_unknown
from water_envs.hydraulics.ranges import NOT_NEGATIVE
from water_envs.plant.signals import Array

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["EmissionFactors", "carbon_intensity", "fit_emission_factors"]

Table: TypeAlias = "str | os.PathLike[str] | Log | pd.DataFrame | pd.Series"

_FROM_FILE = (str, os.PathLike, Log)
_PRIOR_DEVIATION = 1000.0  # g/kWh: of a factor with no data, which may be wind's or coal's.
_LARGEST_ERROR = 50.0  # g/kWh: the greatest standard error that counts as determined.


@dataclass(frozen=True, eq=False)
class EmissionFactors:
    """A least-squares fit of each source's emissions.

    Attributes:
        factors: The emission factor of each source (g/kWh); NaN if the data cannot determine it.
        standard_errors: Each factor's standard error (g/kWh), if the residuals are independent.
        rms_error: The root mean square of the residuals (g/kWh).
        rows: The number of times at which both tables were complete.
    """

    factors: dict[str, float]
    standard_errors: dict[str, float]
    rms_error: float
    rows: int
    _solution: Array = field(repr=False)
    _covariance_root: Array = field(repr=False)
    """A mix's standard error is the norm of its shares times this matrix."""

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The sources that hardly ran, or ran only in step with others."""
        return tuple(source for source, factor in self.factors.items() if np.isnan(factor))


def fit_emission_factors(
    generation: Table, intensity: Table, *, sources: Sequence[str] | None = None
) -> EmissionFactors:
    """Regress the carbon `intensity` on the shares of `generation`, at the times that both have.

    Args:
        generation: A column for each source: a file, the result of `read_log`, or a pandas object
            indexed by time.
        intensity: One column of carbon intensity, in any of the same forms.
        sources: The columns of `generation` that are sources, if it has others too.
    """
    shares, (table, units) = _shares(generation, sources), _read(intensity, "intensity")
    if len(table.columns) != 1:
        raise InputError(
            f"The intensity has {len(table.columns)} columns: {', '.join(table.columns)}. "
            "Give one, as in read_log(path, [name])."
        )
    measured = table.iloc[:, 0]
    if unit := units.get(measured.name):
        measured = measured * _scale(measured.name, unit, "g/kWh")
    if (shares.index.tz is None) != (measured.index.tz is None):
        if not isinstance(intensity if shares.index.tz is None else generation, _FROM_FILE):
            raise InputError("Only one of the tables has a time zone. Give both one, or neither.")
        _warn(
            "Only one of the tables states a time zone, so the other is taken to be on the same "
            "clock. If it is not, give it as read_log(path, timezone=...)."
        )
        shares, measured = shares.tz_localize(None), measured.tz_localize(None)
    if not shares.index.equals(measured.index):
        # A stamp that repeats, as when clocks go back, cannot be paired.
        shares, measured = (t[~t.index.duplicated(keep=False)] for t in (shares, measured))
        measured = measured.reindex(shares.index)
    complete = shares.notna().all(axis=1).to_numpy() & measured.notna().to_numpy()
    if complete.sum() <= len(shares.columns):
        raise InputError(
            f"The generation and the intensity have {complete.sum()} complete rows at the same "
            f"times, and {len(shares.columns)} sources need more. Check that their times match."
        )
    fit = _least_squares(list(shares), shares.to_numpy()[complete], measured.to_numpy()[complete])
    if fit.undetermined:
        _warn(
            f"The data do not determine the emission factor of {', '.join(fit.undetermined)}: "
            "too little generation, or too much in step with other sources."
        )
    return fit


def carbon_intensity(
    generation: Table,
    factors: EmissionFactors | Mapping[str, float],
    *,
    sources: Sequence[str] | None = None,
) -> "pd.Series":
    """The intensity (g/kWh) at each time of `generation`, ready for `data={"carbon": ...}`.

    The result is NaN where a source's generation is missing, or where the mix depends on sources
    that the fit could not determine. Its index has the time zone that `generation` states.

    Args:
        generation: A column for each source, in any form that `fit_emission_factors` takes.
        factors: A fit, or each source's factor in g/kWh.
        sources: The columns of `generation` that are sources, if it has others too.
    """
    shares = _shares(generation, sources)
    known = factors.factors if isinstance(factors, EmissionFactors) else factors
    spelling = {name.casefold(): name for name in known if name not in shares}
    shares = shares.rename(columns=lambda s: s if s in known else spelling.pop(s.casefold(), s))
    if lacking := [source for source in shares if source not in known]:
        raise InputError(
            f"There is no emission factor for {', '.join(lacking)}, only for {', '.join(known)}. "
            "Add it, or name the columns that are sources in sources=."
        )
    if absent := [source for source in known if source not in shares]:
        _warn(f"The generation has no figures for {', '.join(absent)}, so they are taken as zero.")
    if isinstance(factors, EmissionFactors):
        shares = shares.reindex(columns=list(known), fill_value=0.0)
        doubtful = (
            np.linalg.norm(shares.to_numpy() @ factors._covariance_root, axis=1) > _LARGEST_ERROR
        )
        intensity = (shares @ factors._solution).mask(doubtful)
        if doubtful.any():
            _warn(
                f"The intensity is left missing at {doubtful.sum():,} of {len(shares):,} times, "
                f"which depend on the undetermined factors of {', '.join(factors.undetermined)}."
            )
    else:
        intensity = shares @ [NOT_NEGATIVE.check(f"The factor of {s}", known[s]) for s in shares]
    # Noise can put a clean source's fitted factor just under zero.
    return intensity.clip(lower=0.0).rename("carbon (g/kWh)")


def _least_squares(sources: list[str], shares: Array, intensity: Array) -> EmissionFactors:
    left, singular_values, directions = np.linalg.svd(shares, full_matrices=False)
    seen = singular_values > 1e-10 * singular_values[0]
    projected = left.T @ intensity
    residual = intensity - left[:, seen] @ projected[seen]
    noise = np.linalg.norm(residual) / np.sqrt(len(intensity) - seen.sum())
    # What the data show only as noise would give wild factors, so it counts as unseen too.
    seen &= singular_values * _PRIOR_DEVIATION > noise
    solution = directions[seen].T @ (projected[seen] / singular_values[seen])
    covariance_root = directions.T * np.divide(
        noise, singular_values, np.full(len(sources), _PRIOR_DEVIATION), where=seen
    )
    errors = np.linalg.norm(covariance_root, axis=1)
    factors = np.where(errors <= _LARGEST_ERROR, solution, np.nan)
    return EmissionFactors(
        factors=dict(zip(sources, factors.tolist(), strict=True)),
        standard_errors=dict(zip(sources, errors.tolist(), strict=True)),
        rms_error=float(np.sqrt(np.mean((intensity - shares @ solution) ** 2))),
        rows=len(intensity),
        _solution=solution,
        _covariance_root=covariance_root,
    )


def _shares(generation: Table, sources: Sequence[str] | None) -> "pd.DataFrame":
    """Each source's share of the whole. A row with a gap, or with no generation, is all NaN."""
    table, units = _read(generation, "generation", sources)
    stated = {source: unit for source in table if (unit := units.get(source))}
    for source, unit in stated.items():
        table[source] *= _scale(source, unit, next(iter(stated.values())))
    if empty := [source for source in table if table[source].isna().all()]:
        raise InputError(f"{', '.join(empty)} has no values. Name the other columns in sources=.")
    complete = table.dropna()
    whole = complete.sum(axis=1)
    varied = whole.nunique() > 10  # In a few round figures, one may be half the whole by chance.
    for source in table:
        if varied and np.allclose(2 * complete[source], whole, rtol=0.005):
            raise InputError(
                f"{source} is the total of the other columns. Name the sources in sources=."
            )
    # A negative figure is an export or a store being charged: a load, and no part of the mix.
    table = table.clip(lower=0.0)
    return table.div(table.sum(axis=1, skipna=False), axis=0)


def _read(
    given: Table, what: str, columns: Sequence[str] | None = None
) -> tuple["pd.DataFrame", dict[str, str | None]]:
    """A table of floats indexed by time, and the units that its header states."""
    import pandas as pd

    from water_envs.data.times.zones import zoned_index

    if isinstance(given, str | os.PathLike):
        given = read_log(given, columns, timed=True)
    units = given.units if isinstance(given, Log) else {}
    table = pd.DataFrame(given.columns, index=given.stamps) if isinstance(given, Log) else given
    if isinstance(given, Log) and given.stamps is not None and given.offsets is not None:
        table = table.set_axis(zoned_index(given.stamps, given.offsets))
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if not isinstance(table, pd.DataFrame) or not isinstance(table.index, pd.DatetimeIndex):
        raise InputError(
            f"The {what} needs dates and times. Give a file with a column of them, or a pandas "
            "object with a DatetimeIndex."
        )
    table = table.rename(columns=str)
    if columns is not None:
        refuse_unknown("source", columns, list(table))
        table = table[list(columns)]
    if table.empty or not table.columns.is_unique:
        raise InputError(f"The {what} needs rows, and columns that each have their own name.")
    try:
        table = table.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} must hold only numbers: {error}.") from error
    return table.where(np.isfinite(table)), units


def _scale(column: str, unit: str, target: str) -> float:
    try:
        return float(convert(np.ones(1), unit, target)[0])
    except InputError as error:
        raise InputError(
            f"{column} is in {unit}, which does not convert to {target}. Correct its header, or "
            "leave the column out."
        ) from error


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
