"""The data source of a scenario that has a [log] table."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from estimation import Model, Trait, Vector
from estimation.identification import last_values
from estimation.traits import NOT_LINEAR
from launch.system.builder import SystemBuilder
from launch.system.config import LogConfig
from launch.system.data_source import LogSource
from netem.errors import InputError, listed
from netem.files import expand_home

if TYPE_CHECKING:
    from launch.inputs.logs import Log


def read(config: LogConfig, folder: Path) -> "Log":
    from launch.inputs.logs import read_log

    return read_log(folder / expand_home(config.file), **config.reader_options)


def steps_left(config: LogConfig, log: "Log") -> int:
    """Count the steps of `log` from the first one that `config` plays."""
    left = len(log.values) - config.first_step
    if left <= 0:
        raise InputError(f"first_step is past the log's {len(log.values)} steps. Lower it.")
    return int(left)


def from_log(builder: SystemBuilder, log: "Log", first: int) -> LogSource:
    """Make the source that plays `log` to the sensors of `builder`, from the row `first` on."""
    model = builder.model
    names = builder.config.names
    if absent := [name for name in names if name not in log.sensors]:
        raise InputError(
            f"it has no sensor {listed(absent)}. Choose from: {listed(log.sensors)}. "
            "The key `value` can name a column that was set aside."
        )
    if model.traits & NOT_LINEAR:
        raise InputError("a log needs a linear model with no random parts. Give A and C.")
    changing = any(Trait.VARYING in sensor.traits for sensor in model.sensors.values())
    if changing or model.outputs != len(model.sensors):
        raise InputError(
            "a log has one number for each sensor and step. Give each one constant row of C, "
            "and a constant R."
        )
    if Trait.TREE in builder.setting.traits:
        raise InputError("what is unseen cannot be scored on a tree. Use another topology.")
    values = log.values[:, [log.sensors.index(name) for name in names]]
    last = last_values(values[:first])[0] if first else np.full(len(names), np.nan)
    # The input is not known before step 0, so its first value stands in.
    last = last - _feedthrough(model, 0)
    earlier = np.where(np.isfinite(last), last, model.C @ model.plant.x0)
    played = values[first : first + builder.config.steps].copy()
    for column, sensor in enumerate(model.sensors.values()):
        if sensor.start or sensor.every > 1:
            skipped = [not sensor.samples_at(step) for step in range(len(played))]
            played[skipped, column] = np.nan
    if all(sensor.D is None for sensor in builder.config.sensors):
        return LogSource(names, played, earlier)
    net = played - np.array([_feedthrough(model, step) for step in range(len(played))])
    return LogSource(names, net, earlier, measured=played)


def _feedthrough(model: Model, step: int) -> Vector:
    """D u of every sensor in a step."""
    return model.stacked(model.with_feedthrough(step, dict.fromkeys(model.sensors, np.zeros(1))))
