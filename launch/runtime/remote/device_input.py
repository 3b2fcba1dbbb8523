"""A device's own readings: from lines of text, or from a function."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from estimation import ModelError, Vector
from launch.errors import RunError
from launch.runtime.remote.line_input import LineSource
from launch.system import user_code
from launch.system.builder import SystemBuilder
from launch.system.files import ScenarioFiles
from launch.worker.node_process import ReadSensor
from netem import InputError
from netem.files import MEGABYTE, read_bytes

# Given the step, the reading's size and whether it may wait, it returns a reading or None.
Source = Callable[[int, int, bool], Any]


def open_source(text: str, warn: Callable[[str], object]) -> Source:
    """Open the source that `text`, the value of --readings, names. `warn` takes its warnings."""
    if text == "-":
        return LineSource(warn)
    match = user_code.REFERENCE.fullmatch(text)
    if not match:
        raise InputError(
            f'--readings: "{text}" is no source. Give - for standard input, or FILE.py:NAME.'
        )
    path = Path(match["file"])
    files = ScenarioFiles(
        {match["file"]: read_bytes(path, 50 * MEGABYTE)}, {match["file"]: str(path.absolute())}
    )
    function = user_code.function(files, "--readings", text, 1, {})

    def call(step: int, size: int, may_wait: bool) -> Any:
        try:
            return function(step)
        except ModelError as error:
            if not isinstance(error.__cause__, OSError):  # which hardware raises now and then
                raise
            warn(f"step {step} has no reading: {error}")
            return None

    return call


def sensor_reader(source: Source, builder: SystemBuilder, name: str) -> ReadSensor:
    """Ask `source` for a reading whenever the sensor `name` samples, and check its shape."""
    sensor = builder.model.sensors[name]
    may_wait = builder.config.clock != "realtime"

    def read_sensor(step: int) -> Vector | None:
        where = f'sensor "{name}" failed in step {step}'
        try:
            value = source(step, sensor.outputs, may_wait) if sensor.samples_at(step) else None
            reading = None if value is None else np.array(value, float).reshape(sensor.outputs)
        except ModelError as error:
            raise RunError(f"{where}: {error}") from None
        except (TypeError, ValueError):
            raise RunError(
                f"{where}: its reading is {value!r:.60}. Return {sensor.outputs} number(s), or "
                f"None."
            ) from None
        return reading

    return read_sensor
