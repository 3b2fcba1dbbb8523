"""The one language of faults, for scenario files, `launch fault` and the page."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

from estimation.setting import BASE
from launch.system.names import NETEM, ProcessName, name_from_wire, name_to_wire
from netem.errors import InputError, suggest

CRASH = "crash"  # a process that ended although no fault said so
HOST_LOST = "gone"  # a sensor whose host was lost
UNPLANNED = (CRASH, HOST_LOST)  # The launcher adds these when they happen. A user cannot give them.

ACTIONS = {
    "kill": ("WHO", "Ends a sensor, base or netem with SIGKILL"),
    "restart": ("WHO", "Starts it again, and kills it first if it is running"),
    "start": ("WHO", "It is not running until then"),
    "pause": ("WHO", "Stops a sensor or base, which keeps its state"),
    "resume": ("WHO", "Continues after a pause"),
    "cut": ("A [B]", "Cuts the links between two, or all of one's"),
    "partition": ("A B ...", "Cuts these off from the other sensors"),
    "heal": ("[A [B]]", "Restores those links, or all"),
    "link": ("A B SPEC", "Changes the link from A to B"),
    "stick": ("SENSOR", "It repeats its last reading"),
    "drift": ("SENSOR RATE", "Its readings gain RATE in every step"),
    "spike": ("SENSOR SIZE", "One reading is off by SIZE"),
    "mend": ("SENSOR", "It stops sticking or drifting"),
}
# The fewest and most ids that an action takes, if that is not one.
_IDS = {"cut": (1, 2), "partition": (1, math.inf), "heal": (0, 2), "link": (2, 2)}
_WORD = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|(\S+))""")


class Fault(NamedTuple):
    """One fault, which takes effect at the start of its step."""

    step: int
    action: str  # a key of ACTIONS, CRASH or HOST_LOST
    who: tuple[ProcessName, ...]
    value: float | str | None = None  # a rate, a size, a link spec, or how a process ended

    @classmethod
    def from_stored(
        cls, step: int, action: str, who: Collection[str], value: float | str | None
    ) -> "Fault":
        """Read the form in which a fault is recorded and sent."""
        return cls(step, action, tuple(map(name_from_wire, who)), value)

    def to_stored(self) -> tuple[int, str, list[str], float | str | None]:
        """The form in which a fault is recorded and sent."""
        return self.step, self.action, list(map(name_to_wire, self.who)), self.value

    def __str__(self) -> str:
        names = [quoted(str(name)) for name in self.who]
        value = f"{self.value:g}" if isinstance(self.value, float) else self.value or ""
        return " ".join([self.action, *names, value]).strip()


def quoted(word: str) -> str:
    """Put quotes around `word` if a fault would not read it as one word."""
    if not re.search(r"""\s|^["']""", word):
        return word
    return f"'{word}'" if '"' in word else f'"{word}"'


def parse_fault(step: int, text: str, sensors: Collection[str]) -> Fault:
    """Read a fault as the user wrote it.

    Args:
        step: The step in which it takes effect.
        text: The action and its arguments, such as "cut 1 2".
        sensors: The ids of the sensors.

    Raises:
        InputError: The action, a name, a number or the count of words is wrong.
    """
    matches = list(_WORD.finditer(text))
    words = ["".join(match.groups(default="")) for match in matches]
    action = words.pop(0).lower() if words else ""
    if action not in ACTIONS:
        raise InputError(f'"{action}" is not a fault. {suggest(action, ACTIONS)}')
    usage = f'Write "{action} {ACTIONS[action][0]}".'
    value: float | str | None = None
    if action == "link" and len(words) > 2:
        # The spec is one word, perhaps in quotes, or else all the rest of the text.
        value = words[2] if len(words) == 3 else text[matches[3].start() :].strip()
        words = words[:2]
    elif action in ("drift", "spike") and len(words) > 1:
        value = _number(words.pop(), usage)
    least, most = _IDS.get(action, (1, 1))
    lacks_value = value is None and action in ("link", "drift", "spike")
    if lacks_value or not least <= len(words) <= most:
        raise InputError(f'"{text.strip()[:80]}" has too many words or too few. {usage}')
    targets = _targets(action, sensors)
    for word in words:
        if word not in targets:
            cause = "there is no such sensor"
            if word in (BASE, "netem"):
                cause = "this fault does not apply to it"
            raise InputError(f'Cannot {action} "{word}": {cause}. {suggest(word, targets)}')
    return Fault(step, action, tuple(targets[word] for word in words), value)


def _targets(action: str, sensors: Collection[str]) -> dict[str, ProcessName]:
    """The processes that an action can apply to, by the word for each."""
    targets: dict[str, ProcessName] = {name: name for name in sensors}
    if action not in ("stick", "drift", "spike", "mend"):
        targets[BASE] = BASE
    if action in ("kill", "restart", "start"):
        targets.setdefault("netem", NETEM)  # A sensor with this id comes first.
    return targets


def _number(word: str, usage: str) -> float:
    try:
        number = float(word)
    except ValueError:
        number = math.nan
    if math.isnan(number) or abs(number) >= 1e100:
        raise InputError(f'"{word}" is not a number. {usage}')
    return number
