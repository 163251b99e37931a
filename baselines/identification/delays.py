"""Finding each input's dead time: how long a change in it takes to reach the states' rates."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from baselines.identification import regression
from baselines.identification.record import Record
from baselines.identification.slopes import Timing, Windows, step_inputs
from water_envs.plant.signals import Array
from water_envs.plant_file.terms import LINEAR_TERMS, Term, library

LONGEST_IN_ROWS = 2000
_MOST_WINDOWS = 2000
_LEAST_GAIN = 0.15
_FINEST_IN_ROWS = 1 / 32
_ROUNDS = 4


def find_delays(
    windows: Windows, terms: Sequence[Term], timing: Timing, given: Mapping[str, float]
) -> dict[str, float]:
    """Each input's dead time, in the record's unit of time. Those in `given` are kept.

    Every whole number of rows is tried on a model that is linear in the inputs. A dead time that
    clearly helps there must then help the whole library too, on which it is refined.
    """
    record = windows.record
    row = _shortest_step(record)
    delays = {name: given.get(name, 0.0) for name in record.inputs}
    free = [name for name in record.inputs if name not in given]
    if not free:
        return delays
    scanned = _scan(windows, terms, timing, delays, free)
    if not scanned:
        return delays
    delays |= {name: rows * row for name, rows in scanned.items()}

    # Every candidate is judged on the same rows: those whose delayed inputs are in the log.
    known = Windows(record, windows.usable & record.delayed(delays).complete_rows(), windows.width)
    judged = known if len(known) > len(windows) / 2 else windows
    slopes = judged.slopes()

    def misfit(trial: Mapping[str, float]) -> float:
        table = judged.terms(
            terms, timing, with_inputs_filled(record).delayed(trial, hold_first=True)
        )
        return slopes.shape[1] * float(np.log(regression.misfit(table, slopes)))

    needed = _needed_gain(judged, len(terms))
    for name in scanned:

        def with_rows(rows: float, name: str = name) -> float:
            return misfit(delays | {name: rows * row})

        whole, score = _descend(with_rows, scanned[name], 2 ** int(np.log2(judged.stride)), 1)
        part, part_score = _descend(with_rows, whole, 0.5, 0.25)
        if part != whole:
            part, part_score = _descend(with_rows, part, 0.125, _FINEST_IN_ROWS)
        best = part if score - part_score > max(needed, np.log(2)) else whole
        # Twelve figures, since the usual step is a difference of times.
        delays[name] = float(f"{best * row:.12g}") if with_rows(0) - score > needed else 0.0
    return delays


def _shortest_step(record: Record) -> float:
    """The time between rows, in the run that was logged fastest."""
    return min(filter(None, (record[run].usual_step() for run in record.runs())))


def _needed_gain(windows: Windows, terms: int) -> float:
    """The fall in the sum of the states' log residuals that a dead time has to bring."""
    return max(_LEAST_GAIN, 2 * regression.chance_gain(2 * windows.separate - terms))


def _scan(
    windows: Windows,
    terms: Sequence[Term],
    timing: Timing,
    delays: Mapping[str, float],
    free: Sequence[str],
) -> dict[str, int]:
    """The dead times in rows that clearly beat none, found for one input after another."""
    record = with_inputs_filled(windows.record).delayed(delays, hold_first=True)
    of_states = [term for term in terms if all(i < len(record.states) for i in term.positions)]
    of_states = list(
        {t.name: t for t in library(record.states, (), LINEAR_TERMS) + of_states}.values()
    )
    some = slice(None, None, 1 + len(windows) // _MOST_WINDOWS)
    slopes, fixed = windows.slopes()[some], windows.terms(of_states, timing)[some]
    span = max(np.ptp(record.time[piece]) for piece in record.pieces())
    lags: Any = _shortest_step(record) * np.arange(
        -1, min(int(span / _shortest_step(record) / 2), LONGEST_IN_ROWS) + 1
    )
    shifted = {
        name: _shifted_sums(windows, record, timing, column, lags, some)
        for column, name in enumerate(record.inputs)
    }
    needed = _needed_gain(windows, len(of_states) + len(shifted))
    # Column 0 is a row early, as in a log of inputs that have already acted. It is no dead time.
    chosen, gains = dict.fromkeys(record.inputs, 1), {}
    for _ in range(_ROUNDS):
        before = dict(chosen)
        for name in free:
            others = [shifted[other][:, chosen[other]] for other in shifted if other != name]
            scores = regression.log_residuals(
                np.column_stack([fixed, *others]), shifted[name], slopes
            )
            # A periodic input fits as well a period later, so the first good dip is taken.
            best = int(np.argmax(scores <= scores.min() + needed / 2))
            while best + 1 < len(scores) and scores[best + 1] < scores[best]:
                best += 1
            chosen[name], gains[name] = best, scores[:2].min() - scores[best]
        if chosen == before:
            break
    return {name: chosen[name] - 1 for name in free if gains[name] > needed}


def _shifted_sums(
    windows: Windows, record: Record, timing: Timing, column: int, lags: Array, some: slice
) -> Array:
    """An input's weighted sum over some windows, with a column for each lag in time."""
    from scipy.signal import oaconvolve

    starts = windows.starts[some]
    sums = np.zeros((len(starts), len(lags)))
    for piece in record.pieces():
        inside = (piece.start <= starts) & (starts < piece.stop)
        if inside.any():
            rows = np.maximum(np.rint(lags / record[piece].usual_step()).astype(int), -1)
            held = np.pad(step_inputs(record[piece], timing)[:, column], (rows[-1], 1), "edge")
            smooth = oaconvolve(held, windows.weights[::-1], "valid")
            sums[inside] = smooth[starts[inside, None] - piece.start + rows[-1] - rows]
    return sums


def with_inputs_filled(record: Record) -> Record:
    """The record with its inputs' gaps interpolated, since a shift may move one into a window."""
    filled = record[:]
    filled.u = record.u.copy()
    for column in filled.u.T:
        known = np.isfinite(column)
        column[~known] = np.interp(record.time[~known], record.time[known], column[known])
    return filled


def _descend(
    score: Callable[[float], float], start: float, stride: float, finest: float
) -> tuple[float, float]:
    """A local minimum from 0 up, and its score, by ever shorter strides."""
    scores = {start: score(start)}
    while stride >= finest:
        for trial in (start - stride, start + stride):
            if trial >= 0 and trial not in scores:
                scores[trial] = score(trial)
        best = min(scores, key=scores.__getitem__)
        start, stride = best, stride / 2 if best == start else stride
    return start, scores[start]
