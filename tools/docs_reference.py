"""A Griffe extension, which keeps internal members out of the API reference."""

from typing import Any

import griffe

from internal_members import is_internal


class HideInternalMembers(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        for name in list(cls.members):
            if not name.startswith("_") and is_internal(f"{cls.name}.{name}"):
                cls.del_member(name)
