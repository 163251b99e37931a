"""The record in a memory file of format 2, as pydantic checks it."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from water_envs.schemas import Constraints

FORMAT = 2
POLICY = "policy"
"""The part of the memory that is the policy's own."""

Stored = Any
"""A value in JSON: null, true, false, a number or text as itself, and all else as a `Node`."""


@dataclass(frozen=True)
class Node:
    """A container, an object, or a leaf that JSON has no form for. Keys are stored as values are.

    `detail` is what its kind needs besides items, such as the name of an array's entry.
    """

    kind: str
    items: list[tuple[Stored, Stored]] = field(default_factory=list)
    detail: Stored = None
    origin: Stored = None
    """For an object that the policy started with, the place that it had, or true for this one.
    False for a new object in the place of one that has moved."""


@dataclass(frozen=True)
class View:
    """Where an array lies in the bytes that it shares with others."""

    leaf: int
    """Its number among the leaves of the policy's memory."""
    offset: int
    strides: list[int]


@dataclass(frozen=True)
class PlantIdentity:
    """`name` is that of a user's class. Our plants are told apart by the other two."""

    name: str | None
    parameters: dict[str, Any]
    observations: list[str]


@dataclass(frozen=True)
class PolicyIdentity:
    """Which policy was asked for, and what stood behind its name."""

    name: str
    options: dict[str, Any]
    """Those that were given."""
    safe: bool
    defaults: dict[str, Any]
    digest: str | None
    """That of an agent."""
    version: int
    """The policy's `memory_version`."""
    constants: dict[str, Any] = field(default_factory=dict)
    """The attributes of a user's objects that have kept their values in service."""
    has_known_options: bool = True
    """If not, the constants stand for the options."""


@dataclass(frozen=True)
class Record:
    format: int
    plant: PlantIdentity
    policy: PolicyIdentity
    memory: dict[str, Stored]
    """By part of the controller."""
    dropped: list[str] = field(default_factory=list)
    """The places in the policy's memory that it had when new, and no longer had when saved."""
    shared: list[list[View]] = field(default_factory=list)
    outside: Stored = None
    """The globals, class attributes and closures that the policy has changed."""


@dataclass(frozen=True)
class Versioned:
    """What the record of every format has."""

    format: Annotated[int, Constraints(strict=True)]
