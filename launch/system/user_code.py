"""Running the Python that a scenario names, as FILE.py:NAME."""

import inspect
import linecache
import re
import sys
import traceback
import zlib
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from estimation import ModelError
from launch.system import user_imports
from launch.system.files import ScenarioFiles
from netem.errors import InputError, suggest
from netem.files import decode_text

REFERENCE = re.compile(r"(?P<file>.+?\.py)(?::(?P<name>\w+))?(?=:|$)", re.IGNORECASE)

FAILURES = (Exception, SystemExit)  # Its call of sys.exit must not end our process.

_PREFIX = "kalmesh_user_"  # of the modules' names
_running: ContextVar[tuple[bytes, ...]] = ContextVar("running", default=())  # the files' contents


class _ReentryError(BaseException):
    """A file has asked for itself. It is no Exception, so that the file does not catch it."""


def load(files: ScenarioFiles, key: str, reference: str) -> Any:
    """Return the object that `reference`, which is FILE.py:NAME, names under the dotted `key`.

    Each file is run once, from the copy in `files`, which is the one that goes into the record.
    """
    match = REFERENCE.fullmatch(reference)
    if not (match and match["name"]):
        raise InputError(f'"{reference}" names nothing in a Python file. Write FILE.py:NAME.')
    file, name = match.groups()
    entry = files.find(key, file)
    if entry not in files.modules:
        user_imports.offer(files.contents)
        files.modules[entry] = _run(files.contents[entry], files.disk_paths.get(entry, file))
    module = files.modules[entry]
    if not hasattr(module, name):
        defined = [
            other
            for other, value in vars(module).items()
            if getattr(value, "__module__", "") == module.__name__
        ]
        remedy = suggest(name, defined) if defined else "Define it."
        raise InputError(f'{file} has no "{name}". {remedy}')
    return getattr(module, name)


def function(
    files: ScenarioFiles,
    key: str,
    reference: str,
    given: int,
    keywords: Mapping[str, Any],
    with_input: bool = False,
) -> Callable[..., Any]:
    """Load a user's function, and wrap it so that its failures become ModelError.

    Args:
        files: The scenario's files.
        key: The dotted key that names the function.
        reference: FILE.py:NAME.
        given: How many positional arguments callers pass. The function may take fewer.
        keywords: Further arguments, which are passed in every call.
        with_input: Whether callers pass one more argument, which goes to the parameter named u.
    """
    found = load(files, key, reference)
    if not callable(found):
        raise InputError(f"{reference} is not a function. Define it with def.")
    parameters = inspect.signature(found).parameters.values()
    positional = [p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
    names = [p.name for p in positional]
    if with_input:
        positional = [p for p in positional if p.name != "u"]
    # Beyond the first, one that has a default is a setting of the user's, and not the step.
    wanted = [p for p in positional[1:] if p.default is p.empty or p.name in ("k", "step")]
    taken = min(given, len(positional[:1]) + sum(p.name not in keywords for p in wanted))

    def call(*arguments: Any) -> Any:
        try:
            if not with_input:
                return found(*arguments[:taken], **keywords)
            if "u" not in names[: taken + 1]:
                return found(*arguments[:taken], u=arguments[-1], **keywords)
            ordered = list(arguments[:taken])
            ordered.insert(names.index("u"), arguments[-1])
            return found(*ordered, **keywords)
        except FAILURES as error:
            raise ModelError(f"{reference} {explain(error)}") from error

    return call


def input_parameter(files: ScenarioFiles, key: str, reference: str) -> inspect.Parameter | None:
    """The parameter named u of the function that `reference` names, unless it is the first."""
    found = load(files, key, reference)
    parameters = list(inspect.signature(found).parameters.values()) if callable(found) else []
    return next((p for p in parameters[1:] if p.name == "u"), None)


def is_involved(error: BaseException) -> bool:
    """Whether `error` passed through the user's code."""
    return bool(_own_lines(error))


def explain(error: BaseException) -> str:
    """What went wrong, and on which of the user's lines."""
    lines = (
        f"\n  {Path(file).name}, line {line}: {linecache.getline(file, line).strip()}"
        for file, line in _own_lines(error)[-5:]
    )
    return f"raised {type(error).__name__}: {error}{''.join(lines)}"


def _own_lines(error: BaseException) -> list[tuple[str, int]]:
    return [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").startswith(_PREFIX)
    ]


def _run(data: bytes, path: str) -> ModuleType:
    if data in _running.get():
        raise _ReentryError
    try:
        text = decode_source(data)
    except (SyntaxError, UnicodeError):
        text = decode_text(data)
    module = ModuleType(f"{_PREFIX}{zlib.crc32(data + path.encode(errors='replace')):08x}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path
    folder = str(Path(path).parent)
    if Path(path).is_absolute() and folder not in sys.path:
        sys.path.append(folder)  # It may import the modules beside it.
    outer = _running.set((*_running.get(), data))
    try:
        exec(compile(text, path, "exec"), vars(module))
    except _ReentryError:
        raise InputError(
            f"{Path(path).name} starts a run whenever it is loaded, and that run loads it again. "
            'Put the lines that start the run under if __name__ == "__main__":'
        ) from None
    except SyntaxError as error:
        where = f"{Path(error.filename or path).name}, line {error.lineno}"
        raise InputError(f"{where} is not Python: {error.msg}. Mend it there.") from None
    except FAILURES as error:
        raise InputError(f"{Path(path).name} {explain(error)}") from None
    finally:
        _running.reset(outer)
    return module
