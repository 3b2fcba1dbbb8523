"""From a scenario's tables to its model, with the files and functions that they name."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from estimation import Model, ModelError, Plant, Sensor
from estimation.inputs import INPUTS
from estimation.nonlinear import NonlinearPlant, NonlinearSensor
from estimation.random_parts import RandomPlant, RandomSensor
from estimation.shapes import as_array
from launch.inputs.matrices import read_named, split_reference
from launch.system import user_code
from launch.system.config import RunConfig, given_keys
from launch.system.files import ScenarioFiles
from netem.errors import InputError, located

MOST_STATES = 2000

_FUNCTIONS = ("f", "g", "f_jacobian", "g_jacobian")  # of the state and the step
_VARYING = ("A", "C", "u")  # These may be functions of the step.
_SQUARE = ("A", "Q", "P0", "R", "R_density", "weights")
_NOT_OF_THE_MODEL = ("id", "clock", "duty")  # keys of a sensor
_RANDOM = {"A_noise", "w", "gain", "C_noise", "v"}


@contextmanager
def blaming(place: str, joint: str = ".") -> Iterator[None]:
    """Turn the mathematics' refusal into one that says where the user went wrong."""
    try:
        yield
    except ModelError as error:
        raise InputError(f"{place}{joint}{error}") from None


def build_model(config: RunConfig, files: ScenarioFiles) -> Model:
    """The plant and the sensors. Raises InputError, which names the key that is wrong."""
    with blaming(files.place("plant")):
        plant = _plant(_values(given_keys(config.plant), "plant", files), config.period, files)
    sensors = {}
    for index, sensor in enumerate(config.sensors):
        key = f"sensors[{index}]"
        table = {name: v for name, v in given_keys(sensor).items() if name not in _NOT_OF_THE_MODEL}
        with blaming(files.place(key)):
            sensors[sensor.id] = _sensor(_values(table, key, files), plant, config.period)
    correlations = {}
    for index, correlation in enumerate(config.correlations):
        first, second = correlation.between
        values = _values({"R": correlation.R}, f"correlations[{index}]", files)
        correlations[first, second] = values["R"]
    with blaming(files.place(""), ""):
        return Model(plant, sensors, correlations)


def weights_rule(config: RunConfig, files: ScenarioFiles) -> Any:
    """The name of a rule for the consensus weights, or their matrix."""
    rule = config.network.weights or "metropolis"
    if isinstance(rule, str) and "." not in rule:
        return rule
    return _values({"weights": rule}, "network", files)["weights"]


def _values(table: dict[str, Any], key: str, files: ScenarioFiles) -> dict[str, Any]:
    """The table without its unset keys, and with what each name of a file stands for."""
    values = {name: value for name, value in table.items() if value is not None}
    keywords = {
        k: np.array(v) if isinstance(v, list) else v for k, v in values.pop("args", {}).items()
    }
    for name, value in values.items():
        if not isinstance(value, str) or name == "kind":
            continue
        with located(files.place(dotted := f"{key}.{name}")):
            if name in _FUNCTIONS:
                values[name] = user_code.function(files, dotted, value, 2, keywords)
            elif not user_code.REFERENCE.fullmatch(value):
                file, variable = split_reference(value)
                data = files.read(dotted, file)
                with located(file):
                    values[name] = read_named(data, file, variable or name, name in _SQUARE)
            elif not callable(found := user_code.load(files, dotted, value)):
                values[name] = found
            elif name in _VARYING:
                values[name] = user_code.function(files, dotted, value, 1, keywords)
            else:
                raise InputError(f"{value} is a function, and {name} is constant. Give a matrix.")
    return values


def _plant(table: dict[str, Any], period: float, files: ScenarioFiles) -> Plant:
    continuous = table.pop("continuous", False)
    _require_one(table, "A", "f")
    if "w" not in table:
        _require_one(table, "Q")
    size = table.get("A", table.get("x0"))
    if isinstance(size, list | np.ndarray) and max(np.shape(size[:1])[-1:]) > MOST_STATES:
        raise ModelError(f"A has over {MOST_STATES} states, which is the limit. Reduce the model.")
    if isinstance(u := table.get("u"), dict):
        options = _values(u, "plant.u", files)
        with blaming(files.place("plant.u")):
            table["u"] = INPUTS[options.pop("kind")](period, **options)
    elif isinstance(u, list | np.ndarray) and as_array("u", u).ndim == 2:
        table["u"] = INPUTS["table"](period, values=u)
    if "f" in table and "x0" not in table:
        raise ModelError("x0 is missing. With f, it is what says how many states there are.")
    plant: Plant = _kind(table, "f", NonlinearPlant, RandomPlant, Plant)(**table)
    return plant.sampled(period) if continuous else plant


def _sensor(table: dict[str, Any], plant: Plant, period: float) -> Sensor:
    _require_one(table, "C", "g")
    if "v" not in table or "R_density" in table:
        _require_one(table, "R", "R_density")
    if "R_density" in table:
        table["R"] = as_array("R_density", table.pop("R_density")) / period
    sensor: Sensor = _kind(table, "g", partial(NonlinearSensor, plant), RandomSensor, Sensor)(
        **table
    )
    return sensor


def _kind(table: dict[str, Any], function: str, nonlinear: Any, random: Any, plain: Any) -> Any:
    chancy = sorted(_RANDOM & table.keys())
    if chancy and function in table:
        raise ModelError(f"{chancy[0]} is for a linear model, and {function} is given. Keep one.")
    return nonlinear if function in table else random if chancy else plain


def _require_one(table: dict[str, Any], usual: str, *others: str) -> None:
    given = [key for key in (usual, *others) if key in table]
    if not given:
        raise ModelError(f'{usual} is missing. Add it; "launch init" writes an example.')
    if len(given) > 1:
        raise ModelError(f"{given[1]} takes the place of {given[0]}. Keep one.")
    for key in others:
        if f"{key}_jacobian" in table and key not in table:
            raise ModelError(f"{key}_jacobian goes with {key}. Add that, or remove it.")
