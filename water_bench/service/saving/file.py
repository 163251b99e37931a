"""A live controller's memory on disk: one `.npz` file of arrays and JSON, with no pickle."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from water_bench.service.deployed_policy import DeployedPolicy
from water_bench.service.saving import format_1, identity
from water_bench.service.saving.codec import Codec, MisfitError
from water_bench.service.saving.options import attributes_in
from water_bench.service.saving.record import FORMAT, POLICY, Record, Versioned
from water_bench.service.saving.shared_arrays import shared_again, shared_arrays, shared_bytes
from water_bench.service.state.outside_variables import OutsideVariables
from water_bench.service.state.snapshot import (
    Branch,
    capture,
    ids_in,
    is_unchanged,
    nodes,
    put_back,
)
from water_envs import InputError, Plant
from water_envs.array_files import read_arrays
from water_envs.files import StrPath, atomic_path, check_format
from water_envs.memory import is_ours
from water_envs.schemas import validated

MOST_BYTES = 200_000_000
_RECORD = "record"
_REMEDY = "Restore another, or take over without one."
_DAMAGE = (
    AttributeError, EOFError, LookupError, MemoryError, NotImplementedError, OverflowError,
    RecursionError, StopIteration, TypeError, ValueError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


class Memory:
    """Saves and restores a controller's policy and its other `parts`, which come by tag.

    Make it while they are new. `was_used` says that the policy has acted before its service.
    """

    def __init__(
        self, plant: Plant, deployed: DeployedPolicy, parts: Mapping[str, Any], was_used: bool
    ) -> None:
        self._plant = identity.plant_identity(plant)
        self._parts = {**parts, "safety": deployed.safety, POLICY: deployed.original}
        self._blank = self._captured()
        policy = self._blank[POLICY]
        self._policy = identity.policy_identity(deployed, plant, policy)
        if not (was_used and self._policy.has_known_options):  # Else they may be what it learnt.
            self._policy = replace(self._policy, constants=attributes_in(policy))
        self._outside = OutsideVariables(deployed.original, apart=ids_in(policy))
        self._changed_outside: list[str] = []

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Note any variable outside the policy that changes in this context, in which it acts."""
        if not self._outside or self._changed_outside:
            yield
            return
        before = self._outside.copies()
        try:
            yield
        finally:
            self._changed_outside = self._outside.changed_since(before)

    def save(self, path: StrPath) -> None:
        """A memory that could not be restored is refused, and the old file is kept."""
        arrays: dict[str, Any] = {}
        stored = {}
        try:
            trees = self._captured()
            for part, tree in trees.items():
                codec = Codec(self._blank[part], arrays)
                stored[part] = codec.write(tree)
                codec.read(stored[part])
        except (MisfitError, RecursionError) as error:
            cause = error if isinstance(error, MisfitError) else "it is nested too deeply"
            raise InputError(
                f"The policy's memory cannot be saved: {cause}. Keep it in numbers, arrays, "
                "lists, dictionaries and dataclasses."
            ) from error
        self._refuse_outside_memory(trees[POLICY])
        dropped = sorted(_layout(self._blank[POLICY]) - _layout(trees[POLICY]))
        now = attributes_in(trees[POLICY]) if self._policy.constants else {}
        constants = {n: x for n, x in self._policy.constants.items() if n in now and now[n] == x}
        policy = replace(self._policy, constants=constants)
        shared = shared_arrays(trees[POLICY], self._blank[POLICY])
        header = asdict(Record(FORMAT, self._plant, policy, {}, dropped, shared))
        text = json.dumps(header | {"memory": stored}, allow_nan=False)
        arrays[_RECORD] = np.frombuffer(text.encode(), np.uint8)
        with atomic_path(path) as scratch:
            with scratch.open("wb") as file:
                np.savez(file, **arrays)
                file.flush()
                os.fsync(file.fileno())  # A restart often follows a power cut.
            if scratch.stat().st_size + shared_bytes(trees[POLICY], shared) > MOST_BYTES:
                raise InputError(
                    f"The policy's memory is over the limit of {MOST_BYTES / 1e6:g} MB, so it "
                    "was not saved. Let it keep less, as in a deque with a maxlen."
                )

    def restore(self, path: StrPath) -> tuple[str | None, list[str]]:
        """Restore the memory, or leave all as it was if the file cannot be used.

        Returns:
            A clause on how the policy has changed since, if so: its own memory is then not
            restored. And the constants that it had otherwise than the file, and now has as saved.
        """
        before = self._captured()
        try:
            record, arrays = self._read(path)
            other_plant = identity.plant_difference(record.plant, self._plant)
            if difference := other_plant or identity.policy_difference(record.policy, self._policy):
                raise InputError(
                    f"{path} was saved by another controller: {difference}. "
                    "Make this one as that was made, or take over without the file."
                )
            trees, change = self._trees(record, arrays, before[POLICY])
            shared = [] if change else record.shared
            if shared_bytes(trees[-1], shared) > MOST_BYTES:
                raise ValueError("its shared arrays are too large")
            for tree in trees[:-1]:
                put_back(tree)
            put_back(trees[-1], shared_again(trees[-1], shared))
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        except _DAMAGE as error:
            for tree in before.values():
                put_back(tree)
            raise _damaged(path, f"{type(error).__name__}: {error}") from error
        return change, [] if change else identity.other_constants(record.policy, self._policy)

    def _refuse_outside_memory(self, tree: Any) -> None:
        let_go = ids_in(self._blank[POLICY]) - ids_in(tree)  # Neither watched nor saved.
        if names := self._changed_outside or self._outside.named(lambda x: id(x) in let_go):
            raise InputError(
                f"The policy's memory cannot be saved: it changes `{names[0]}`, in a module, a "
                "class or a closure. Keep that in an attribute of the policy."
            )

    def _captured(self) -> dict[str, Any]:
        return {part: capture(value, whole=True) for part, value in self._parts.items()}

    def _read(self, path: StrPath) -> tuple[Record, dict[str, Any]]:
        arrays = read_arrays(path, MOST_BYTES)
        content = json.loads(arrays.pop(_RECORD).tobytes())
        version = _checked(path, Versioned, content).format
        check_format(path, version, FORMAT)
        if version == 1:
            old = _checked(path, format_1.Record, content)
            present = format_1.Present(self._plant, self._policy, self._blank)
            return format_1.upgraded(old, arrays, present), arrays
        return _checked(path, Record, content), arrays

    def _trees(
        self, record: Record, arrays: dict[str, Any], now: Any
    ) -> tuple[list[Any], str | None]:
        """The tree of each part, and how the policy has changed if its tree is the blank one."""

        def read(part: str) -> Any:
            return Codec(self._blank[part], arrays).read(record.memory[part])

        others, blank = [read(part) for part in self._parts if part != POLICY], self._blank[POLICY]
        if change := identity.policy_change(record.policy, self._policy):
            return [*others, blank], change
        if lost := self._changed_outside or _changed_opaque(now, blank):
            return [*others, blank], f"its {lost[0]} has changed, and cannot be put back"
        try:
            policy = read(POLICY)
        except MisfitError as error:
            return [*others, blank], f"the file's {error}"
        if added := _layout(blank) - _layout(policy) - set(record.dropped):
            return [*others, blank], f"the file has no {min(added)}"
        return [*others, policy], None


