"""Checking what a stored file holds with pydantic, and saying what is wrong as an `InputError`.

A schema is a dataclass whose annotations carry the markers below. They import pydantic only when a
file is checked, so a module can declare its schema at the top and still be quick to import.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import cache, partial
from typing import Annotated, Any, TypeVar

from water_envs.errors import InputError, refuse_unknown
from water_envs.files import StrPath, check_format
from water_envs.plant.parameters import checked_number

T = TypeVar("T")

_ENTRY = "<entry>"
"""Stands for an entry's path in a check's message, until pydantic has said where the fault is."""
_NOT_A_TABLE = ("{entry} must be a table, not {given}.", "Write it as a table: [{entry}].")
_NOT_A_LIST = ("{entry} must be a list, not {given}.", "Write it as a list, in square brackets.")
_LONE_TABLE = ("{entry} must be a list, not one table.", "Start each table with [[{entry}]].")
_FAULTS = {
    "missing": ("The entry {entry} is missing.", "Add it, or mend its name."),
    "string_type": ("{entry} must be text in quotes, not {given}.", ""),
    "bool_type": ("{entry} must be true or false, not {given}.", ""),
    "too_long": ("{entry} has {actual_length:,} items, and the limit is {max_length:,}.", ""),
    "dict_type": _NOT_A_TABLE,
    "dataclass_type": _NOT_A_TABLE,
    "list_type": _NOT_A_LIST,
    "tuple_type": _NOT_A_LIST,
    "sequence_str": _NOT_A_LIST,
    "is_instance_of": _NOT_A_LIST,  # What pydantic says of anything else that is no `Sequence`.
}
"""What is wrong and how to mend it, by pydantic's type of error."""
_OTHER_FAULT = ("{entry} cannot be {given}. {message}.", "")


def validated(schema: type[T], content: object, *, entry: str = "", remedy: str = "") -> T:
    """The content as an instance of the schema, or an error that names the first entry at fault.

    `entry` names content that is only part of a file, and the caller adds the file's name. Give a
    `remedy` for a file that users do not edit by hand.
    """
    from pydantic import ValidationError

    try:
        return _adapter(schema).validate_python(content)  # type: ignore[arg-type]
    except ValidationError as error:
        cause, advice = _explained(error.errors()[0], entry)
    raise InputError(f"{cause} {remedy or advice}".rstrip())


def _explained(fault: Mapping[str, Any], root: str) -> tuple[str, str]:
    """The cause of one of pydantic's errors, and how to mend the file."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{step:.80}" for step in fault["loc"])
    entry = (root + "".join(steps)).removeprefix(".") or "the file"
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"]).replace(_ENTRY, entry), ""
    cause, advice = _FAULTS.get(fault["type"], _OTHER_FAULT)
    if fault["type"] == "list_type" and isinstance(fault["input"], Mapping):
        cause, advice = _LONE_TABLE
    words = {"entry": entry, "given": f"{fault['input']!r:.60}", "message": fault["msg"]}
    return cause.format(**fault.get("ctx", {}) | words), advice.format(**words)


@contextmanager
def naming(path: StrPath) -> Iterator[None]:
    """Add a file's name to any `InputError` that is raised about its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot use {path}. {error}") from error


def without_format(content: Mapping[str, Any], newest: int) -> dict[str, Any]:
    """The other entries of a TOML file, whose `format` is 1 unless it says otherwise.

    Check this first, since a newer format may have entries that the schema would call misspelt.
    """
    check_format("It", validated(_Format, content.get("format", 1), entry="format"), newest)
    return {name: value for name, value in content.items() if name != "format"}


@cache
def _adapter(schema: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(schema)


class Check:
    """A marker that passes an entry through `function(name, value)` before its type is checked.

    The function returns the value to use, or raises an `InputError` that mentions `name`.
    """

    def __init__(self, function: Callable[[str, Any], Any]) -> None:
        self._function = partial(function, _ENTRY)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_before_validator_function(self._function, handler(source))


class Constraints:
    """A marker with the keywords of `pydantic.Field`, such as `max_length`."""

    def __init__(self, **keywords: Any) -> None:
        self._keywords = keywords

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic import Field

        return handler.generate_schema(Annotated[source, Field(**self._keywords)])


class Table:
    """The base of a dataclass that refuses unknown entries. Other dataclasses ignore them."""

    @classmethod
    def entry_names(cls) -> list[str]:
        return [spec.name for spec in fields(cls)]  # type: ignore[arg-type]

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        return _only(cls.entry_names()).__get_pydantic_core_schema__(source, handler)


class OptionalEntries:
    """A marker for a dictionary that may hold any of these entries, each of its own type."""

    def __init__(self, types: Mapping[str, Any]) -> None:
        self._types = types

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        entries = {
            name: core_schema.typed_dict_field(handler.generate_schema(kind), required=False)
            for name, kind in self._types.items()
        }
        return _only(entries).__get_pydantic_core_schema__(entries, core_schema.typed_dict_schema)


def _only(names: Collection[str]) -> Check:
    """pydantic can forbid other entries too, but its error does not list the valid ones."""

    def check(name: str, table: Any) -> Any:
        if isinstance(table, Mapping):
            refuse_unknown(f"entry in {name}:", table, names)
            return dict(table)
        return table

    return Check(check)


def number(**rules: Any) -> Check:
    """A marker for a finite number that is not a bool, with the rules of `checked_number`."""

    def check(name: str, value: Any) -> Any:
        if isinstance(value, str):
            raise InputError(
                f"{name} must be one finite number, written without quotes, not {value!r:.40}."
            )
        return checked_number(name, value, **rules)

    return Check(check)


def one_of(names: Collection[str]) -> Check:
    """A marker for one of some names. A wrong name is answered with the nearest valid one."""

    def check(name: str, value: Any) -> Any:
        refuse_unknown(name, [value], tuple(names))
        return value

    return Check(check)


Number = Annotated[float, number()]
Flag = Annotated[bool, Constraints(strict=True)]
_Format: Any = Annotated[int, number(whole=True)]
