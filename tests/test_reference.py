"""The API reference covers every public name, and describes every argument."""

import dataclasses
import inspect
import re

import pytest

import released
from internal_members import is_internal

MODULES = released.public_modules()


def described(value):
    """The names that a docstring lists under a heading such as Args."""
    text = "\n".join(inspect.getdoc(part) or "" for part in documented_parts(value))
    return set(re.findall(r"^ {4}\**(\w+)(?: \(.*\))?: +\S", text, re.MULTILINE))


def documented_parts(value):
    if not inspect.isclass(value):
        return [value]
    return [*(value.__mro__ if dataclasses.is_dataclass(value) else [value]), value.__init__]


def test_every_public_name_is_in_the_reference():
    page = (released.ROOT / "docs/reference/api.md").read_text("utf-8")

    def objects(modules):
        return {id(v): n for m in modules for n, v in released.public_objects(m) if "." not in n}

    shown = objects(re.findall(r"^::: (\S+)", page, re.MULTILINE))
    assert [name for key, name in objects(MODULES).items() if key not in shown] == []


@pytest.mark.parametrize("module", MODULES)
def test_every_public_argument_is_described(module):
    lacking = {}
    for name, value in released.public_objects(module):
        if (arguments := released.arguments(value)) is None:
            continue
        wanted = {a["name"] for a in arguments if not a["name"].startswith("_")} - {"self", "cls"}
        wanted = {argument for argument in wanted if not is_internal(f"{name}.{argument}")}
        if not inspect.getdoc(value):
            lacking[name] = "a docstring"
        elif missing := wanted - described(value):
            lacking[name] = sorted(missing)
    assert lacking == {}
