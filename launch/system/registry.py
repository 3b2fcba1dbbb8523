"""From what users type, such as `kalman:buffer=1`, to a class and its options."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from basestation import Estimator
from basestation.estimators import ESTIMATORS
from estimation import ModelError, Setting
from estimation.feeds import FEEDS
from launch.system import user_code
from launch.system.estimator_options import option_types, parse_options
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


@dataclass(frozen=True)
class EstimatorSpec:
    """An estimator as the user chose it."""

    location: str  # "nodes" or "base"
    label: str  # as the user typed it, with its options
    kind: Any  # its class
    options: dict[str, Any]

    @property
    def key(self) -> str:
        """Its name in a summary, such as "base/kalman"."""
        return f"{self.location}/{self.label}"

    @property
    def channel(self) -> str:
        """The name under which its messages travel. Base estimators with one feed share one."""
        if self.location == "nodes":
            return self.label
        return ":".join([self.kind.needs, *map(str, self._feed_options.values())])

    def build(self, setting: Setting, *name: str) -> Any:
        """Make the estimator for `setting`. One that runs on a sensor also takes its `name`."""
        if unserved := self.kind.refuses & setting.traits:
            able = [
                other
                for other, kind in LOCATIONS[self.location].items()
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


def find_estimator(location: str, label: str, files: ScenarioFiles) -> EstimatorSpec:
    """Find the estimator that the user named, and check its class and its options.

    Args:
        location: "nodes" or "base".
        label: NAME or FILE.py:CLASS, perhaps followed by :OPTION=VALUE,OPTION=VALUE.
        files: The scenario's files, which hold any class of the user's own.

    Raises:
        InputError: There is no such estimator, or it cannot be used there with these options.
    """
    if match := user_code.REFERENCE.match(label):
        name = match[0]
        rest = label[match.end() + 1 :]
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
    needs = getattr(kind, "needs", "nothing")
    if needs not in FEEDS:
        raise InputError(
            f'"{name}" needs "{needs}", which sensors cannot send. {suggest(str(needs), FEEDS)}'
        )
    options = parse_options(name, kind, rest)
    return EstimatorSpec(location=location, label=label, kind=kind, options=options)


def _check_methods(name: str, kind: type, parent: type) -> None:
    for method, inherited in vars(parent).items():
        own = inspect.getattr_static(kind, method)
        if inspect.isfunction(inherited) and inspect.isfunction(own) and method[0] != "_":
            wanted = list(inspect.signature(inherited).parameters)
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
    other, _ = _ELSEWHERE[location]
    offered = plugins(location)
    if name in offered:
        try:
            return offered[name].load()
        except Exception as error:
            raise InputError(f'"{name}" is installed, but loading it raised {error!r}.') from error
    if name in LOCATIONS[other]:
        return LOCATIONS[other][name]
    remedy = suggest(name, [*LOCATIONS[location], *offered, "none"])
    raise InputError(f'"{name}" is not an estimator. {remedy}')
