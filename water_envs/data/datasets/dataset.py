"""Series on the plant's steps, and the window of them that each episode draws."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from water_envs.data.tables.samples import Indices
from water_envs.durations import DAY
from water_envs.plant.signals import Array, Signal

Uniform: TypeAlias = Callable[[str], Array]
Series: TypeAlias = Callable[[Indices], Array]

FIRST_MONDAY = 4 * DAY
"""The first Monday's midnight of 1970, in seconds since that year began."""
WEEKDAYS = 7


class Span(NamedTuple):
    """A stretch of one series, by which an agent remembers the data that it was trained on.

    Attributes:
        digest: The digest of the series' values as they were read.
        start: The first step of the stretch.
        stop: The step after its last.
    """

    digest: str
    start: int
    stop: int

    def overlaps(self, other: "Span") -> bool:
        """Whether the two share a step of one series.

        Args:
            other: Another stretch.
        """
        return self.digest == other.digest and self.start < other.stop and other.start < self.stop


@dataclass(frozen=True, eq=False)
class Record:
    """One recorded series, with a value for each of the plant's steps and NaN in long gaps."""

    label: str
    """The district, on a track that has several. Otherwise empty."""
    values: Array
    local_time: Callable[[Indices], Array]
    """Seconds on the local clock at given steps: since 1970 if `dated`."""
    monday: float
    """The local time of a Monday's midnight."""
    dated: bool
    timed: bool
    """False if the source gave no times, so that each of its rows became one step."""
    part: tuple[int, int] = (0, 0)
    """The steps that the split allows."""
    training: tuple[int, int] | None = None
    """The steps of the training part, if the series is split."""
    is_rationed: bool = False
    """Whether `train_length` has cut `training` short. Validation then lies within it too."""
    forecast: str | None = None
    """The kind that the observation holds: a value of the option `forecast`, or "column"."""
    filled: NDArray[np.bool_] | None = None
    """The steps that were interpolated across a short gap, and so reveal a later sample."""
    issued: Array | None = None
    """The file's own forecast for each step."""
    market_time: Callable[[Indices], Array] | None = None
    """As `local_time`, on the clock of a day-ahead market in another zone."""
    zone: tzinfo | None = None
    """The zone of `local_time`, if the user named it or the times leave no doubt of it."""
    first_instant: float | None = None
    """The start of step 0 in seconds since 1970 in UTC, if the times say which zone they are in."""
    covariates: tuple["Covariate", ...] = ()
    provenance: str = "yours"
    """For a track's own series, "measured" or "simulated"."""

    def clock(self, steps: Indices) -> Array:
        """Seconds on the local clock since a Monday's midnight."""
        return self.local_time(steps) - self.monday

    def market_offset(self, steps: Indices) -> Array:
        """How far the market's clock is ahead of the local one, s."""
        return (self.market_time or self.local_time)(steps) - self.local_time(steps)

    def withholds(self, steps: Indices) -> NDArray[np.bool_]:
        """Which steps `train_length` keeps back: those before the split, outside `training`."""
        if self.training is None or not self.is_rationed:
            return np.zeros(np.shape(steps), bool)
        first, stop = self.training
        return (steps < first) | ((steps >= stop) & (steps < self.part[0]))

    def readings(self, steps: Indices) -> Array:
        """What was measured at the given steps, and NaN where nothing was."""
        missing = (steps < 0) | (steps >= len(self.values)) | self.withholds(steps)
        if self.filled is not None:
            missing |= self.filled.take(steps, mode="clip")
        return np.where(missing, np.nan, self.values.take(steps, mode="clip"))

    def ahead(self, steps: Indices) -> Array:
        """The file's forecast if it has one, else the values. NaN beyond what the split allows."""
        values = self.values if self.issued is None else self.issued
        return np.where(steps < self.part[1], values.take(steps, mode="clip"), np.nan)


@dataclass(frozen=True, eq=False)
class Covariate:
    """A series that another's forecast draws on, such as rain, on that one's steps and clock.

    The record's values are the latest that are known at each step's start. If it has `issued`
    values, those are forecasts of each step itself.
    """

    signal: Signal
    record: Record


