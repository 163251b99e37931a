"""A covariate's samples as intervals: what each one covers, and when it is known.

Rain comes as totals, intensities, a running total or a bucket's tips. All become intensities.
"""

import re
from dataclasses import dataclass

import numpy as np

from water_envs.data.options import Options
from water_envs.data.tables.samples import Samples, counted, duration_text
from water_envs.data.tables.units import convert, converts, duration, is_unit, same_unit
from water_envs.data.times.spacing import usual_spacing
from water_envs.durations import DAY, HOUR
from water_envs.errors import InputError
from water_envs.plant.signals import Array, Signal

RAIN_UNIT = "mm/h"
_RAIN = re.compile(r"rain|precip|regen|nieders|neerslag|nedb|pluie|pluvi|piogg|lluvia|chuva", re.I)
_LEVEL = re.compile(r"level|stage|depth|height|snow|moisture", re.I)
_LOST = (-99999, -9999, -999.9, -999, 9999, 99999)
_SHORT_GAP = 4  # samples
_LONGEST_DRY_SPELL = 60 * DAY
_ENOUGH = 100  # rows
_MOMENT = 1e-3  # s


@dataclass(frozen=True)
class Gauge:
    """Values that each stand for the `lengths` (s) before their `ends`, when they become known.

    Attributes:
        ends: Seconds on the series' own axis.
        offsets: How far the local clock is ahead of that (s), if the series has dates.
        unit: That of the values, or None if nothing states it.
        lasts: For how long (s) the last value stands in when no other comes.
        omits_zeros: Whether the log has no rows while the value is 0, for up to `lasts`.
    """

    values: Array
    ends: Array
    lengths: Array
    offsets: Array | None
    unit: str | None
    is_rain: bool
    lasts: float
    omits_zeros: bool


def gauge_of(
    name: str, samples: Samples, options: Options, seconds: float, time_unit: str, notes: list[str]
) -> Gauge:
    """Interpret samples whose times are in units of so many `seconds`."""
    unit = options.unit or samples.unit
    is_rain = _is_rain(name, unit)
    lost = np.isin(samples.values, _LOST) | (is_rain & (samples.values < 0))
    if lost.any():
        first = lost.argmax()
        notes.append(
            f"took {counted(int(lost.sum()), 'value')} such as {samples.values[first]:g} in row "
            f"{samples.rows[first]} as missing."
        )
    samples = samples.take(~lost & ~np.isnan(samples.values))
    if not len(samples.values):
        raise InputError("all of its values are missing. Check column, start and end.")
    values, times = samples.values, samples.times
    assert times is not None
    stamps = (times.values if times.ends is None else times.ends) * seconds
    waits = np.diff(stamps) if len(stamps) > 1 else np.array([HOUR])
    usual, regular = usual_spacing(waits)
    # The first rows tell the kind of log, so that what comes later cannot change how they are read.
    early = _leading(values != 0)
    dry, early_waits = values[:early] == 0, waits[: max(early - 1, 1)]
    grid = _grid(early_waits)
    amounts = is_rain and unit is not None and converts(unit, "mm")
    running = is_rain and (amounts or unit is None) and _is_running_total(values)
    has_silences = not running and grid < 0.9 * early_waits.mean()
    stores_changes = is_rain and dry.mean() > 0.1 and not (dry[1:] & dry[:-1]).any()
    on_change = has_silences and (options.between == "hold" or (stores_changes and not amounts))
    omits_zeros = (
        is_rain and has_silences and not on_change and _has_rows_for_rain(dry, early_waits)
    )

    lasts = 0.0 if is_rain else _SHORT_GAP * float(np.median(usual))
    lengths = np.where(waits <= 1.5 * usual, waits, usual)
    at_ends = running or times.ends is not None
    lengths = np.append(lengths[0], lengths) if at_ends else np.append(lengths, lengths[-1])
    if running:
        notes.append("it is a running total, so its rises are taken as the rain.")
        rises = np.diff(values, prepend=values[0])
        values = np.where(rises < 0, np.where(2 * values < values - rises, values, 0.0), rises)
        omits_zeros = not regular
        if regular:  # What fell during a gap is of no use as the last interval's rain.
            values = values * lengths / np.append(lengths[0], waits)[: len(values)]
    if omits_zeros or on_change:
        lengths = np.full(len(values), grid if is_rain else _MOMENT)
        lasts = _LONGEST_DRY_SPELL if omits_zeros else np.inf
    if omits_zeros and not running:
        notes.append(
            "it has no rows in dry spells, so a silence is taken as no rain; max_gap sets the "
            "longest that is believed."
        )
        if times.repeats is not None and grid <= 60:  # A bucket can tip twice in a minute.
            values = values * times.repeats
            notes[:] = [note for note in notes if not re.search("repeated (row|time)", note)]
    lengths = lengths[: len(values)]
    if options.max_gap is not None:
        lasts = duration(options.max_gap, time_unit)
    if not at_ends and options.stamps is None and (length := np.median(lengths)) >= 1800:
        notes.append(
            f"each value is taken to cover the {duration_text(length)} after its time, and is used "
            "only once that has passed. If its time is when it was known, give stamps=end."
        )

    if amounts or (unit is None and (running or omits_zeros)):
        values = convert(values, unit or "mm", "mm") * (HOUR / lengths)
    elif is_rain and unit is not None and converts(unit, RAIN_UNIT):
        values = convert(values, unit, RAIN_UNIT)
    if is_rain and unit is None:
        taken = "mm" if running or omits_zeros else RAIN_UNIT
        notes.append(f"it gives no unit, so it is taken as {taken}; unit says which.")
    elif amounts or (is_rain and converts(str(unit), RAIN_UNIT)):
        unit = RAIN_UNIT
    ends = stamps if at_ends else stamps + lengths
    return Gauge(values, ends, lengths, times.offsets, unit, is_rain, lasts, omits_zeros)


