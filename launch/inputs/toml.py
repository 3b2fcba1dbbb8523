"""Reading a scenario file, however it was saved."""

import re
import tomllib
from pathlib import Path
from typing import Any

from netem.errors import InputError, located
from netem.files import MEGABYTE, decode_noting, read_bytes

LARGEST_SCENARIO = 50 * MEGABYTE

_DEEPEST = 50  # levels of tables and lists
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"^[ \t\[]*+(?:{_KEY_PART}[ \t]*\.[ \t]*){{{_DEEPEST}}}", re.MULTILINE)
_TOO_DEEP = f"a value is too long, or is nested over {_DEEPEST} levels deep. Simplify it."

# What a line that TOML refuses may look like, and the likely remedy.
_REMEDIES = {
    r"[“”„‘’]": 'Use straight quotation marks (").',
    r"=\s*\[[^\"]*(;|\d\s+-?\d)": "Write a matrix as a list of rows: [[1, 0.1], [0, 1]].",
    r"=\s*-?\d+,\d+\s*(#|$)": "Write decimals with a point.",
    r"[=\[,]\s*-?\.\d|\d\.(\D|$)": "Put a digit on both sides of a decimal point.",
    r'"[^"]*\\': "Write paths with / or in 'single quotes'.",
    r"=\s*\[?\s*[A-Za-z]": "Put text in quotation marks.",
}
_USUAL_REMEDY = 'Mend it there; "launch init" writes a file to compare with.'


def read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """Return the file's tables, and warnings about how it was read."""
    data = read_bytes(path, LARGEST_SCENARIO)
    notes: list[str] = []
    with located(str(path)):
        text = decode_noting(data, notes)
        warnings = [f"{path}: {note}" for note in notes]
        # Text that was pasted from a page or a document brings no-break spaces with it.
        text = text.replace("\xa0", " ")
        # tomllib takes time and memory in proportion to the square of a key's length.
        if _LONG_KEY.search(text):
            raise InputError(_TOO_DEEP)
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(_explain(str(error), text.split("\n"))) from None
        except (RecursionError, ValueError):
            raise InputError(_TOO_DEEP) from None
        if _is_too_deep(tables):
            raise InputError(_TOO_DEEP)
    return tables, warnings


def _is_too_deep(tables: dict[str, Any]) -> bool:
    level: list[Any] = [tables]
    for _ in range(_DEEPEST):
        contents = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in contents for item in items if isinstance(item, dict | list)]
    return bool(level)


def _explain(error: str, lines: list[str]) -> str:
    match = re.fullmatch(
        r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", error, re.DOTALL
    )
    if not match:
        return f"{error}. {_USUAL_REMEDY}"
    number = int(match[2] or len(lines))
    line = lines[number - 1].strip()[:200]
    remedies = (remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, line))
    cause = match[1][0].lower() + match[1][1:]
    return f"line {number} is not TOML ({cause}): {line[:60]!r}. {next(remedies, _USUAL_REMEDY)}"
