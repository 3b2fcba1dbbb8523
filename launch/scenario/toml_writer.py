"""Writing tables as TOML in which each row of a matrix takes one line."""

from typing import Any

import tomli_w

from launch.system.config import Tables


def to_toml(tables: Tables) -> str:
    """Write `tables` as text. Keys whose value is None are left out."""
    return "\n".join(_lines(tables))


def _lines(table: Tables, prefix: str = "") -> list[str]:
    keys = []
    subtables = []  # TOML needs these after all the plain keys.
    for key, value in table.items():
        if isinstance(value, dict):
            subtables += ["", f"[{prefix}{key}]", *_lines(value, f"{prefix}{key}.")]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for item in value:
                subtables += ["", f"[[{prefix}{key}]]", *_lines(item)]
        elif value is not None:
            keys.append(f"{key} = {_written(value)}")
    return keys + subtables


def _written(value: Any) -> str:
    if not isinstance(value, list):
        return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip("\n")
    if len(value) > 1 and isinstance(value[0], list):
        return "[\n" + "".join(f"    {_written(row)},\n" for row in value) + "]"
    return f"[{', '.join(map(_written, value))}]"
