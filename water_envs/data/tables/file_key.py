"""The key under which a parsed file is cached, and the largest files that are read."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from water_envs.errors import InputError

SIZE_LIMITS = {
    "MB": 2_000,
    "MB_unpacked": 500,  # Of a workbook: about ten million cells.
    "MB_in_one_line": 1,
    "rows": 20_000_000,  # 38 years of one-minute data.
    "columns": 16_384,  # As in a spreadsheet.
    "cells": 200_000_000,
    "scattered_cells": 10_000_000,  # Of a table that is 95% empty.
}
SAVE_AGAIN = "Save it as CSV or xlsx."
_HASHED_BYTES = 1 << 20


@dataclass(frozen=True)
class StoredFile:
    """A file's path and version. Two are equal only if the file did not change between them."""

    path: Path
    size: int
    version: tuple[int, int, bytes]

    @classmethod
    def at(cls, path: Path) -> "StoredFile":
        path = path.expanduser().absolute()
        if not path.is_file():
            what = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {what}. Give the path of a CSV, TSV or xlsx file.")
        status = path.stat()
        refuse_over(path.name, MB=status.st_size / 1e6)
        try:
            with path.open("rb") as file:
                # A small file can be written twice within one tick of the file system's clock.
                digest = hashlib.sha256(file.read(_HASHED_BYTES)).digest()
        except OSError as error:
            raise InputError(
                f"Cannot open {path}: {error.strerror}. Close it in other programs, and check "
                "that you may read it."
            ) from error
        return cls(path, status.st_size, (status.st_mtime_ns, status.st_ctime_ns, digest))


def refuse_over(name: str = "it", **sizes: float) -> None:
    """Refuse any size that is over its entry in `SIZE_LIMITS`."""
    for key, size in sizes.items():
        if size > SIZE_LIMITS[key]:
            raise InputError(
                f"{name} is too large: the limit is {SIZE_LIMITS[key]:,} {key.replace('_', ' ')}. "
                "Export one sample a row, with fewer columns, a shorter period or coarser samples."
            )
