"""Splitting a text file at its separator, into a grid."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from water_envs.data.tables.cells import VALUES, Kind, column_kind, kind_of
from water_envs.data.tables.file_key import SAVE_AGAIN, refuse_over
from water_envs.data.tables.grid import Grid, grid_of
from water_envs.data.tables.units import is_common_unit
from water_envs.errors import InputError
from water_envs.files import decode

_SEPARATORS = ("\t", ";", "|", ",", " ")  # The less likely to occur within a cell, the earlier.
_HEAD = 300  # Rows that settle the separator.


def read_delimited(path: Path) -> Grid:
    with path.open("rb") as file:  # Refuse what is too large before any of it is held.
        rows = 0
        while block := file.read(1_000_001):
            ends = block.count(b"\n") or block.count(b"\r")
            rows += ends
            refuse_over(rows=rows, MB_in_one_line=0 if ends else len(block) / 1e6)
    return _read_lines(_lines(decode(path.read_bytes())))


def _lines(text: str | None) -> Iterator[str]:
    if text is None or len(re.findall("[\x00-\x08\x0e-\x19]", text[:4096])) > len(text[:4096]) / 25:
        raise InputError(f"it is not a table of text. If it is packed, unpack it. {SAVE_AGAIN}")
    if re.match(r"\W*?(<[!?a-z]|[\[{]\s*[\[{\"]|%PDF)", text[:4096], re.IGNORECASE):
        raise InputError(f"it holds HTML, XML, JSON or PDF, and not a table. {SAVE_AGAIN}")
    return io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # A quarter of StringIO's memory.


def split_again(grid: Grid) -> Grid:
    """Split a grid whose lines each sit in one cell, as a spreadsheet may have left them."""
    if grid.widths.max(initial=0) == 1:
        cells = grid.columns[0]
        if column_kind(cells) is not Kind.NUMBER or _several_names(cells[0]):
            split = _read_lines(iter(cells.tolist()))
            return replace(split, rows=grid.rows[split.rows - 1])
    return grid


def _several_names(line: str) -> bool:
    """Whether a line is a header with a separator, and not one such as `Flow, L/s`."""
    name, _, unit = line.partition(", ")
    return kind_of(line) is Kind.WORD and bool(
        re.search("[,;\t]", name if is_common_unit(unit) else line)
    )


def _read_lines(lines: Iterator[str]) -> Grid:
    head = [re.sub("^```.*", "", line) for line in itertools.islice(lines, _HEAD)]
    try:
        if head and (declared := re.fullmatch(r'"?sep=(.)"?\W*', head[0], re.IGNORECASE)):
            separator, head[0] = declared[1], ""
        else:
            separator = _separator([line[:5000] for line in head])
        grid = grid_of(_split(itertools.chain(head, lines), separator), separator)
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error}). Look for an unclosed quote.") from None
    for cells in grid.columns.values():
        for row in np.flatnonzero(np.strings.find(cells, "\n") >= 0):
            if re.search(rf"\n\d.*{re.escape(separator)}", cells[row]):
                raise InputError(
                    f"row {grid.rows[row]} opens a quote that never closes. Remove it."
                )
    return grid


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        # A unit in brackets stays with its name, and a date with its time.
        cell = re.compile(r'"([^"]*)"|(\S+(?: +[(\[][^)\]]*[)\]]| \d\d?:\d\d\S*)?)')
        return (
            [line]  # A comment such as `# Site: North` is no row of names.
            if re.match(r"#[^:(\[]*:\s", line)
            else [a or b for a, b in cell.findall(line.lstrip("# "))]
            for line in lines
        )
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    def rows_with_values(separator: str) -> float:
        rows = ({*map(kind_of, row[:50])} for row in _split(lines, separator) if len(row) > 1)
        # A date beside words may be a row that was cut in the wrong place, as at `BZN|NL`.
        return sum(0.5 if k == {Kind.DATE, Kind.WORD} else 1 for k in rows if k & {*VALUES})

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
