"""The table within a grid: where its rows start, and what its columns are called."""

import functools
import re
from dataclasses import dataclass, replace

import numpy as np

from water_envs.data.cells import VALUES, Cells, Kind, column_kind, kind_of
from water_envs.data.grid import Grid, read_grid
from water_envs.data.labels import names_time, only_unit, split_label
from water_envs.data.stored import StoredFile
from water_envs.data.text import folded
from water_envs.data.units import is_common_unit
from water_envs.errors import InputError

_PREAMBLE = 300  # Rows that may come before the table.
_ROW_NUMBERS = re.compile(r"#|no\.?|nr|row|index|id|step|sample|k|unnamed: 0")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|average|avg|mean|min(imum)?|max(imum)?)\W*")


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # From 1.
    label: str  # The whole header; empty if there is none.
    name: str
    unit: str | None
    kind: Kind
    cells: Cells

    @classmethod
    def headed(cls, number: int, label: str, cells: Cells, unit: str | None = None) -> "Column":
        name, own_unit = split_label(label)
        return cls(number, label, name, unit or own_unit, column_kind(cells), cells)

    def __str__(self) -> str:
        return repr(self.label) if self.label else str(self.number)


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    rows: np.ndarray  # Each row's number in the file, from 1.
    separator: str | None = None
    notes: tuple[str, ...] = ()

    def take(self, keep: np.ndarray) -> "Table":
        cut = [(column, column.cells[keep]) for column in self.columns]
        columns = [replace(column, cells=cells, kind=column_kind(cells)) for column, cells in cut]
        return replace(self, columns=columns, rows=self.rows[keep])

    def counts_rows(self, column: Column) -> bool:
        """Whether a column only numbers the rows, as the unnamed first one from pandas does."""
        unnamed = not column.label and any(other.label for other in self.columns[1:])
        if not (unnamed or _ROW_NUMBERS.fullmatch(folded(column.label))):
            return False
        first = 1 if column.cells[0] == "1" else 0
        head = [cell.removesuffix(".0") for cell in column.cells[:200].tolist()]
        return head == [str(first + row) for row in range(len(head))]

    def find(self, key: str | int, option: str) -> Column:
        """The column of this number, or whose whole name is this, less unit and letter case."""
        if isinstance(key, int) and key <= len(self.columns):
            return self.columns[key - 1]
        wanted = folded(str(key))
        for found in (
            [c for c in self.columns if str(key) in (c.label, c.name) and c.label],
            [c for c in self.columns if wanted in (folded(c.label), folded(c.name)) and c.label],
            [c for c in self.columns if wanted == str(c.number)],
        ):
            if len(found) == 1:
                return found[0]
            if found:
                numbers = " or ".join(f"{c.number} for {c}" for c in found)
                raise InputError(f"several columns are named {key!r}. Give {option} as {numbers}.")
        raise InputError(
            f"it has no column {key!r}. Give {option} as a number from 1 to {len(self.columns)}"
            + (
                f", or one of: {listed(self.columns)}."
                if any(c.label for c in self.columns)
                else "."
            )
        )


def listed(items: list, most: int = 25) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def read_table(file: StoredFile, sheet: str | int | None) -> Table:
    small = file.size < 20_000_000  # A larger table is not worth the memory that it would hold.
    return (_read_once if small else _read)(file, sheet)


def _read(file: StoredFile, sheet: str | int | None) -> Table:
    return _table_in(read_grid(file.path, sheet))


_read_once = functools.lru_cache(maxsize=4)(_read)


