"""Our own source: which modules a module imports, and a digest of what they say.

The digest ignores comments, docstrings and formatting, and is the same on every Python version.
"""

import ast
import hashlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
PACKAGES = ("water_envs", "baselines", "agents", "water_bench")


@dataclass(frozen=True)
class _Import:
    """`from module import name as alias`. A plain `import module` has no name."""

    module: str
    name: str | None = None
    alias: str | None = None


@dataclass(frozen=True)
class _Module:
    digest: str
    imports: tuple[_Import, ...]


class Source:
    """The source as it is on disk. Each file is read once, when it is first needed."""

    def __init__(self) -> None:
        self._modules: dict[str, _Module | None] = {}
        self._imported: dict[str, set[str]] = {}

    def digests(self, modules: Iterable[str]) -> dict[str, str]:
        return {name: module.digest for name in modules if (module := self._module(name))}

    def reached_from(self, modules: Iterable[str], but: Collection[str] = ()) -> set[str]:
        """These modules of ours and all that they import, but for the modules or packages named."""
        found: set[str] = set()
        waiting, skipped = list(modules), tuple(f"{name}." for name in but)
        while waiting:
            name = waiting.pop()
            if name in found or f"{name}.".startswith(skipped) or not (own := self._module(name)):
                continue
            found.add(name)
            if name not in self._imported:
                self._imported[name] = set(map(self._origin, own.imports))
            waiting += self._imported[name]
        return found

    def _origin(self, wanted: _Import) -> str:
        """The module that defines an imported name, so that a facade brings in nothing else."""
        if wanted.name is None or (module := self._module(wanted.module)) is None:
            return wanted.module
        if self._is_package(wanted.module):
            for each in module.imports:
                if each.alias == wanted.name and each.module != wanted.module:
                    return self._origin(each)
        submodule = f"{wanted.module}.{wanted.name}"
        return submodule if self._module(submodule) else wanted.module

    def _is_package(self, name: str) -> bool:
        return ROOT.joinpath(*name.split(".")).is_dir()

    def _module(self, name: str) -> _Module | None:
        if name not in self._modules:
            stem = ROOT.joinpath(*name.split("."))
            path = stem / "__init__.py" if self._is_package(name) else stem.with_suffix(".py")
            # By its exact name: some file systems would take the class `Plant` for plant.py.
            exists = is_ours(name) and name.islower() and path.is_file()
            self._modules[name] = _parsed(path.read_bytes()) if exists else None
        return self._modules[name]


def is_ours(module: str) -> bool:
    return module.partition(".")[0] in PACKAGES


@cache
def _parsed(content: bytes) -> _Module:
    tree = ast.parse(content)
    imports: list[_Import] = []
    digest = hashlib.sha256(_spelt(tree, imports).encode()).hexdigest()
    return _Module(digest, tuple(imports))


def _spelt(node: Any, imports: list[_Import]) -> str:
    """A syntax tree as text. `ast.dump` would differ between Python versions.

    Empty fields are left out, since later versions add some. The imports met join `imports`.
    """
    if isinstance(node, list):
        return ",".join(_spelt(each, imports) for each in node if not _does_nothing(each))
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if not isinstance(node, ast.AST):
        return ascii(node)
    if isinstance(node, ast.If) and getattr(node.test, "id", None) == "TYPE_CHECKING":
        return _spelt(node.orelse, imports)
    if isinstance(node, ast.JoinedStr):  # Some versions put empty text between its parts.
        node = ast.JoinedStr([part for part in node.values if getattr(part, "value", 0) != ""])
    imports += _imports_in(node)
    fields = ((name, _spelt(v, imports)) for name, v in ast.iter_fields(node) if v is not None)
    return f"{type(node).__name__}({';'.join(f'{name}={text}' for name, text in fields if text)})"


def _does_nothing(node: Any) -> bool:
    """Whether a statement is a docstring, or stands in for one."""
    is_constant = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_constant or isinstance(node, ast.Pass)


def _imports_in(node: ast.AST) -> Iterator[_Import]:
    if isinstance(node, ast.Import):
        yield from (_Import(each.name) for each in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "Our imports are absolute."
        yield from (_Import(str(node.module), e.name, e.asname or e.name) for e in node.names)
