"""From what users type, such as `kalman:buffer=1`, to a class and its options."""

import inspect
import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import UnionType
from typing import TYPE_CHECKING, Any, Literal, Union, get_args, get_origin, get_type_hints

from basestation import Estimator
from basestation.estimators import ESTIMATORS
from estimation import ModelError, Setting
from estimation.feeds import FEEDS
from launch.system import user_code
from launch.system.files import ScenarioFiles
from netem.errors import InputError, listed, suggest
from nodes import Algorithm
from nodes.algorithms import ALGORITHMS

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

LOCATIONS: dict[str, Mapping[str, Any]] = {"nodes": ALGORITHMS, "base": ESTIMATORS}

_PARENTS: dict[str, type] = {"nodes": Algorithm, "base": Estimator}
_GROUPS = {"nodes": "kalmesh.algorithms", "base": "kalmesh.estimators"}  # of entry points
_ELSEWHERE = {
    "nodes": ("base", "runs at the base station. Give it to --base, or under estimators.base."),
    "base": ("nodes", "runs on the sensors. Give it to --algorithm, or under estimators.nodes."),
}
_KINDS = {int: "a whole number", float: "a number", bool: "true or false", list: "a [list]"}
_BETWEEN_OPTIONS = re.compile(r"[,:]\s*(?=\w+\s*=)")


@dataclass(frozen=True)
class EstimatorSpec:
    """An estimator as the user chose it."""

    location: str
    label: str
    kind: Any
    options: dict[str, Any]

    @property
    def channel(self) -> str:
        """The name under which its messages travel. Base estimators with one feed share one."""
        if self.location == "nodes":
            return self.label
        return ":".join([self.kind.needs, *map(str, self._feed_options.values())])

    def build(self, setting: Setting, *name: str) -> Any:
        if unserved := self.kind.refuses & setting.traits:
            able = [
                name
                for name, kind in LOCATIONS[self.location].items()
                if not kind.refuses & setting.traits
            ]
            remedy = f"These can: {listed(able)}." if able else "None on this side can."
            raise ModelError(f"it cannot serve {unserved.words}. {remedy}")
        built = self.kind(setting, *name, **self.options)
        if name and not hasattr(built, "states"):
            raise ModelError("its __init__ must start with super().__init__(setting, name).")
        return built

    def feed(self, setting: Setting, name: str) -> Any:
        """The sensor's part in a base estimator."""
        return FEEDS[self.kind.needs](setting, name, **self._feed_options)

    @cached_property
    def _feed_options(self) -> dict[str, Any]:
        taken = option_types(FEEDS[self.kind.needs])
        return {key: value for key, value in self.options.items() if key in taken}


def choose(location: str, label: str, files: ScenarioFiles) -> EstimatorSpec:
    """`location` is "nodes" or "base". `label` is NAME or NAME:OPTION=VALUE,OPTION=VALUE."""
    if match := user_code.REFERENCE.match(label):
        name, rest = match[0], label[match.end() + 1 :]
        kind = user_code.load(files, f"estimators.{location}", name)
    else:
        name, _, rest = (part.strip() for part in label.partition(":"))
        kind = LOCATIONS[location].get(name) or _installed(location, name)
    parent = _PARENTS[location]
    if not (isinstance(kind, type) and issubclass(kind, parent)):
        other, remedy = _ELSEWHERE[location]
        if isinstance(kind, type) and issubclass(kind, _PARENTS[other]):
            raise InputError(f'"{name}" {remedy}')
        package = parent.__module__.partition(".")[0]
        raise InputError(
            f'"{name}" is not an estimator. Make it a subclass of {package}.{parent.__name__}.'
        )
    if missing := sorted(getattr(kind, "__abstractmethods__", ())):
        raise InputError(f'"{name}" lacks {" and ".join(missing)}. Define what is missing.')
    _check_methods(name, kind, parent)
    if (needs := getattr(kind, "needs", "nothing")) not in FEEDS:
        raise InputError(
            f'"{name}" needs "{needs}", which sensors cannot send. {suggest(str(needs), FEEDS)}'
        )
    return EstimatorSpec(location, label, kind, _options(name, kind, rest))


def _check_methods(name: str, kind: type, parent: type) -> None:
    for method, model in vars(parent).items():
        own = inspect.getattr_static(kind, method)
        if inspect.isfunction(model) and inspect.isfunction(own) and method[0] != "_":
            wanted = list(inspect.signature(model).parameters)
            try:
                inspect.signature(own).bind(*wanted)
            except TypeError:
                raise InputError(
                    f'the {method} of "{name}" takes other arguments than it will get. '
                    f"Write def {method}({', '.join(wanted)})."
                ) from None


def plugins(location: str) -> dict[str, "EntryPoint"]:
    """The estimators that installed packages offer."""
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=_GROUPS[location])}


def _installed(location: str, name: str) -> Any:
    other, offered = _ELSEWHERE[location][0], plugins(location)
    if name in offered:
        try:
            return offered[name].load()
        except Exception as error:
            raise InputError(f'"{name}" is installed, but loading it raised {error!r}.') from error
    if name in LOCATIONS[other]:
        return LOCATIONS[other][name]
    remedy = suggest(name, [*LOCATIONS[location], *offered, "none"])
    raise InputError(f'"{name}" is not an estimator. {remedy}')


def option_types(kind: type[Any]) -> dict[str, Any]:
    """An estimator's options: its constructor's keyword-only and optional arguments."""
    try:
        hints = get_type_hints(kind.__init__)
    except NameError:  # A user's annotations may name what is imported for type checkers only.
        hints = {}
    parameters = inspect.signature(kind.__init__).parameters.values()
    options = (p for p in parameters if p.kind is p.KEYWORD_ONLY or p.default is not p.empty)
    return {p.name: hints.get(p.name, Any) for p in options}


def _options(name: str, kind: type, text: str) -> dict[str, Any]:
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
            raise InputError(f'"{word}" is no value for {name}\'s {key}. Give {wanted}.')
    return options


def _value(word: str) -> Any:
    try:
        return tomllib.loads(f"value = {word}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        # Such as [0.5+0.2j, 0.5-0.2j], whose items are left for the estimator to read.
        return (
            [part.strip() for part in word[1:-1].split(",")]
            if word[:1] + word[-1:] == "[]"
            else word
        )


def _mismatch(value: Any, annotation: Any) -> str | None:
    """What the annotation asks for, in words, unless `value` is that."""
    origin, choices = get_origin(annotation) or annotation, get_args(annotation)
    if origin in (Union, UnionType):
        wanted = [_mismatch(value, choice) for choice in choices if choice is not type(None)]
        return " or ".join(map(str, wanted)) if all(wanted) else None
    if origin is Literal:
        return None if value in choices else " or ".join(map(str, choices))
    if origin is float:
        return None if type(value) in (int, float) and math.isfinite(value) else _KINDS[float]
    return _KINDS.get(origin) if type(value) is not origin else None