def _table_in(grid: Grid) -> Table:
    filled = [cells != "" for cells in grid.columns]
    used = [index for index, cells in enumerate(filled) if cells.any()]
    if not used:
        raise InputError("it is empty. Export the data again.")
    columns = grid.columns[used[0] : used[-1] + 1]
    rows = np.flatnonzero(functools.reduce(np.logical_or, filled))
    head = [[str(cells[row]) for cells in columns] for row in rows[:_PREAMBLE]]
    # The later rows are the table's, whatever stands above it.
    later = rows[min(len(rows) // 2, _PREAMBLE) :]
    kinds = [column_kind(cells[later]) for cells in columns]
    if not any(kind in VALUES for kind in kinds):
        kinds = [column_kind(cells[rows[1:]]) for cells in columns]
    first = _first_data_row(head, kinds)
    above = [head[i] for i in range(first) if rows[first - 1] - rows[i] == first - 1 - i]
    labels, units = _header(above[-4:], kinds)
    if grid.widths is not None and any(labels):
        _refuse_extra_cells(grid, rows[first - len(above) : first], rows[first:], kinds)

    notes = []
    body = rows[first:]
    while len(body) > 1 and any(
        _SUMMARY.fullmatch(folded(c[body[-1]])) for c in _keys(columns, body)
    ):
        notes.append(f"left out row {body[-1] + 1}, a summary.")
        body = body[:-1]
    unbroken = body[-1] - body[0] == len(body) - 1
    if len(columns) == 1 and (not unbroken or (first and body[0] > rows[first - 1] + 1)):
        notes.append("skipped its empty lines; write NaN for a missing value.")
    part = slice(body[0], body[-1] + 1) if unbroken else body
    headed = [
        Column.headed(index + 1, labels[index], cells[part], units[index])
        for index, cells in enumerate(columns)
    ]
    return Table(headed, body + 1, grid.separator, tuple(notes))


def _keys(columns: list[Cells], body: np.ndarray) -> list[Cells]:
    """The columns whose last cell is not in their first row too, as a tag or a status would be."""
    return [cells for cells in columns if cells[body[-1]] != cells[body[0]]]


def _first_data_row(head: list[list[str]], kinds: list[Kind]) -> int:
    """The first row whose cells are of their columns' kinds, allowing for some that are lost."""
    valued = [index for index, kind in enumerate(kinds) if kind in VALUES]
    seen = [[kind_of(row[index]) for index in valued] for row in head] if valued else []
    wanted = [kinds[index] for index in valued]
    key = wanted.index(Kind.DATE) if Kind.DATE in wanted else 0

    def is_data(row: int) -> bool:
        if seen[row][key] is Kind.MISSING:
            return Kind.WORD not in seen[row]
        return seen[row][key] is wanted[key]

    def is_header(row: int) -> bool:
        words = seen[row].count(Kind.WORD)
        return len(valued) > 1 and words + (seen[row][key] is Kind.BLANK) == len(valued)

    def is_damaged_data(row: int) -> bool:
        """No header is a row of measurements, nor a row of values just under another header."""
        if len(valued) == 1:
            return row > 0 and bool(re.search(r"(?<!\S)\d+[.,]\d+$", head[row][valued[0]]))
        others = [i for i in range(len(valued)) if i != key]
        measured = all(re.search(r"\d[.,:]\d", head[row][valued[i]]) for i in others)
        whole = all(seen[row][i] is wanted[i] for i in others)
        worded = re.fullmatch(r"\D+", head[row][valued[key]]) is not None
        return whole and ((row > 0 and is_header(row - 1)) or (measured and not worded))

    for row in range(len(seen)):
        if seen[row] == wanted:
            return row
        # A line of export details can hold a date or a number too, but the header follows it.
        following = range(row + 1, min(row + 30, len(seen) - 1))
        if (is_data(row) or is_damaged_data(row)) and not any(
            is_header(later) and head[later] not in head[:row] for later in following
        ):
            return row
    raise InputError(
        f"it has no rows of numbers; its last row read is {' | '.join(head[-1])[:80]!r}. Export "
        "it again, with one sample a row. A formula needs a value saved by a spreadsheet."
    )


def _header(above: list[list[str]], kinds: list[Kind]) -> tuple[list[str], list[str | None]]:
    """Names and units from the rows just above the data, of which the upper may be titles."""
    above = [row for row in above if not all(re.fullmatch(r"([-=:_]{3,})?", cell) for cell in row)]
    units: list[str | None] = [None] * len(kinds)
    numeric = [index for index, kind in enumerate(kinds) if kind is Kind.NUMBER]
    for row in range(len(above) - 1, 0, -1):
        if _holds_units(above[row], above[row - 1], numeric):
            units = [only_unit(cell) or cell or None for cell in above[row]]
            units = [None if unit == "-" else unit for unit in units]
            above = above[:row]
            break
    if not above:
        return [""] * len(kinds), units
    *titles, labels = above
    if titles and sum(map(bool, titles[-1])) > 1:
        labels = _under_groups(labels, titles[-1])
    for index in numeric:
        name, unit = split_label(labels[index])
        if not (units[index] or unit or names_time(name)):
            higher = (split_label(title[index])[1] or "" for title in reversed(titles))
            units[index] = next(filter(is_common_unit, higher), None)
    return labels, units


def _holds_units(row: list[str], over: list[str], numeric: list[int]) -> bool:
    cells = [row[index] for index in numeric if row[index]]
    if not cells or "t" in cells or not all(over[index] for index in numeric[1:] or numeric):
        return False
    return 2 * sum(bool(only_unit(cell)) for cell in cells) >= len(cells)


def _under_groups(labels: list[str], groups: list[str]) -> list[str]:
    """Tell equal names apart by their group's, which merged cells leave over its first column."""
    joined, group = [], ""
    for label, upper in zip(labels, groups, strict=True):
        group = upper or group
        repeated = label and labels.count(label) > 1
        joined.append(f"{group} {label}".strip() if repeated else label or upper)
    return joined


def _refuse_extra_cells(
    grid: Grid, header: np.ndarray, body: np.ndarray, kinds: list[Kind]
) -> None:
    """Numbers beyond the header mean that a separator has split a cell, as in 1,234 unquoted."""
    assert grid.widths is not None
    width = int(grid.widths[header].max())
    if width == 1 and len(set(grid.widths[body].tolist())) == 1 and len(kinds) > 1:
        return  # A title over a table that has no header.
    for cells in grid.columns[width:]:
        for row in body[cells[body] != ""][:100]:
            if Kind.NUMBER in (kind_of(cells[row]), kind_of(grid.columns[width - 1][row])):
                raise InputError(
                    f"row {row + 1} has {grid.widths[row]} cells, and the header {width}. Name "
                    f"every column, and put quotes around any number that holds {grid.separator!r}."
                )
