"""Reading a link spec word by word, with tc's units."""

import re
import shlex
from collections import deque
from collections.abc import Callable, Iterable
from fractions import Fraction

from netem.errors import InputError, suggest
from netem.packet import MILLISECOND, SECOND

LONGEST_DELAY = 366 * 86_400 * SECOND

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)([a-zµμ%]*)", re.ASCII)
_TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs"), SECOND),
    **dict.fromkeys(("ms", "msec", "msecs"), MILLISECOND),
    **dict.fromkeys(("us", "usec", "usecs", "µs", "μs"), 1000),
    **dict.fromkeys(("ns", "nsec", "nsecs"), 1),
}
_STEP_UNITS = ("step", "steps")


class Words:
    """The words of a spec that are still to be read, and what is needed to make sense of them."""

    def __init__(
        self, spec: str, period: int | None, read: Callable[[str], bytes], strict: bool = True
    ) -> None:
        lexer = shlex.shlex(spec.strip().removesuffix(";"), posix=True)
        lexer.whitespace_split = True
        lexer.escape = lexer.commenters = ""  # Backslashes and # belong to file names.
        try:
            self._words = deque(lexer)
        except ValueError:
            raise InputError("a quotation mark is never closed. Add the closing one.") from None
        self.period = period
        self.read = read
        self.strict = strict  # whether a trace that fails a check is refused
        self._is_one_word = len(self._words) == 1
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def __bool__(self) -> bool:
        return bool(self._words)

    def peek(self) -> str:
        """Return the next word in lower case, or "" at the end."""
        return self._words[0].lower() if self._words else ""

    def take(self, wanted: str) -> str:
        if not self._words:
            quotes = ' On a command line, put the whole spec in quotes, as in "loss 20%".'
            hint = quotes if self._is_one_word else ""
            raise InputError(f"the spec ends too soon. Add {wanted}.{hint}")
        return self._words.popleft()

    def skip(self, *words: str) -> bool:
        """Take the next word if it is one of `words`."""
        if self.peek() not in words:
            return False
        self._words.popleft()
        return True

    def has_number(self) -> bool:
        return re.match(r"[-+]?\.?\d", self.peek()) is not None

    def quantity(self, wanted: str, units: Iterable[str]) -> tuple[Fraction, str]:
        """Take an exact number that is not negative, and its unit, which may be "" or apart."""
        word = self.take(wanted)
        match = _QUANTITY.fullmatch(word.lower())
        if not match or len(word) > 100:
            hint = "Write decimals with a point" if "," in word else f"Give {wanted}"
            raise InputError(f'"{word}" is not a number. {hint}.')
        number = Fraction(match[1])
        unit = match[2]
        units = tuple(units)
        if not unit and self.peek() in units:
            unit = self.take("a unit").lower()
        if unit and unit not in units:
            raise InputError(f'"{word}" has an unknown unit. {suggest(unit, units)}')
        if number < 0:
            raise InputError(f'"{word}" is negative. Give {wanted}.')
        return number, unit

    def probability(self, default: float | None = None) -> float:
        """Take a percentage as a fraction of 1. With a default, it may be left out."""
        if default is not None and not self.has_number():
            return default
        word = self.peek()
        percent, unit = self.quantity("a percentage, such as 10%", ["%"])
        if percent > 100:
            raise InputError(f'"{word}" is over 100%. Give a percentage from 0 to 100.')
        if not unit and 0 < percent <= 1:
            self.warnings.append(
                f'"{word}" means {word}%, as in tc. '
                f"If it is a probability, write {float(percent * 100):g}%."
            )
        return float(percent / 100)

    def no_correlation(self, after: str, alternative: str) -> None:
        """Refuse tc's correlation argument, unless it is 0."""
        if self.probability(0.0):
            raise InputError(
                f"a correlation after {after} is not supported, because tc's formula for it "
                f"changes the distribution. Leave it out. {alternative}"
            )

    def whole(self, wanted: str, least: int, most: int) -> int:
        word = self.take(wanted)
        if not re.fullmatch(r"[-+]?[0-9]{1,30}", word) or not least <= int(word) <= most:
            raise InputError(f'"{word}" is no whole number from {least} to {most}. Give {wanted}.')
        return int(word)

    def bracketed(self) -> str:
        """Take the words from an opening bracket to the one that closes it, as text."""
        parts: list[str] = []
        depth = 0
        while depth > 0 or not parts:
            parts.append(self.take('a closing "]"'))
            depth += parts[-1].count("[") - parts[-1].count("]")
        return " ".join(parts)

    def duration(self) -> int:
        """Take a time, and return it in nanoseconds."""
        word = self.peek()
        number, unit = self.quantity("a time, such as 20ms or 2steps", [*_TIME_UNITS, *_STEP_UNITS])
        if not unit and number:
            self.warnings.append(f'"{word}" means {word} microseconds, as in tc. Add a unit.')
        unit_length = self.step() if unit in _STEP_UNITS else _TIME_UNITS[unit or "us"]
        time = round(number * unit_length)
        if time > LONGEST_DELAY:
            raise InputError(f'"{word}" is over the limit of a year. Check its unit.')
        return time

    def step(self) -> int:
        """Return the length of a step in nanoseconds."""
        if self.period is None:
            raise InputError("a delay in steps needs the length of a step. Give a period.")
        return self.period
