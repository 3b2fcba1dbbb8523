"""Dotted keys, such as network.uplink and sensors[2].R."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from netem.errors import InputError


def assign(tables: dict[str, Any], key: str, value: object) -> None:
    """Set a key. Through a list with no index, as in sensors.R, it is set in every item."""
    _assign(tables, key, re.findall(r"[^.\[\]]+", key), value)


def _assign(container: Any, key: str, path: list[str], value: object) -> None:
    if not path:
        raise InputError(f'"{key}" is not a key. Give one such as network.uplink or sensors[0].R.')
    part: Any = path[0]
    rest = path[1:]
    if isinstance(container, list):
        if not part.isdecimal():
            for item in container:
                _assign(item, key, path, value)
            return
        part = int(part)
        if part >= len(container):
            raise InputError(f"{key}: there are only {len(container)} items there. Count from 0.")
    elif isinstance(container, dict):
        container.setdefault(part, {})
    else:
        raise InputError(f'{key}: "{part}" cannot be set, since what holds it is not a table.')
    if rest:
        _assign(container[part], key, rest, value)
    else:
        container[part] = value


def settings(texts: Iterable[str] | Mapping[str, Any]) -> dict[str, Any]:
    """Parse the `texts` of `--set KEY=VALUE` into values by key."""
    if isinstance(texts, str):
        texts = [texts] if texts else []
    keys = list(texts) if isinstance(texts, Iterable) else [texts]
    if not all(isinstance(key, str) for key in keys):
        raise InputError('set should be a dict by dotted key, as in {"network.rounds": 5}.')
    if isinstance(texts, Mapping):
        return dict(texts)
    values = {}
    for text in keys:
        key, _, word = text.partition("=")
        if not word.strip():
            raise InputError(f'--set: "{key}" has no value. Write one as in sensors.R=0.5.')
        values[key.strip()] = value_of(word.strip())
    return values


def value_of(word: str) -> Any:
    """Read `word` as a TOML value, such as a number or a list. Anything else stays text."""
    with_leading_zero = re.sub(r"^[.]", "0.", word)
    try:
        return tomllib.loads(f"value = {with_leading_zero}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return word
