"""Writing files so that an interruption loses nothing, and reading stored formats."""

import json
import os
import re
import shutil
import sys
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from secrets import randbits
from typing import Any

from water_envs.errors import InputError

StrPath = str | os.PathLike[str]

MAX_TOML_BYTES = 1_000_000
MAX_JSON_BYTES = 100_000_000
MAX_NESTING = 32
# Among all encodings, the m³ of a Windows file would be taken for Japanese. Without ASCII
# in the list, the library does not give UTF-8 its priority.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_SCRATCH = re.compile(r"\..+\.\d+\.partial(\.[^.]*)?")
_ABANDONED_AFTER = 86_400  # s


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` once it is written.

    A symbolic link is followed, and the file keeps its permissions. Of several writers, the last
    to finish wins. Scratch files that a killed process left in the folder are removed.
    """
    given = Path(path)
    try:
        if given.is_dir():
            raise InputError(f"{given} is a folder. Give the name of a file.")
        if given.exists() and not given.is_file():  # A pipe or a device must not be replaced.
            yield given
            return
        target = Path(os.path.realpath(given))
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = target.with_name(f".{given.stem:.50}.{randbits(60)}.partial{given.suffix}")
        with _writing_in(target.parent):
            try:
                yield scratch
                with suppress(OSError):
                    shutil.copymode(target, scratch)
                scratch.replace(target)
            finally:
                scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {given}: {error.strerror}. Give another path.") from error


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    """Remove the folder's abandoned scratch files, and keep others from removing ours.

    Writers share a lock on the folder, which the system frees however they end. So a scratch file
    that was there before a moment with no writer is abandoned. Without locks, only its age tells.
    """
    with ExitStack() as stack:
        found, alone = [], False
        with suppress(OSError):
            found = [folder / name for name in os.listdir(folder) if _SCRATCH.fullmatch(name)]  # noqa: PTH208
            if sys.platform != "win32":
                import fcntl

                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                alone = bool(found) and _locked(handle, fcntl.LOCK_EX | fcntl.LOCK_NB, tries=1)
                _locked(handle, fcntl.LOCK_SH | fcntl.LOCK_NB, tries=100)
        for scratch in found:
            with suppress(OSError):
                if alone or time.time() - scratch.stat().st_mtime > _ABANDONED_AFTER:
                    scratch.unlink()
        yield


def _locked(handle: int, operation: int, tries: int) -> bool:
    """It never waits long, since another program may hold the folder's lock for good."""
    import fcntl

    for attempt in range(tries):
        time.sleep(0.002 if attempt else 0)
        with suppress(BlockingIOError):
            fcntl.flock(handle, operation)
            return True
    return False


def write_text(path: StrPath, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: StrPath, content: object) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: StrPath, kind: str, newest_format: int) -> dict[str, Any]:
    """Read one of the project's JSON files, whose `format` field holds its version."""
    text = read_text(path, MAX_JSON_BYTES)
    content = _parsed(json.loads, text, path, f"is not {kind}: it is not valid JSON ({{}}).")
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise InputError(f"{path} is not {kind}: it has no format number.")
    check_format(path, content["format"], newest_format)
    return content


def check_format(path: StrPath, found: int, newest: int) -> None:
    if not 1 <= found <= newest:
        raise InputError(
            f"{path} has format {found}, and this release reads up to format {newest}. "
            "Upgrade water-envs."
        )


def read_toml(path: StrPath) -> dict[str, Any]:
    text = "\n".join(read_text(path, MAX_TOML_BYTES).splitlines())
    # The parser's memory grows with the square of a dotted key's length.
    if re.search(rf"(?:\.[\w\"' \t-]+){{{MAX_NESTING}}}", text):
        raise _too_deep(path)
    # Text pasted from a page often has no-break spaces around its equals signs.
    text = re.sub("[ \xa0=]+", _plain_spaces, text)
    fault = (
        "is not valid TOML: {}. Text needs quotes (single ones round a Windows path), and numbers "
        "a decimal point."
    )
    if not (content := _parsed(tomllib.loads, text, path, fault)):
        raise InputError(f"{path} is empty. Check that it was saved.")
    return content


def decode(raw: bytes) -> str | None:
    """The text in a user's file, or None if it holds none."""
    from charset_normalizer import from_bytes

    # A table is mostly digits and marks, which the default threshold can take for noise.
    match = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=1.0).best()
    return None if match is None else str(match)


def read_text(path: StrPath, most_bytes: int) -> str:
    try:
        with Path(path).open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(raw) > most_bytes:
        raise InputError(f"{path} is over the limit of {most_bytes / 1e6:g} MB. Check the path.")
    if (text := decode(raw)) is None:
        raise InputError(f"{path} is not text. Check the path, or save it as UTF-8.")
    return text


def _parsed(parse: Callable[[str], Any], text: str, path: StrPath, fault: str) -> Any:
    try:
        content = parse(text)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path} {fault.format(error)}") from error
    values = [content]
    for _ in range(MAX_NESTING + 1):
        nests = [item for item in values if isinstance(item, dict | list)]
        values = [x for nest in nests for x in (nest.values() if isinstance(nest, dict) else nest)]
    if nests:
        raise _too_deep(path)
    return content


def _too_deep(path: StrPath) -> InputError:
    return InputError(f"{path} nests its entries over the limit of {MAX_NESTING} deep. Flatten it.")


def _plain_spaces(match: re.Match[str]) -> str:
    return match[0].replace("\xa0", " ") if "=" in match[0] else match[0]
