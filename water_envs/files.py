"""Writing files so that an interruption loses nothing, and reading stored formats."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from water_envs.errors import InputError

StrPath = str | os.PathLike[str]

MAX_TOML_BYTES = 1_000_000
MAX_JSON_BYTES = 100_000_000
MAX_NESTING = 32
# Among all encodings, the m³ of a Windows file would be taken for Japanese. Without ASCII
# in the list, the library does not give UTF-8 its priority.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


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
    text = _read_text(path, MAX_JSON_BYTES)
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
    text = "\n".join(_read_text(path, MAX_TOML_BYTES).splitlines())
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


def _read_text(path: StrPath, most_bytes: int) -> str:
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
