"""A file's identity and content, as the key under which a reading of it is kept."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from water_envs.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_ROWS = 20_000_000  # 38 years of one-minute data.
_HASHED_BYTES = 1 << 20


@dataclass(frozen=True)
class StoredFile:
    """Equal for two looks at a file only if it has not changed between them."""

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
        refuse_oversized(path.name, status.st_size)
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


def refuse_oversized(name: str, size: int, rows: int = 0) -> None:
    if size > MAX_BYTES or rows > MAX_ROWS:
        found = "too many rows" if rows > MAX_ROWS else f"{size / 1e6:,.0f} MB of data"
        raise InputError(
            f"{name} holds {found}, and the limit is {MAX_ROWS:,} rows or "
            f"{MAX_BYTES / 1e6:,.0f} MB. Export fewer columns, a shorter period or coarser samples."
        )
