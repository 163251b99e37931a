"""Writing files so that an interruption loses nothing, and reading stored formats."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from water_envs.errors import InputError

StrPath = str | os.PathLike[str]


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` once it is written."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file.")
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Give another path.") from error


def write_text(path: StrPath, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: StrPath, content: object) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: StrPath, kind: str, newest_format: int) -> dict[str, Any]:
    """Read one of the project's JSON files, whose `format` field holds its version."""
    try:
        content = json.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise InputError(f"{path} is not {kind}: it is not valid JSON ({error}).") from error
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
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    # Windows editors add a byte-order mark, and some save UTF-16.
    encoding = (
        "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    )
    try:
        text = "\n".join(raw.decode(encoding).splitlines())
        # Text pasted from a page often has no-break spaces around its equals signs.
        content = tomllib.loads(re.sub("[ \xa0]*=[ \xa0]*", _plain_spaces, text))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not in UTF-8. Save it with that encoding.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs quotes (single ones round a Windows "
            "path), and numbers a decimal point."
        ) from error
    if not content:
        raise InputError(f"{path} is empty. Check that it was saved.")
    return content


def _plain_spaces(match: re.Match[str]) -> str:
    return match[0].replace("\xa0", " ")