def _changed_opaque(tree: Any, blank: Any) -> list[str]:
    """The places of objects that the policy started with, and that no file can put back."""
    first = {id(x.source): x for _, x in nodes(blank) if getattr(x, "kind", "") == "opaque"}
    return [
        "/".join(map(str, place))
        for place, node in nodes(tree)
        if isinstance(node, Branch) and not is_unchanged(node, first.get(id(node.source), node))
    ]


def _layout(tree: Any, place: str = "") -> set[str]:
    """The places of a memory's named items. They show when a policy's code remembers more."""
    places: set[str] = set()
    if not isinstance(tree, Branch) or tree.kind not in ("declared", "object", "values", "list"):
        return places
    for key, item in tree.items.items():
        if tree.kind == "object" and isinstance(item, Branch) and item.kind == "list":
            places.add(f"{place}{key}")  # A user's list may have any length, unlike ours.
        elif isinstance(item, Branch) or not is_ours(type(item)):  # Else it holds no memory.
            places |= {f"{place}{key}", *_layout(item, f"{place}{key}/")}
    return places


def _checked(path: StrPath, schema: Any, content: Any) -> Any:
    try:
        return validated(schema, content, remedy=" ")
    except InputError as error:
        raise _damaged(path, str(error).rstrip(".")) from error


def _damaged(path: StrPath, cause: str) -> InputError:
    return InputError(f"{path} is not a controller's memory, or it is damaged ({cause}). {_REMEDY}")
