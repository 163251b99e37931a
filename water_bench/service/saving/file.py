"""A live controller's memory on disk: one `.npz` file of arrays and JSON, with no pickle."""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from water_bench.service.deployed_policy import DeployedPolicy
from water_bench.service.saving import format_1, identity
from water_bench.service.saving.codec import Codec, MisfitError
from water_bench.service.saving.options import attributes_in
from water_bench.service.saving.outside_memory import OutsideMemory
from water_bench.service.saving.record import FORMAT, POLICY, Record, Versioned
from water_bench.service.saving.shared_arrays import shared_again, shared_arrays, shared_bytes
from water_bench.state.snapshot import (
    Branch,
    capture,
    changed_opaque,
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
        self.outside = OutsideMemory(deployed.original, policy)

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
            outside = self.outside.write(trees[POLICY], arrays)
        except (MisfitError, RecursionError) as error:
            cause = error if isinstance(error, MisfitError) else "it is nested too deeply"
            raise InputError(
                f"The policy's memory cannot be saved: {cause}. Keep it in numbers, arrays, "
                "lists, dictionaries and dataclasses."
            ) from error
        dropped = sorted(_layout(self._blank[POLICY]) - _layout(trees[POLICY]))
        now = attributes_in(trees[POLICY]) if self._policy.constants else {}
        constants = {n: x for n, x in self._policy.constants.items() if n in now and now[n] == x}
        policy = replace(self._policy, constants=constants)
        shared = shared_arrays(trees[POLICY], self._blank[POLICY])
        header = asdict(Record(FORMAT, self._plant, policy, {}, dropped, shared))
        text = json.dumps(header | {"memory": stored, "outside": outside}, allow_nan=False)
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
            others = [self._tree(part, record, arrays) for part in self._parts if part != POLICY]
            policy, outside, change = self._policy_trees(record, arrays, before[POLICY])
            shared = [] if change else record.shared
            if shared_bytes(policy, shared) > MOST_BYTES:
                raise ValueError("its shared arrays are too large")
            for tree in others:
                put_back(tree)
            put_back(policy, shared_again(policy, shared))
            self.outside.put_back(outside)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        except _DAMAGE as error:
            for tree in before.values():
                put_back(tree)
            raise _damaged(path, f"{type(error).__name__}: {error}") from error
        return change, [] if change else identity.other_constants(record.policy, self._policy)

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

    def _tree(self, part: str, record: Record, arrays: dict[str, Any]) -> Any:
        return Codec(self._blank[part], arrays).read(record.memory[part])

    def _policy_trees(
        self, record: Record, arrays: dict[str, Any], now: Any
    ) -> tuple[Any, Any, str | None]:
        """Those of the policy and of its outside memory. If it has changed, blank ones and how."""
        blank = self._blank[POLICY]
        afresh = blank, self.outside.read(None, arrays)
        if change := identity.policy_change(record.policy, self._policy):
            return *afresh, change
        if lost := changed_opaque(now, blank) or self.outside.beyond_repair():
            return *afresh, f"its {lost[0]} has changed, and cannot be put back"
        try:
            policy = self._tree(POLICY, record, arrays)
            outside = self.outside.read(record.outside, arrays)
        except MisfitError as error:
            return *afresh, f"the file's {error}"
        if added := _layout(blank) - _layout(policy) - set(record.dropped):
            return *afresh, f"the file has no {min(added)}"
        return policy, outside, None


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
