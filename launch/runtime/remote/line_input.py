"""A device's readings as lines of text on standard input."""

import codecs
import io
import math
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, Queue

_MISSING = ("", "nan", "na", "n/a", "null", "none", "-")
_LONGEST_LINE = 100_000  # characters
_MOST_LINES = 1000  # that are read ahead
_COMMENT = re.compile(r"#(\s|$)")
_START_OF_NUMBER = re.compile(r"(?<![\w.])\d")
# A comma is first tried as a separator, and then as a decimal mark.
_SEPARATORS = (r"\s*[,;\t]\s*| +", r"\s*[;\t]\s*| +")


class LineSource:
    """Gives one line for each reading. A bad line is reported to `warn`, and gives no reading."""

    def __init__(self, warn: Callable[[str], object]) -> None:
        self._warn = warn
        self._line_number = 0
        self._ended = False
        self._lines: Queue[str | None] = Queue(_MOST_LINES)  # None marks the end of the input.
        threading.Thread(target=self._read, daemon=True).start()

    def __call__(self, step: int, size: int, may_wait: bool) -> list[float] | None:
        while not self._ended:
            try:
                line = self._lines.get(block=may_wait)
            except Empty:
                return None
            self._line_number += 1
            if line is None:
                self._ended = True
                self._warn(f"the readings have ended, so there are none from step {step} on.")
                return None
            if not line.strip():
                return None
            if _COMMENT.match(line):
                continue
            reading = parse_line(line, size)
            if reading is not None:
                return reading
            place = f'line {self._line_number} of the readings, "{line.strip()[:40]}",'
            if self._line_number == 1 and not _START_OF_NUMBER.search(line):
                self._warn(f"{place} is taken for a title.")
                continue
            self._warn(f"{place} is not {size} number(s). Step {step} has none.")
            return None
        return None

    def _read(self) -> None:
        # It is unbuffered, because Python cannot exit while a thread holds a buffer's lock.
        stdin = io.FileIO(0, closefd=False)
        unfinished = ""
        decoder = None
        with suppress(OSError):
            while data := stdin.read(4096):
                decoder = decoder or _decoder_for(data)
                text = unfinished[-_LONGEST_LINE:] + decoder.decode(data)
                *lines, unfinished = text.split("\n")
                for line in lines:
                    self._lines.put(line)
        if unfinished:
            self._lines.put(unfinished)
        self._lines.put(None)


def _decoder_for(first_bytes: bytes) -> io.IncrementalNewlineDecoder:
    is_utf16 = first_bytes[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    decoder_class = codecs.getincrementaldecoder("utf-16" if is_utf16 else "utf-8-sig")
    return io.IncrementalNewlineDecoder(decoder_class("replace"), translate=True)


def parse_line(line: str, size: int) -> list[float] | None:
    """The `size` numbers on a line, or None if it has anything else. A missing one is NaN."""
    text = line.strip().replace("−", "-")
    for separator in _SEPARATORS:
        words = [word.strip("\"'") for word in re.split(separator, text)]
        if words[size:] == [""]:  # Many devices end every number with a separator.
            words.pop()
        if len(words) == size:
            with suppress(ValueError):
                return [_number(word) for word in words]
    return None


def _number(word: str) -> float:
    return math.nan if word.lower() in _MISSING else float(word.replace(",", "."))
