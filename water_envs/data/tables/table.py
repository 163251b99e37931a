"""Finding the table in a grid: where its rows start, and what its columns are called."""

import functools
import re
from dataclasses import dataclass, replace

import numpy as np

from water_envs.data.tables.cells import VALUES, Cells, Kind, column_kind, kind_of
from water_envs.data.tables.delimited import read_delimited, split_again
from water_envs.data.tables.file_key import SAVE_AGAIN, StoredFile
from water_envs.data.tables.grid import Grid
from water_envs.data.tables.header import Heading, first_data_row, headings
from water_envs.data.tables.labels import split_label
from water_envs.data.tables.text import folded
from water_envs.data.tables.workbook import read_workbook
from water_envs.errors import InputError

_MOST_LISTED = 200
_PREAMBLE = 300  # Rows that may come before the table.
_ROW_NUMBERS = re.compile(r"#|no\.?|nr|row|record|index|id|step|sample|k|unnamed: 0")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|average|avg|mean|min(imum)?|max(imum)?)\W*")


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # From 1.
    label: str  # Its cell in the row of names; empty if there is none.
    name: str
    unit: str | None
    kind: Kind
    cells: Cells
    heading: Heading

    @classmethod
    def headed(cls, number: int, heading: Heading, cells: Cells) -> "Column":
        name, unit = split_label(heading.label)
        unit = heading.unit or unit
        return cls(number, heading.label, name, unit, column_kind(cells), cells, heading)

    @property
    def header(self) -> str:
        """All that the header says of this column, titles aside."""
        return " ".join([self.label, self.unit or "", *self.heading.under])

    def __str__(self) -> str:
        return repr(self.label) if self.label else str(self.number)


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    rows: np.ndarray  # Each row's number in the file, from 1.
    separator: str | None = None
    notes: tuple[str, ...] = ()
    details: tuple[list[str], ...] = ()  # The rows above the data.

    def take(self, keep: np.ndarray) -> "Table":
        cut = [(column, column.cells[keep]) for column in self.columns]
        columns = [replace(column, cells=cells, kind=column_kind(cells)) for column, cells in cut]
        return replace(self, columns=columns, rows=self.rows[keep])

    def counts_rows(self, column: Column) -> bool:
        """Whether a column only numbers the rows, as the unnamed first one from pandas does."""
        unnamed = not column.label and any(other.label for other in self.columns[1:])
        if not (unnamed or _ROW_NUMBERS.fullmatch(folded(column.label))):
            return False
        head = [cell.removesuffix(".0") for cell in column.cells[:200].tolist()]
        return head == [str(int(head[0] == "1") + row) for row in range(len(head))]

    def matching(self, key: str | int) -> list[Column]:
        """The columns with this number or name. Units and case are ignored, in any header row."""
        wanted = folded(str(key))

        def called(*labels: str) -> bool:
            return any(wanted in (folded(x), folded(split_label(x)[0])) for x in labels if x)

        for test in (
            lambda c: key == c.number,
            lambda c: c.label and str(key) in (c.label, c.name),
            lambda c: called(c.label),
            lambda c: wanted == str(c.number),
            # A name over a value and its flag means the value.
            lambda c: called(*c.heading.over) and re.search(r"\bvalues?$", folded(c.name)),
            lambda c: called(*c.heading.over, *c.heading.under) and c.kind is Kind.NUMBER,
            lambda c: called(*c.heading.over, *c.heading.under),
            lambda c: called(*(f"{c.label} {cell}" for cell in c.heading.under)),
        ):
            if found := list(filter(test, self.columns)):
                return found
        return []

    def find(self, key: str | int, option: str) -> Column:
        """The one column that matches a key, which the user gave as `option`."""
        if len(found := self.matching(key)) == 1:
            return found[0]
        if found:
            numbers = " or ".join(f"{c.number} for {c}" for c in found)
            raise InputError(f"several columns are named {key!r}. Give {option} as {numbers}.")
        if isinstance(key, int) and key < self.columns[-1].number:
            raise InputError(f"column {key} is empty. Give {option} as: {listed(self.columns)}.")
        named = any(column.label for column in self.columns)
        raise InputError(
            f"it has no column {key!r}. Give {option} as a number from 1 to "
            f"{self.columns[-1].number}"
            + (f", or one of: {listed(self.columns, str(key))}." if named else ".")
        )


