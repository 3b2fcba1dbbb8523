"""A device's own readings: from lines of text, or from a function."""

import codecs
import io
import math
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import Empty, Queue
from typing import Any

import numpy as np

from estimation import ModelError, Vector
from launch.errors import RunError
from launch.system import user_code
from launch.system.builder import SystemBuilder
from launch.system.files import ScenarioFiles
from launch.worker.node_process import Sense
from netem import InputError
from netem.files import MEGABYTE, read_bytes

# Given the step, the reading's size and whether it may wait, it returns a reading or None.
Source = Callable[[int, int, bool], Any]

_MISSING = ("", "nan", "na", "n/a", "null", "none", "-")
_LONGEST_LINE, _MOST_LINES = 100_000, 1000


def source_of(text: str, warn: Callable[[str], object]) -> Source:
    """From the value of --readings."""
    if text == "-":
        return _Lines(warn)
    if not (match := user_code.REFERENCE.fullmatch(text)):
        raise InputError(
            f'--readings: "{text}" is no source. Give - for standard input, or FILE.py:NAME.'
        )
    path = Path(match["file"])
    files = ScenarioFiles(
        {match["file"]: read_bytes(path, 50 * MEGABYTE)}, {match["file"]: str(path.absolute())}
    )
    function = user_code.function(files, "--readings", text, 1, {})

    def call(step: int, size: int, patient: bool) -> Any:
        try:
            return function(step)
        except ModelError as error:
            if not isinstance(error.__cause__, OSError):  # which hardware raises now and then
                raise
            warn(f"step {step} has no reading: {error}")
            return None

    return call


def sensing(source: Source, builder: SystemBuilder, name: str) -> Sense:
    sensor, patient = builder.model.sensors[name], builder.config.clock != "realtime"

    def sense(step: int) -> Vector | None:
        where = f'sensor "{name}" failed in step {step}'
        try:
            value = source(step, sensor.outputs, patient) if sensor.samples_at(step) else None
            reading = None if value is None else np.array(value, float).reshape(sensor.outputs)
        except ModelError as error:
            raise RunError(f"{where}: {error}") from None
        except (TypeError, ValueError):
            raise RunError(
                f"{where}: its reading is {value!r:.60}. Return {sensor.outputs} number(s), or "
                f"None."
            ) from None
        return reading

    return sense


class _Lines:
    """Standard input, a line for each reading. A bad line is said, and counts as no reading."""

    def __init__(self, warn: Callable[[str], object]) -> None:
        self._warn, self._number, self._ended = warn, 0, False
        self._lines: Queue[str | None] = Queue(_MOST_LINES)
        threading.Thread(target=self._read, daemon=True).start()

    def __call__(self, step: int, size: int, patient: bool) -> list[float] | None:
        while not self._ended:
            try:
                line = self._lines.get(patient)
            except Empty:
                break
            self._number, self._ended = self._number + 1, line is None
            if line is None:
                self._warn(f"the readings have ended, so there are none from step {step} on.")
            if line is None or not line.strip():
                break
            if re.match(r"#(\s|$)", line):
                continue
            if (reading := parse_line(line, size)) is not None:
                return reading
            title = self._number == 1 and not re.search(r"(?<![\w.])\d", line)
            self._warn(
                f'line {self._number} of the readings, "{line.strip()[:40]}", '
                + (
                    "is taken for a title."
                    if title
                    else f"is not {size} number(s). Step {step} has none."
                )
            )
            if not title:
                break
        return None

    def _read(self) -> None:
        # Unbuffered, since Python cannot exit while a thread holds a buffer's lock.
        raw, pending, decoder = io.FileIO(0, closefd=False), "", None
        with suppress(OSError):
            while data := raw.read(4096):
                if decoder is None:
                    wide = data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
                    inner = codecs.getincrementaldecoder("utf-16" if wide else "utf-8-sig")(
                        "replace"
                    )
                    decoder = io.IncrementalNewlineDecoder(inner, translate=True)
                *lines, pending = (pending[-_LONGEST_LINE:] + decoder.decode(data)).split("\n")
                for line in lines:
                    self._lines.put(line)
        if pending:
            self._lines.put(pending)
        self._lines.put(None)


def parse_line(line: str, size: int) -> list[float] | None:
    """None unless it is `size` numbers. A comma that parts nothing is a decimal mark."""
    for between in (r"\s*[,;\t]\s*| +", r"\s*[;\t]\s*| +"):
        words = [word.strip("\"'") for word in re.split(between, line.strip().replace("−", "-"))]
        if words[size:] == [""]:  # Many devices end every number with a separator.
            words.pop()
        if len(words) == size:
            with suppress(ValueError):
                return [
                    math.nan if w.lower() in _MISSING else float(w.replace(",", ".")) for w in words
                ]
    return None