def column_signal(name: str) -> Signal:
    """What chooses a covariate's column: its name or another word for rain, and never a unit."""
    words = ("rain", "rainfall", "precipitation", "precip") if _RAIN.search(name) else ()
    return Signal(name, "", 0, 1, columns=words)


def _is_rain(name: str, unit: str | None) -> bool:
    if _RAIN.search(name):
        return True
    if unit is None or not is_unit(unit) or _LEVEL.search(name):
        return False
    depth = re.split(r"/| per ", unit)[0]
    return any(same_unit(depth, each) for each in ("mm", "in", "inch"))


def _leading(telling: np.ndarray) -> int:
    """How many rows hold enough of those that are `telling`."""
    return min(int(np.cumsum(telling).searchsorted(_ENOUGH)) + 1, len(telling))


def _has_rows_for_rain(dry: np.ndarray, waits: Array) -> bool:
    """Whether rain is what makes a row, though the logger may add a zero now and then."""
    soon = waits[: len(dry) - 1] < np.median(waits) / 2
    return bool(dry.mean() < 0.3 or (soon.sum() >= 5 and (dry[:-1] & dry[1:])[soon].mean() < 0.1))


def _is_running_total(values: Array) -> bool:
    """Whether the values seldom fall, as a counter's do, even one that is reset each day."""
    early = values[: _leading(np.diff(values) != 0) + 1]
    changes = np.diff(early)[early[:-1] > 0]
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    return bool(rises >= 5 and rises > 2 * falls and falls < 0.2 * len(changes))


def _grid(waits: Array) -> float:
    """The logger's interval (s): the usual wait, or else the one that divides all."""
    usual = float(np.median(waits))
    if np.mean(np.abs(waits - usual) < 0.1 * usual) > 0.6 and waits.min() > usual / 2:
        return usual
    # A few rows may be off the grid, as when a logger restarts.
    for grid in (DAY, 43_200, 21_600, 10_800, 7200, HOUR, 1800, 1200, 900, 600, 360, 300, 120, 60):
        if np.mean(np.abs((waits + grid / 2) % grid - grid / 2) < grid / 100) > 0.95:
            return grid if grid <= usual * 1.01 else 1.0
    return 1.0