def listed(items: list, part: str = "") -> str:
    """A list of columns or tags for a message. Of very many, those with `part` come first."""
    if len(items) <= _MOST_LISTED:
        return ", ".join(map(str, items))
    likely = sorted(items, key=lambda item: folded(part) not in folded(str(item)))[:_MOST_LISTED]
    return (
        f"{listed(likely)} and {len(items) - _MOST_LISTED:,} more (give part of a name to list "
        "those that hold it)"
    )


def read_table(file: StoredFile, sheet: str | int | None) -> Table:
    small = file.size < 20_000_000  # A larger table is not worth the memory that it would hold.
    return (_read_once if small else _read)(file, sheet)


def _read(file: StoredFile, sheet: str | int | None) -> Table:
    with file.path.open("rb") as opened:
        start = opened.read(4)
    if start == b"PK\x03\x04":
        return _table_in(split_again(read_workbook(file.path, sheet)))
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"it is an old .xls workbook, or has a password. {SAVE_AGAIN}")
    if sheet is not None:
        raise InputError("it is a text file, which has no sheets. Leave sheet out.")
    return _table_in(split_again(read_delimited(file.path)))


_read_once = functools.lru_cache(maxsize=4)(_read)


def _table_in(grid: Grid) -> Table:
    if not grid.columns:
        raise InputError("it is empty. Export the data again.")
    columns, rows = list(grid.columns.values()), grid.rows
    head = np.stack([cells[:_PREAMBLE] for cells in columns], axis=1).tolist()
    # The later rows are the table's, whatever stands above it.
    kinds = [column_kind(cells[min(len(rows) // 2, _PREAMBLE) :]) for cells in columns]
    if not any(kind in VALUES for kind in kinds):
        kinds = [column_kind(cells[1:]) for cells in columns]
    first, stop = first_data_row(head, kinds), len(rows)
    near = sum(rows[first - 1] - rows[i] == first - 1 - i for i in range(first))
    headed = headings(head[: first - near], head[first - near : first], kinds)
    if grid.separator and any(heading.label for heading in headed):
        _refuse_extra_cells(grid, int(grid.widths[:first].max()), first)

    notes = []
    # A tag or a status may be called Total too, and is then in the first row as well.
    while stop > first + 1 and any(
        c[stop - 1] != c[first] and _SUMMARY.fullmatch(folded(c[stop - 1])) for c in columns
    ):
        stop -= 1
        notes.append(f"left out row {rows[stop]}, a summary.")
    if len(columns) == 1 and (np.diff(rows[max(first - 1, 0) : stop]) > 1).any():
        notes.append("skipped its empty lines; write NaN for a missing value.")
    left = min(grid.columns)
    found = [
        Column.headed(place - left + 1, heading, cells[first:stop])
        for (place, cells), heading in zip(grid.columns.items(), headed, strict=True)
    ]
    return Table(found, rows[first:stop], grid.separator, tuple(notes), tuple(head[:first]))


def _refuse_extra_cells(grid: Grid, width: int, first: int) -> None:
    """Refuse numbers beyond the header, which show that a separator has split a cell."""
    if width == 1 and len(set(grid.widths[first:].tolist())) == 1 and len(grid.columns) > 1:
        return  # A title over a table that has no header.
    for cells in (cells for place, cells in grid.columns.items() if place >= width):
        last = grid.columns.get(width - 1, cells)
        for row in first + np.flatnonzero(cells[first:] != "")[:100]:
            if Kind.NUMBER in (kind_of(cells[row]), kind_of(last[row])):
                raise InputError(
                    f"row {grid.rows[row]} has {grid.widths[row]} cells, and the header {width}. "
                    f"Name every column, and quote any number that holds {grid.separator!r}."
                )
