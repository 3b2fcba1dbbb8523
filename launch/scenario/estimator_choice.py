"""Which estimators a scenario runs: those that the user listed, or defaults that suit its model."""

import re
from collections.abc import Iterable

from estimation import Trait
from launch.system.registry import LOCATIONS, plugins
from netem.errors import InputError

# In order of preference. The last of each supports every model.
DEFAULTS = {"nodes": ("consensus-hybrid", "flooding"), "base": ("kalman", "ekf")}

_ENDS_IN_VALUE = re.compile(r"""(["'\]}]|=\s*([-+.\de]+|true|false))\s*$""")
_OPTION = re.compile(r"\s*\w+\s*=")
_OWN_CLASS = re.compile(r".*\.py:", re.IGNORECASE)


def default_estimator(location: str, traits: Trait) -> str:
    """The estimator to run at `location`, "nodes" or "base", on a model with these `traits`."""
    *preferred, general = DEFAULTS[location]
    able = (name for name in preferred if not LOCATIONS[location][name].refuses & traits)
    return next(able, general)


def listed_estimators(location: str, typed: Iterable[str]) -> list[str]:
    """List once each estimator that the user `typed` for `location`, and leave out "none"."""
    labels = list(dict.fromkeys(label for text in typed for label in _split(location, text)))
    if "none" in labels and len(labels) > 1:
        raise InputError('"none" contradicts the other names. Remove it or them.')
    return [label for label in labels if label != "none"]


def _split(location: str, text: str) -> list[str]:
    """Split at the commas between estimators, but not at those in options or in a file's name."""
    first, *pieces = text.strip().strip(",").split(",")
    labels = [first]
    for piece in pieces:
        if _starts_estimator(location, labels[-1], piece):
            labels.append(piece)
        else:
            labels[-1] += f",{piece}"
    return [label.strip() for label in labels]


def _starts_estimator(location: str, before: str, piece: str) -> bool:
    """Whether `piece`, which follows `before` and a comma, names another estimator."""
    in_brackets = before.count("[") + before.count("{") > before.count("]") + before.count("}")
    in_quotes = "=" in before and (before.count('"') % 2 or before.count("'") % 2)
    if in_brackets or in_quotes or _OPTION.match(piece):
        return False
    if _OWN_CLASS.match(piece):
        return bool(_OWN_CLASS.match(before)) or _is_known(location, before)
    if "=" in before:
        # An option of a user's class can be bare text with commas, as in mode=a,local.
        in_bare_text = _OWN_CLASS.match(before) and not _ENDS_IN_VALUE.search(before)
        return not in_bare_text and _is_known(location, piece)
    return "/" not in before or bool(_OWN_CLASS.match(before))


def _is_known(location: str, label: str) -> bool:
    name = label.partition(":")[0].strip()
    built_in = name == "none" or any(name in kinds for kinds in LOCATIONS.values())
    return built_in or name in plugins(location)
