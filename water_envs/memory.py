"""How an object of ours declares its memory: the attributes that change as it runs.

Saving a live controller and exporting a policy as C read these declarations, and nothing else of
our objects. The tags go into saved files, so a tag stays the same when its attribute is renamed.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

PACKAGES = ("water_envs", "baselines", "agents", "water_bench")
_DECLARATIONS: dict[type, dict[str, str]] = {}
RECORDS: dict[str, type] = {}
"""The classes that `memory_record` has marked, by tag."""


def remembers(**attributes: str) -> Callable[[Class], Class]:
    """Declare a class's memory as `tag="attribute"`, besides what its bases declare.

    An attribute holds numbers, arrays, containers, or objects that declare a memory of their own.
    Such an object must exist once the policy has started, unless it is a `memory_record`.
    """

    def declare(kind: Class) -> Class:
        _DECLARATIONS[kind] = attributes
        return kind

    return declare


def memory_record(tag: str) -> Callable[[Class], Class]:
    """Declare a dataclass that is all memory, so that it can be made anew from its tag.

    The names of its fields are their tags.
    """

    def declare(kind: Any) -> Any:
        RECORDS[tag] = kind
        return remembers(**{field.name: field.name for field in fields(kind)})(kind)

    return declare


def declared_memory(kind: type) -> dict[str, str]:
    """The attributes that a class and its bases remember, by tag."""
    declarations = (_DECLARATIONS.get(base, {}) for base in reversed(kind.__mro__))
    return {tag: name for declared in declarations for tag, name in declared.items()}


def is_ours(kind: type) -> bool:
    """Whether a class is part of this project, and so declares whatever memory it has."""
    return kind.__module__.partition(".")[0] in PACKAGES
