"""A text file or a workbook as columns of cells, before any cell has a meaning."""

import codecs
import csv
import datetime as dt
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from water_envs.data.cells import TEXT, VALUES, Cells, Kind, column_kind, kind_of
from water_envs.data.stored import refuse_oversized
from water_envs.data.units import is_common_unit
from water_envs.errors import InputError

_SEPARATORS = ("\t", ";", "|", ",", " ")  # The less likely to occur within a cell, the earlier.
_HEAD = 300  # Rows that settle the separator, or whether a sheet has data.
_CHUNK = 2_000  # Rows held as Python objects at once.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAVE_AGAIN = "Save it as CSV or xlsx."


@dataclass(frozen=True, eq=False)
class Grid:
    """Columns of equal length. `widths` is how many cells each row of a text file had."""

    columns: list[Cells]
    widths: np.ndarray | None = None
    separator: str | None = None


def read_grid(path: Path, sheet: str | int | None) -> Grid:
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"PK\x03\x04"):
        grid = _read_workbook(path, sheet)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"it is an old .xls workbook, or has a password. {_SAVE_AGAIN}")
    elif sheet is not None:
        raise InputError("it is a text file, which has no sheets. Leave sheet out.")
    else:
        with path.open(encoding=_encoding(path, start), errors="replace") as file:
            grid = _read_lines(file)
    if len(grid.columns) == 1:
        # A spreadsheet that did not know the separator keeps each line in one cell.
        cells = grid.columns[0]
        if column_kind(cells) is not Kind.NUMBER or _several_names(cells[0]):
            return _read_lines(iter(cells.tolist()))
    return grid


def _several_names(line: str) -> bool:
    """Whether a line is a header with a separator, and not one such as `Flow, L/s`."""
    name, _, unit = line.partition(", ")
    return kind_of(line) is Kind.WORD and bool(
        re.search("[,;\t]", name if is_common_unit(unit) else line)
    )


def _encoding(path: Path, start: bytes) -> str:
    """Find the encoding, and refuse too many rows before any is parsed."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if encoding is None and start.count(0) > len(start) / 3 and start.strip(b"\0"):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    text = start.decode(encoding or "latin-1", "replace")
    if len(re.findall("[\x00-\x08\x0e-\x19]", text)) > len(text) / 25:
        raise InputError(f"it is not a table of text. If it is packed, unpack it. {_SAVE_AGAIN}")
    if re.match(r"\W*?(<[!?a-z]|[\[{]\s*[\[{\"]|%PDF)", text, re.IGNORECASE):
        raise InputError(f"it holds HTML, XML, JSON or PDF, and not a table. {_SAVE_AGAIN}")
    decoder, rows = codecs.getincrementaldecoder("utf-8")(), 0
    with path.open("rb") as file:
        while block := file.read(1 << 24):
            rows += block.count(b"\n") or block.count(b"\r")
            refuse_oversized("it", 0, rows)
            try:
                if encoding is None:
                    decoder.decode(block)
            except UnicodeDecodeError:
                encoding = "cp1252"
    return encoding or "utf-8-sig"


def _read_lines(lines: Iterator[str]) -> Grid:
    head = [re.sub("^```.*", "", line) for line in itertools.islice(lines, _HEAD)]
    try:
        if head and (declared := re.fullmatch(r'"?sep=(.)"?\W*', head[0], re.IGNORECASE)):
            separator, head[0] = declared[1], ""
        else:
            separator = _separator(head)
        columns, widths = _columns(_split(itertools.chain(head, lines), separator))
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error}). Look for an unclosed quote.") from None
    for cells in columns:
        for row in np.flatnonzero(np.strings.find(cells, "\n") >= 0):
            if re.search(rf"\n\d.*{re.escape(separator)}", cells[row]):
                raise InputError(f"row {row + 1} opens a quote and does not close it. Remove it.")
    return Grid(columns, widths, separator)


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        # A unit in brackets stays with its name, and a date with its time.
        cell = re.compile(r'"([^"]*)"|(\S+(?: +[(\[][^)\]]*[)\]]| \d\d?:\d\d\S*)?)')
        return ([a or b for a, b in cell.findall(line.lstrip("# "))] for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    def rows_with_values(separator: str) -> int:
        rows = (row for row in _split(lines, separator) if len(row) > 1)
        return sum(any(kind_of(cell) in VALUES for cell in row) for row in rows)

    filled = [line.strip() for line in lines if line.strip()]
    if len(filled) > 2 and all(kind_of(line) is not Kind.DATE for line in filled):
        # One column with decimal commas under its name, unless it reads as rising times.
        pairs = [re.fullmatch(r"(-?\d+)(?:,\d+)?", line) for line in filled[1:]]
        whole = [int(pair[1]) for pair in pairs if pair]
        named = kind_of(filled[0]) is Kind.WORD and not _several_names(filled[0])
        if named and len(whole) > 0.8 * len(pairs) and whole != sorted(set(whole)):
            return "\t"
    scores = {s: rows_with_values(s) for s in _SEPARATORS if any(s in line for line in lines)}
    single = sum(kind_of(line) is Kind.NUMBER for line in filled if "," not in line)
    best = max([single, 1, *scores.values()])
    return next((s for s, score in scores.items() if score >= 0.7 * best), "\t")


def _columns(rows: Iterator[Sequence[str]]) -> tuple[list[Cells], np.ndarray]:
    chunks: list[list[Cells]] = []
    widths = [np.zeros(0, np.int32)]
    while chunk := list(itertools.islice(rows, _CHUNK)):
        widths.append(np.fromiter(map(len, chunk), np.int32))
        across = itertools.zip_longest(*chunk, fillvalue="")
        chunks.append([np.strings.strip(np.array(cells, TEXT)) for cells in across])
    columns = []
    for _ in range(max(map(len, chunks), default=0)):
        pairs = zip(chunks, widths[1:], strict=True)
        columns.append(
            np.concatenate([c.pop(0) if c else np.full(len(w), "", TEXT) for c, w in pairs])
        )
    return columns, np.concatenate(widths)


def _read_workbook(path: Path, sheet: str | int | None) -> Grid:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            refuse_oversized("it", sum(entry.file_size for entry in archive.infolist()))
        # An open file, because openpyxl judges a path by its extension.
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which hold no data.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return Grid(_columns(_sheet_rows(_chosen(book.worksheets, sheet)))[0])
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail in any of its parsers.
        raise InputError(
            f"it is damaged, or is a zip or OpenDocument file ({error}). {_SAVE_AGAIN}"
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
        sum(Kind.NUMBER in map(kind_of, row) for row in itertools.islice(_sheet_rows(sheet), _HEAD))
        for sheet in shown
    ]
    # A sheet of notes has a number or two as well.
    tables = [s for s, size in zip(shown, sizes, strict=True) if size >= min(max(sizes), 5)]
    if len(tables) > 1 and max(sizes):
        titles = ", ".join(repr(sheet.title) for sheet in tables)
        raise InputError(f"several sheets hold data. Give sheet as one of: {titles}.")
    return tables[0]


def _sheet_rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    return ([as_text(value) for value in row] for row in sheet.iter_rows(values_only=True))


def as_text(value: object) -> str:
    """A typed cell, spelled so that it can be read in only one way."""
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        return f"{text}e0" if "." in text and "e" not in text else text
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)
