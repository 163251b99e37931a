"""Errors that a user can put right, each with its cause and its remedy."""

import difflib
import importlib
from collections.abc import Collection, Iterable
from types import ModuleType


class InputError(ValueError):
    """An argument, setting or file cannot be used. The message says why, and what to do."""


class MissingExtraError(ImportError):
    """An optional part is not installed. The message gives the command that installs it."""


def refuse_unknown(kind: str, given: Iterable[str], valid: Collection[str]) -> None:
    """Raise for the first of the `given` names that is not valid, listing those that are."""
    for name in given:
        if name not in valid:
            close = difflib.get_close_matches(str(name), list(valid), n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            choices = f"Choose from: {', '.join(valid)}." if valid else "There is none to give."
            raise InputError(f"Unknown {kind} {name!r}.{hint} {choices}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that one of the project's extras provides."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"This needs {error.name}, which is not installed. In the project's folder, run: "
            f'pip install -c constraints.txt ".[{extra}]"'
        ) from error
