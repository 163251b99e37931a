"""The globals, class attributes and closures that a user's policy is seen to change as it acts."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from water_bench.service.saving.codec import Codec, MisfitError
from water_bench.service.saving.record import Stored
from water_bench.service.saving.shared_arrays import shared_arrays
from water_bench.state.outside_variables import ABSENT, OutsideVariables
from water_bench.state.snapshot import (
    Branch,
    capture,
    changed_opaque,
    ids_in,
    is_unchanged,
    put_back,
)


class OutsideMemory:
    """Make it while the policy is new. `blank` is the snapshot of the policy itself."""

    def __init__(self, policy: Any, blank: Any) -> None:
        self._policy_blank, self._policy_ids = blank, ids_in(blank)
        self._variables = OutsideVariables(policy, apart=self._policy_ids)
        self._first = self._variables.copies()
        values = self._variables.values()
        self._blank = self._captured(values)
        self._policys_too = [
            (name, value, capture(value, whole=True))
            for name, value in values.items()
            if id(value) in self._policy_ids
        ]
        self._changed: set[str] = set()

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Note what changes in this context. Whatever changes at other times is the program's."""
        before = self._variables.copies(but=self._changed)
        try:
            yield
        finally:
            self._changed.update(self._variables.changed_since(before, but=self._changed))

    def write(self, policy: Any, arrays: dict[str, Any]) -> Stored:
        """`policy` is its present snapshot, with which the variables must share nothing new."""
        held = ids_in(policy)
        for name, value, first in self._policys_too:  # It is saved only while the policy holds it.
            if id(value) not in held and not is_unchanged(capture(value, whole=True), first):
                raise MisfitError((name,), "holds what the policy no longer does")
        if deleted := self._changed - self._variables.values().keys():
            raise MisfitError((min(deleted),), "has been deleted")
        tree = self._present()
        if tree.items and (ids_in(tree) & held or self._shares_arrays(policy, tree)):
            raise MisfitError((min(self._changed),), "shares its contents with another name")
        stored = Codec(self._blank, arrays).write(tree)
        self.read(stored, arrays)
        return stored

    def read(self, stored: Stored, arrays: dict[str, Any]) -> Any:
        """The tree for `put_back`, with no variable changed yet."""
        tree = Codec(self._blank, arrays).read(stored or {"kind": "dict"})
        for name in tree.items:
            if not self._variables.can_assign(name):
                raise MisfitError((name,), "is not in this policy")
        return tree

    def put_back(self, tree: Any) -> None:
        """Any other variable that the policy has changed gets its first value again."""
        for name in self._changed - tree.items.keys():
            self._variables.assign(name, put_back(self._first.get(name, ABSENT)))
        for name, value in put_back(tree).items():
            self._variables.assign(name, value)
        self._changed = set(tree.items)

    def beyond_repair(self) -> list[str]:
        return changed_opaque(self._present(), self._blank)

    def _present(self) -> Any:
        values = self._variables.values()
        return self._captured({n: values[n] for n in sorted(self._changed & values.keys())})

    def _captured(self, values: dict[str, Any]) -> Any:
        return capture(values, whole=True, apart=self._policy_ids)

    def _shares_arrays(self, policy: Any, tree: Any) -> bool:
        both = Branch("list", {0: policy, 1: tree})
        blank = Branch("list", {0: self._policy_blank, 1: self._blank})
        return shared_arrays(both, blank) != shared_arrays(policy, self._policy_blank)
