"""Reading one sheet of an xlsx workbook as a grid."""

import datetime as dt
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from water_envs.data.tables.cells import Kind, as_text, kind_of
from water_envs.data.tables.file_key import SAVE_AGAIN, refuse_over
from water_envs.data.tables.grid import Grid, grid_of
from water_envs.errors import InputError

_HEAD = 300  # Rows that settle whether a sheet has data.


def read_workbook(path: Path, sheet: str | int | None) -> Grid:
    # Unlike faster readers, openpyxl streams: it never allocates the rectangle around all cells.
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            refuse_over(MB_unpacked=sum(entry.file_size for entry in archive.infolist()) / 1e6)
        # An open file, because openpyxl judges a path by its extension.
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which hold no data.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return grid_of(_rows(_chosen(book.worksheets, sheet)))
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail in any of its parsers.
        raise InputError(
            f"it is damaged, or is a zip or OpenDocument file ({error}). {SAVE_AGAIN}"
        ) from error


def _chosen(sheets: list[Any], wanted: str | int | None) -> Any:
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if wanted is not None:
        named = [s for s in sheets if s.title.strip().casefold() == str(wanted).casefold()]
        if isinstance(wanted, int) and wanted <= len(sheets):
            return sheets[wanted - 1]
        if not named:
            raise InputError(f"it has no sheet {wanted!r}. Give sheet as one of: {titles}.")
        return named[0]
    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(shown) == 1:
        return shown[0]
    sizes = [
        sum(Kind.NUMBER in map(kind_of, row) for row in itertools.islice(_rows(sheet), _HEAD))
        for sheet in shown
    ]
    # A sheet of notes has a number or two as well.
    tables = [s for s, size in zip(shown, sizes, strict=True) if size >= min(max(sizes), 5)]
    if len(tables) > 1 and max(sizes):
        titles = ", ".join(repr(sheet.title) for sheet in tables)
        raise InputError(f"several sheets hold data. Give sheet as one of: {titles}.")
    return tables[0]


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    return (["" if c.value is None else _shown(c) for c in row] for row in sheet.iter_rows())


def _shown(cell: Any) -> str:
    """A cell's value as the sheet displays it, which is what the header's unit refers to."""
    value = cell.value
    if cell.data_type == "n" and "%" in re.sub(r'"[^"]*"|[\\_].', "", cell.number_format):
        return as_text(round(100.0 * value, 12)) + "%"
    # A time of day that passes 24 hours is stored as a date early in 1900.
    if isinstance(value, dt.datetime) and not re.search("[dy]", cell.number_format.lower()):
        value = value - dt.datetime(1899, 12, 31) if value < dt.datetime(1900, 3, 1) else value
    return as_text(value)
