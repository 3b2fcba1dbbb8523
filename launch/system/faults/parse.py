"""The one language of faults, for the timetable, `launch fault` and the page."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

from estimation.setting import BASE
from launch.system.names import NETEM
from netem.errors import InputError, suggest

CRASH = "crash"  # a death that nobody ordered
GONE = "gone"  # a sensor whose host was lost
UNORDERED = (CRASH, GONE)

ACTIONS = {
    "kill": ("WHO", "Ends a sensor, base or netem with SIGKILL"),
    "restart": ("WHO", "Starts it afresh, killing it first if need be"),
    "start": ("WHO", "It is not running until then"),
    "pause": ("WHO", "Stops a sensor or base, which keeps its state"),
    "resume": ("WHO", "Lets it go on"),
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
    step: int
    action: str
    who: tuple[str, ...]
    value: float | str | None = None

    @classmethod
    def of(cls, fields: Collection[object]) -> "Fault":
        """From the plain form in which it was sent or stored."""
        fault = cls._make(fields)
        return fault._replace(who=tuple(fault.who))

    @classmethod
    def from_stored(
        cls, step: int, action: str, who: Collection[str], value: float | str | None
    ) -> "Fault":
        """Read the form in which a fault is recorded and sent."""
        return cls(step, action, tuple(who), value)

    def to_stored(self) -> tuple[int, str, list[str], float | str | None]:
        """The form in which a fault is recorded and sent."""
        return self.step, self.action, list(self.who), self.value

    def __str__(self) -> str:
        names = (quoted(name) or "netem" for name in self.who)
        value = f"{self.value:g}" if isinstance(self.value, float) else self.value or ""
        return " ".join([self.action, *names, value]).strip()


def quoted(word: str) -> str:
    """As one word of a fault."""
    if not re.search(r"""\s|^["']""", word):
        return word
    return f"'{word}'" if '"' in word else f'"{word}"'


def parse_fault(step: int, text: str, sensors: Collection[str]) -> Fault:
    matches = list(_WORD.finditer(text))
    action, *words = [next(filter(None, match.groups()), "") for match in matches] or [""]
    if (action := action.lower()) not in ACTIONS:
        raise InputError(f'"{action}" is not a fault. {suggest(action, ACTIONS)}')
    usage = f'Write "{action} {ACTIONS[action][0]}".'
    value: float | str | None = None
    if action == "link" and len(words) > 2:
        words, value = (
            words[:2],
            words[2] if len(words) == 3 else text[matches[3].start() :].strip(),
        )
    elif action in ("drift", "spike") and len(words) > 1:
        value = _number(words.pop(), usage)
    least, most = _IDS.get(action, (1, 1))
    if not least <= len(words) <= most or (value is None and action in ("link", "drift", "spike")):
        raise InputError(f'"{text.strip()[:80]}" has too many words or too few. {usage}')
    known = {name: name for name in sensors}
    if action not in ("stick", "drift", "spike", "mend"):
        known[BASE] = BASE
    if action in ("kill", "restart", "start"):
        known.setdefault("netem", NETEM)
    for word in (word for word in words if word not in known):
        raise InputError(f'"{word}" is nothing that "{action}" applies to. {suggest(word, known)}')
    return Fault(step, action, tuple(known[word] for word in words), value)


def _number(word: str, usage: str) -> float:
    try:
        if math.isfinite(number := float(word)) and abs(number) < 1e100:
            return number
    except ValueError:
        pass
    raise InputError(f'"{word}" is not a number. {usage}')
