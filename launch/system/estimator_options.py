"""An estimator's options, such as `buffer=1`, checked against its constructor's annotations."""

import inspect
import math
import re
import tomllib
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from netem.errors import InputError, suggest

_TYPE_NAMES = {int: "a whole number", float: "a number", bool: "true or false", list: "a [list]"}
_BETWEEN_OPTIONS = re.compile(r"[,:]\s*(?=\w+\s*=)")


def option_types(kind: type[Any]) -> dict[str, Any]:
    """Return the type of each keyword-only or optional argument of the class `kind`."""
    try:
        hints = get_type_hints(kind.__init__)
    except NameError:  # A user's annotations may name what is imported for type checkers only.
        hints = {}
    return {
        name: hints.get(name, Any)
        for name, parameter in inspect.signature(kind.__init__).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY or parameter.default is not parameter.empty
    }


def parse_options(name: str, kind: type, text: str) -> dict[str, Any]:
    """Parse `text`, which is OPTION=VALUE,..., for the class `kind` that users call `name`."""
    types = option_types(kind)
    options: dict[str, Any] = {}
    for item in filter(None, _BETWEEN_OPTIONS.split(text)):
        key, equals, word = (part.strip() for part in item.partition("="))
        if key not in types:
            remedy = suggest(key, types) if types else "It takes none."
            raise InputError(f'"{key}" is not an option of {name}. {remedy}')
        if not equals or key in options:
            raise InputError(f'"{key}" needs exactly one value. Write {name}:{key}=VALUE.')
        options[key] = _value(word)
        if wanted := _mismatch(options[key], types[key]):
            raise InputError(f'"{word}" is not a valid value for {name}\'s {key}. Give {wanted}.')
    return options


def _value(word: str) -> Any:
    try:
        return tomllib.loads(f"value = {word}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        # The items of a list such as [0.5+0.2j, 0.5-0.2j] are left for the estimator to read.
        if word.startswith("[") and word.endswith("]"):
            return [part.strip() for part in word[1:-1].split(",")]
        return word


def _mismatch(value: Any, annotation: Any) -> str | None:
    """Say in words what the annotation asks for. Return None if `value` fits it."""
    expected = get_origin(annotation) or annotation
    arguments = get_args(annotation)
    if expected in (Union, UnionType):
        wanted = [_mismatch(value, member) for member in arguments if member is not type(None)]
        return " or ".join(map(str, wanted)) if all(wanted) else None
    if expected is Literal:
        return None if value in arguments else " or ".join(map(str, arguments))
    if expected is float:
        return None if type(value) in (int, float) and math.isfinite(value) else _TYPE_NAMES[float]
    return None if type(value) is expected else _TYPE_NAMES.get(expected)
