"""Dotted keys, such as network.uplink and sensors[2].R."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from netem.errors import InputError


def assign(tables: dict[str, Any], key: str, value: object) -> None:
    """Set a key. Through a list with no index, as in sensors.R, it is set in every item."""
    _assign(tables, key, re.findall(r"[^.\[\]]+", key), value)


def _assign(place: Any, key: str, path: list[str], value: object) -> None:
    if not path:
        raise InputError(f'"{key}" is no key. Give one such as network.uplink or sensors[0].R.')
    step: Any = path[0]
    if isinstance(place, list):
        if not step.isdecimal():
            for item in place:
                _assign(item, key, path, value)
            return
        if (step := int(step)) >= len(place):
            raise InputError(f"{key}: there are only {len(place)} items there. Count from 0.")
    elif not isinstance(place, dict):
        raise InputError(f'{key}: "{step}" cannot be set, since what holds it is not a table.')
    if len(path) == 1:
        place[step] = value
    else:
        _assign(
            place.setdefault(step, {}) if isinstance(place, dict) else place[step],
            key,
            path[1:],
            value,
        )


def settings(texts: Iterable[str] | Mapping[str, Any]) -> dict[str, Any]:
    """The values of `--set KEY=VALUE`, by key."""
    if isinstance(texts, Mapping):
        return dict(texts)
    pairs = [text.partition("=") for text in texts]
    for key, _, _ in (pair for pair in pairs if not pair[2].strip()):
        raise InputError(f'--set: "{key}" has no value. Write one as in sensors.R=0.5.')
    return {key.strip(): value_of(word.strip()) for key, _, word in pairs}


def value_of(word: str) -> Any:
    """A number or a list if it reads as one, and otherwise text."""
    try:
        return tomllib.loads(f"value = {re.sub(r'^[.]', '0.', word)}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return word
