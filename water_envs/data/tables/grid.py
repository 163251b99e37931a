"""A file's rows as columns of cells, before any cell has a meaning."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from water_envs.data.tables.cells import TEXT, Cells
from water_envs.data.tables.file_key import refuse_over

_CHUNK = 500  # Rows held as Python objects at once.


@dataclass(frozen=True, eq=False)
class Grid:
    """A file's non-empty rows and columns, so that a stray cell far away costs little memory."""

    columns: dict[int, Cells]  # By their place in the file, from 0.
    rows: np.ndarray  # Each row's number in the file, from 1.
    widths: np.ndarray  # How many cells each row had.
    separator: str | None


def grid_of(rows: Iterator[Sequence[str]], separator: str | None = None) -> Grid:
    pieces: dict[int, list[tuple[int, Cells]]] = {}
    numbers, widths = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    seen = kept = scanned = filled = 0
    while chunk := list(itertools.islice(rows, _CHUNK)):
        width = np.fromiter(map(len, chunk), np.int32)
        scanned += len(chunk) * int(width.max())
        refuse_over(columns=int(width.max()), rows=seen + len(chunk), cells=scanned)
        found, used = {}, np.zeros(len(chunk), bool)
        for place, texts in enumerate(itertools.zip_longest(*chunk, fillvalue="")):
            if any(map(str.strip, texts)):
                cells = np.strings.strip(np.array(texts, TEXT))
                full = cells != ""
                found[place], used, filled = cells, used | full, filled + int(full.sum())
        for place, cells in found.items():
            pieces.setdefault(place, []).append((kept, cells if used.all() else cells[used]))
        numbers.append((seen + 1 + np.flatnonzero(used)).astype(np.int32))
        widths.append(width[used])
        seen, kept = seen + len(chunk), kept + int(used.sum())
        size = kept * len(pieces)
        refuse_over(cells=size, scattered_cells=size if filled < size / 20 else 0)
    columns = {}
    for place in sorted(pieces):
        columns[place] = np.zeros(kept, TEXT)
        for start, cells in pieces.pop(place):
            columns[place][start : start + len(cells)] = cells
    return Grid(columns, np.concatenate(numbers), np.concatenate(widths), separator)