@dataclass(frozen=True, eq=False)
class WindowChoice:
    """The windows that a group of series draws together, as the start of each in each series.

    `slots` (ascending) are given when they must agree with another choice's. A window's slot is
    `WEEKDAYS` times its time of day in steps, plus its weekday if that must agree too.
    """

    starts: dict[str, Indices]
    slots: Indices | None = None

    def __len__(self) -> int:
        return len(self._leading)

    @property
    def _leading(self) -> Indices:
        return next(iter(self.starts.values()))

    def separate(self, steps: int, time_of_day: np.intp | None) -> Iterator[int]:
        """The positions of windows that do not overlap, in time order, at one time of day."""
        allowed, free = np.argsort(self._leading, kind="stable"), 0
        if self.slots is not None:
            allowed = allowed[self.slots[allowed] // WEEKDAYS == time_of_day]
        starts = self._leading[allowed]
        while (i := starts.searchsorted(free)) < len(allowed):
            yield allowed[i]
            free = starts[i] + steps

    def next_in_turn(self, waiting: deque[int], slot: int | None) -> int:
        """The first waiting window in a slot, which then goes to the back of the queue.

        If none is in that slot, the slot's window that is nearest to the first stands in for it.
        """
        slots = None if slot is None else self.slots
        due = next((at for at in waiting if slots is None or slots[at] == slot), waiting[0])
        waiting.remove(due)
        waiting.append(due)
        if slots is None:
            return due
        fitting = np.flatnonzero(slots == slot)
        return int(fitting[np.abs(self._leading[fitting] - self._leading[due]).argmin()])


@dataclass(frozen=True, eq=False)
class Site:
    """One record for each signal, and their windows. A track has one site for each district."""

    records: dict[str, Record]
    choices: tuple[WindowChoice, ...]

    @property
    def label(self) -> str:
        return ", ".join(record.label for record in self.records.values() if record.label)

    def starts(self, uniform: Uniform) -> dict[str, Indices]:
        """For each series, the step at which each row's window starts."""
        starts: dict[str, Indices] = {}
        slot = None
        for choice in self.choices:
            share = uniform(f"window of {min(choice.starts)}")
            if choice.slots is None or slot is None:
                picked = (share * len(choice)).astype(np.intp)
            else:
                first, stop = (choice.slots.searchsorted(slot, side) for side in ("left", "right"))
                picked = first + (share * (stop - first)).astype(np.intp)
            if choice.slots is not None:
                slot = choice.slots[picked]
            starts |= {name: at[picked].astype(np.intp) for name, at in choice.starts.items()}
        return starts

    def separate_starts(self, steps: int) -> Iterator[dict[str, int]]:
        """The starts of windows that do not overlap, in time order. A shorter series repeats."""
        timed = [choice.slots // WEEKDAYS for choice in self.choices if choice.slots is not None]
        # By the series that repeats, so that sites which share it repeat the same windows.
        usual = np.bincount(min(timed, key=len)).argmax() if timed else None
        turns = [deque(choice.separate(steps, usual)) for choice in self.choices]
        longest_first = sorted(zip(self.choices, turns, strict=True), key=lambda p: -len(p[1]))
        for _ in range(max(map(len, turns))):
            starts: dict[str, int] = {}
            slot = None
            for choice, waiting in longest_first:
                picked = choice.next_in_turn(waiting, slot)
                slot = slot if choice.slots is None else choice.slots[picked]
                starts |= {name: int(at[picked]) for name, at in choice.starts.items()}
            yield {name: starts[name] for choice in self.choices for name in choice.starts}


@dataclass(frozen=True, eq=False)
class Window:
    """The stretch of a record that each row of a batch has drawn, as a series.

    `parts` gives each record that was drawn with its rows. Steps count from the episode's start.
    """

    parts: tuple[tuple[Record, Indices | slice], ...]
    starts: Indices
    last_step: int

    def __call__(self, steps: Indices) -> Array:
        return self._each(lambda r, at: r.values.take(at), np.minimum(steps, self.last_step))

    def clock(self, steps: Indices) -> Array:
        return self._each(Record.clock, steps)

    def market_clock(self, steps: Indices) -> Array:
        return self.clock(steps) + self._each(Record.market_offset, steps)

    def readings(self, steps: Indices) -> Array:
        """As `Record.readings`. Steps before the episode's start are negative."""
        return self._each(Record.readings, np.minimum(steps, self.last_step))

    def ahead(self, steps: Indices) -> Array:
        return self._each(Record.ahead, steps)

    def of_covariate(self, position: int) -> "Window":
        """The same stretch of one of the records' covariates."""
        parts = tuple((record.covariates[position].record, rows) for record, rows in self.parts)
        return Window(parts, self.starts, self.last_step)

    def _each(self, read: Callable[[Record, Indices], Array], steps: Indices) -> Array:
        if len(self.parts) == 1:
            return read(self.parts[0][0], steps + self.starts)
        values = np.empty((len(steps), len(self.starts)))
        for record, rows in self.parts:
            values[:, rows] = read(record, steps + self.starts[rows])
        return values


class Period(NamedTuple):
    """The data of one episode, as `Dataset.separate_windows` lists it.

    Attributes:
        site: The district, on a track that draws one. Otherwise empty.
        starts: For each series, the step of it at which the episode starts.
        dates: For each series, the local times at which the episode starts and ends. A series
            without dates counts from the start of 1970.
    """

    site: str
    starts: dict[str, int]
    dates: dict[str, tuple[np.datetime64, np.datetime64]]


@dataclass(frozen=True, eq=False)
class Dataset:
    """Recorded series, ready to be cut into a plant's episodes.

    Attributes:
        steps: The length of an episode, which short data may have reduced.
        windows: How many distinct windows can be drawn. They may overlap.
        notes: What was assumed, filled in or left out.
        fingerprint: A digest of the values and the windows.
        spans: The stretch of each series that the split allows.
    """

    steps: int
    windows: int
    notes: tuple[str, ...]
    fingerprint: str
    spans: dict[str, Span]
    sites: tuple[Site, ...] = field(default=(), repr=False)
    """The series and their windows: once, or once for each district of a track."""
    varied: bool = False
    """Whether episodes are variations of the windows, as the split "train-varied" asks."""
    pinned: tuple[Period, ...] = ()
    """The windows that the rows of a batch take in turn, if they do not draw theirs."""
    train_length: float | None = None
    """The option of that name, s."""
    drift: float = 0.0
    """How far a random drift moves each series in training. See `forecasts.drift`."""

    def __deepcopy__(self, memo: dict[int, object]) -> "Dataset":
        return self  # Nothing in it changes, and it can be large.

    @property
    def is_split(self) -> bool:
        """Whether every series has a training part. Data shorter than five episodes has none."""
        return all(record.training for record in self.sites[0].records.values())

    @property
    def forecasts(self) -> dict[str, str]:
        """The kind of forecast of each series that has one."""
        return {name: r.forecast for name, r in self.sites[0].records.items() if r.forecast}

    def starts(self, uniform: Uniform) -> dict[str, Indices]:
        """For each series, the step at which each row's window starts.

        Args:
            uniform: Gives one random number from 0 to 1 for each row, by a draw's name.
        """
        return self._drawn(uniform)[1]

    def draw(self, uniform: Uniform) -> dict[str, Window]:
        """For each series, a function from steps (T, 1) to values (T, rows), or (T, 1) if alike.

        Args:
            uniform: Gives one random number from 0 to 1 for each row, by a draw's name.
        """
        (chosen, starts), first, windows = self._drawn(uniform), self.sites[0], {}
        for choice in first.choices:
            for name in choice.starts:
                parts: tuple[tuple[Record, Indices | slice], ...]
                if all(site.records[name] is first.records[name] for site in self.sites):
                    parts = ((first.records[name], slice(None)),)
                else:
                    parts = tuple(
                        (self.sites[i].records[name], np.flatnonzero(chosen == i))
                        for i in np.unique(chosen)
                    )
                differ = self.varied or self.drift or self.forecasts
                alike = len(choice) == len(self.sites) == 1 and not differ
                windows[name] = Window(parts, starts[name][: 1 if alike else None], self.steps - 1)
        return windows

    def separate_windows(self) -> list[Period]:
        """As many windows as fit without overlapping, by district and then in time order.

        Where series draw their dates independently, the one with fewer windows repeats them.
        """

        def dates(record: Record, start: int) -> tuple[np.datetime64, np.datetime64]:
            seconds = np.rint(record.local_time(np.array([start, start + self.steps])))
            begin, end = seconds.astype("datetime64[s]")
            return begin, end

        return [
            Period(site.label, starts, {n: dates(site.records[n], at) for n, at in starts.items()})
            for site in self.sites
            for starts in site.separate_starts(self.steps)
        ]

    def only(self, *periods: Period) -> "Dataset":
        """The same data, of which the rows of a batch take the given windows in turn.

        Args:
            *periods: Some of `separate_windows`. With one, every episode has that window.
        """
        named = " ".join(f"{period.site} {period.starts}" for period in periods)
        fingerprint = f"{self.fingerprint} {named}"
        return replace(self, windows=len(periods), fingerprint=fingerprint, pinned=periods)

    def _drawn(self, uniform: Uniform) -> tuple[Indices, dict[str, Indices]]:
        """The site that each row draws, and the start of its window in each series."""
        if self.pinned:
            rows, labels = len(uniform("site")), [site.label for site in self.sites]
            return np.resize([labels.index(period.site) for period in self.pinned], rows), {
                name: np.resize([period.starts[name] for period in self.pinned], rows)
                for name in self.sites[0].records
            }
        if len(self.sites) == 1:
            return np.zeros(1, dtype=np.intp), self.sites[0].starts(uniform)
        chosen = (uniform("site") * len(self.sites)).astype(np.intp)
        starts: dict[str, Indices] = {name: np.empty_like(chosen) for name in self.sites[0].records}
        for i in np.unique(chosen):
            for name, at in self.sites[i].starts(uniform).items():
                starts[name][chosen == i] = at[chosen == i]
        return chosen, starts
