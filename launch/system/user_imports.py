"""The modules beside a user's file that it imports. They travel with it, to records and hosts."""

import ast
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_loader
from pathlib import Path

_ENTRY = "imported: "  # and then a path from the user's folder
_OURS = ("basestation", "estimation", "launch", "netem", "nodes")
_MOST_FILES = 500


def gather(path: Path, source: bytes, files: dict[str, bytes]) -> None:
    """Add to `files` all that `source`, read from `path`, imports from its own folder."""
    pending = [source]
    while pending:
        for name in _imported(pending.pop()):
            package = path.parent / name
            if (package / "__init__.py").is_file():
                found = sorted(package.rglob("*.py"))
            else:
                found = [package.with_suffix(".py")]
            for file in found[:_MOST_FILES]:
                entry = _ENTRY + file.relative_to(path.parent).as_posix()
                with suppress(OSError):
                    if entry not in files:
                        files[entry] = file.read_bytes()
                        pending.append(files[entry])


def offer(files: dict[str, bytes]) -> None:
    """Make the gathered `files` importable. An installed module of the same name comes first."""
    carried = {e.removeprefix(_ENTRY): data for e, data in files.items() if e.startswith(_ENTRY)}
    # A worker lives on, and the next sweep may bring a newer copy.
    if any(_FINDER.files.get(file, data) != data for file, data in carried.items()):
        for file in carried:
            name = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            if name not in sys.stdlib_module_names:
                sys.modules.pop(name, None)
    _FINDER.files |= carried
    if carried and _FINDER not in sys.meta_path:
        sys.meta_path.append(_FINDER)


def _imported(source: bytes) -> Iterator[str]:
    names = []
    with suppress(SyntaxError, ValueError):  # Running it will say so.
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
    packages = (name.partition(".")[0] for name in names)
    return (package for package in packages if package not in _OURS)


class _Finder(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        return spec_from_loader(name, self) if self.get_filename(name) in self.files else None

    def get_filename(self, name: str) -> str:
        stem = name.replace(".", "/")
        package = f"{stem}/__init__.py"
        return package if package in self.files else f"{stem}.py"

    def get_data(self, path: str) -> bytes:
        if path not in self.files:
            raise FileNotFoundError(path)
        return self.files[path]


_FINDER = _Finder()
