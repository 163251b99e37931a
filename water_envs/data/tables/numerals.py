"""Reading a column's cells as numbers, whatever their decimal mark."""

import math
import re
from dataclasses import dataclass

import numpy as np

from water_envs.data.tables.cells import (
    NUMBER,
    STATES,
    Cells,
    Kind,
    holds_states,
    numeral,
    sample_cells,
)
from water_envs.data.tables.samples import counted
from water_envs.data.tables.table import Column, Table
from water_envs.data.tables.text import folded
from water_envs.data.tables.units import is_unit, same_unit
from water_envs.errors import InputError
from water_envs.plant.signals import Array

_BAD_VALUE_MARKER = 1e29  # Loggers write the likes of 1e30 and 3.4e38 for no reading.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True, eq=False)
class Numbers:
    values: Array  # NaN where a cell is not a number.
    unit: str | None
    notes: tuple[str, ...]


def read_numbers(column: Column, table: Table, decimal: str | None) -> Numbers:
    cells = column.cells
    mark, notes = (decimal, []) if decimal else _decimal_mark(column, table)
    pointed = cells if mark == "." else np.strings.replace(cells, ",", ".")
    digits = np.strings.replace(np.strings.lstrip(pointed, "-"), ".", "", 1)
    simple = np.strings.isdecimal(digits) & ~np.strings.startswith(cells, "--")
    if mark == ",":
        simple &= np.strings.find(cells, ".") < 0
    values = np.full(len(cells), np.nan)
    values[simple] = pointed[simple].astype(float)

    others = np.flatnonzero(~simple & (cells != ""))
    texts = cells[others].tolist()
    read = {text: _number(text, mark) for text in dict.fromkeys(texts)}
    if texts and holds_states(cells):
        read |= {text: (STATES[folded(text)], None) for text in read if folded(text) in STATES}
    values[others] = [read[text][0] for text in texts]
    values[np.abs(values) > _BAD_VALUE_MARKER] = np.nan
    unit = column.unit
    if beside := list(dict.fromkeys(suffix for _, suffix in read.values() if suffix)):
        unit = unit or beside[0]
        if strays := [suffix for suffix in beside if not same_unit(suffix, unit)]:
            row = next(i for i, text in enumerate(texts) if read[text][1] == strays[0])
            raise InputError(
                f"row {table.rows[others[row]]} has {texts[row]!r}, but column {column} is in "
                f"{unit}. Put the whole column in one unit."
            )
        if column.unit is None and sum(bool(read[t][1]) for t in texts) < np.isfinite(values).sum():
            notes.append(f"only some cells give a unit, and all are taken as {unit}.")
    if len(unread := np.flatnonzero(np.isnan(values) & (cells != ""))):
        examples = ", ".join(
            repr(text[:20]) for text in [*dict.fromkeys(cells[unread].tolist())][:3]
        )
        notes.append(
            f"took {counted(len(unread), 'cell')} as missing ({examples}), the first in "
            f"row {table.rows[unread[0]]}."
        )
    return Numbers(values, unit, tuple(notes))


def _number(text: str, mark: str) -> tuple[float, str | None]:
    """The number in one cell, and any unit typed beside it."""
    match = NUMBER.fullmatch(numeral(text))
    if match is None or (match[3] and not is_unit(match[3])):
        return math.nan, None
    digits = re.sub(r"[ '’]", "", match[1])
    own_mark = _mark_shown(match[1], bool(match[2])) or mark
    digits = digits.replace("," if own_mark == "." else ".", "").replace(",", ".")
    return float(digits + (match[2] or "")), match[3]


def _mark_shown(digits: str, exponent: bool) -> str | None:
    """The decimal mark that these digits prove, if they can be read in only one way."""
    marks = re.findall("[.,]", digits)
    if not marks or (_EITHER_WAY.fullmatch(digits) and not exponent):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return marks[-1]


def _evidence(cells: Cells) -> tuple[set[str], list[str]]:
    """The marks that a column proves, and its cells that depend on the mark."""
    shown, doubtful = set(), []
    for mark in ",.":
        for text in sample_cells(cells[np.strings.find(cells, mark) >= 0], 1000):
            match = NUMBER.fullmatch(numeral(text))
            if match is None or match[2] == "e0":  # A typed cell says nothing of those in text.
                continue
            if proved := _mark_shown(match[1], bool(match[2])):
                shown.add(proved)
            elif _EITHER_WAY.fullmatch(match[1]):
                doubtful.append(text)
    return shown, doubtful


def _decimal_mark(column: Column, table: Table) -> tuple[str, list[str]]:
    shown, doubtful = _evidence(column.cells)
    if not doubtful:
        return min(shown, default="."), []
    example = doubtful[0]
    mark = "," if "," in example else "."
    whole = np.flatnonzero(np.strings.isdecimal(column.cells))
    if shown == {"."} and mark == "," and table.separator != ",":
        # 1,234 among 1.2 and 1.3 is a slip of the hand; among 987.5 it is a thousand.
        sizes = [abs(_number(text, ".")[0]) for text in sample_cells(column.cells, 200)]
        shown = shown if np.nanmedian(sizes) >= 100 else {".", ","}
    elif not shown:
        for other in table.columns:
            if other.kind is Kind.NUMBER:
                shown |= _evidence(other.cells)[0]
    if len(shown) == 1:
        return min(shown), []
    # Whole numbers of three digits beside 1.234 suggest a thousands mark.
    grouped = (np.strings.str_len(column.cells[whole]) == 3).any() and min(
        float(numeral(text)[: numeral(text).find(mark)]) for text in doubtful if mark in text
    ) < 10
    if not shown and mark == "." and table.separator == ",":
        return mark, []
    if not shown and not grouped and (mark == "." or table.separator == ";"):
        reading = f"read {example!r} as {_number(example, mark)[0]:g}; decimal sets the mark."
        return mark, [reading] if table.separator == ";" else []
    row = table.rows[np.flatnonzero(column.cells == example)[0]]
    raise InputError(
        f"{example!r} in row {row} could be {_number(example, '.')[0]:g} or "
        f"{_number(example, ',')[0]:g}. Give decimal=point for the first, or decimal=comma."
    )
