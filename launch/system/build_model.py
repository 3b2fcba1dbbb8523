"""From a scenario's tables to its model, with the files and functions that they name."""

from collections.abc import Iterator
from contextlib import contextmanager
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
def located_model_errors(place: str, joint: str = ".") -> Iterator[None]:
    """Turn a ModelError into an InputError whose message starts with `place` and `joint`."""
    try:
        yield
    except ModelError as error:
        raise InputError(f"{place}{joint}{error}") from None


def build_model(config: RunConfig, files: ScenarioFiles) -> Model:
    """The plant and the sensors. Raises InputError, which names the key that is wrong."""
    with located_model_errors(files.place("plant")):
        values = _load_values(given_keys(config.plant), "plant", files)
        plant = _plant(values, config.period, files)
    sensors = {}
    for index, sensor in enumerate(config.sensors):
        key = f"sensors[{index}]"
        table = {name: v for name, v in given_keys(sensor).items() if name not in _NOT_OF_THE_MODEL}
        with located_model_errors(files.place(key)):
            values = _load_values(table, key, files)
            sensors[sensor.id] = _sensor(values, plant, config.period)
    correlations = {}
    for index, correlation in enumerate(config.correlations):
        first, second = correlation.between
        values = _load_values({"R": correlation.R}, f"correlations[{index}]", files)
        correlations[first, second] = values["R"]
    with located_model_errors(files.place(""), ""):
        return Model(plant, sensors, correlations)


def weights_rule(config: RunConfig, files: ScenarioFiles) -> Any:
    """The name of a rule for the consensus weights, or their matrix."""
    rule = config.network.weights or "metropolis"
    if isinstance(rule, str) and "." not in rule:
        return rule
    return _load_values({"weights": rule}, "network", files)["weights"]


def _load_values(table: dict[str, Any], key: str, files: ScenarioFiles) -> dict[str, Any]:
    """Drop the table's unset keys, and load the matrices and functions that it names."""
    values = {name: value for name, value in table.items() if value is not None}
    keywords = {
        name: np.array(value) if isinstance(value, list) else value
        for name, value in values.pop("args", {}).items()
    }
    for name, value in values.items():
        if isinstance(value, str) and name != "kind":
            dotted = f"{key}.{name}"
            with located(files.place(dotted)):
                values[name] = _load_reference(value, dotted, files, keywords)
    return values


def _load_reference(
    reference: str, key: str, files: ScenarioFiles, keywords: dict[str, Any]
) -> Any:
    """Load the matrix or the function that `reference` names under the dotted `key`."""
    name = key.rpartition(".")[2]
    if name in _FUNCTIONS:
        return user_code.function(files, key, reference, given=2, keywords=keywords)
    if not user_code.REFERENCE.fullmatch(reference):
        file, variable = split_reference(reference)
        data = files.read(key, file)
        with located(file):
            return read_named(data, file, variable or name, name in _SQUARE)
    found = user_code.load(files, key, reference)
    if not callable(found):
        return found
    if name not in _VARYING:
        raise InputError(f"{reference} is a function, and {name} is constant. Give a matrix.")
    return user_code.function(files, key, reference, given=1, keywords=keywords)


def _refuse_random_parts(table: dict[str, Any], function: str) -> None:
    """Refuse random parts in a table that has the nonlinear `function`."""
    random_keys = sorted(_RANDOM & table.keys())
    if random_keys:
        raise ModelError(
            f"{random_keys[0]} is for a linear model, and {function} is given. Keep one."
        )


def _plant(table: dict[str, Any], period: float, files: ScenarioFiles) -> Plant:
    continuous = table.pop("continuous", False)
    _require_one(table, "A", "f")
    if "w" not in table:
        _require_one(table, "Q")
    size = table.get("A", table.get("x0"))
    if isinstance(size, list | np.ndarray) and max(np.shape(size[:1])[-1:]) > MOST_STATES:
        raise ModelError(f"A has over {MOST_STATES} states, which is the limit. Reduce the model.")
    u = table.get("u")
    if isinstance(u, dict):
        options = _load_values(u, "plant.u", files)
        with located_model_errors(files.place("plant.u")):
            table["u"] = INPUTS[options.pop("kind")](period, **options)
    elif isinstance(u, list | np.ndarray) and as_array("u", u).ndim == 2:
        table["u"] = INPUTS["table"](period, values=u)
    if "f" in table and "x0" not in table:
        raise ModelError("x0 is missing. With f, it is what says how many states there are.")
    plant: Plant
    if "f" in table:
        _refuse_random_parts(table, "f")
        plant = NonlinearPlant(**table)
    elif _RANDOM & table.keys():
        plant = RandomPlant(**table)
    else:
        plant = Plant(**table)
    return plant.sampled(period) if continuous else plant


def _sensor(table: dict[str, Any], plant: Plant, period: float) -> Sensor:
    _require_one(table, "C", "g")
    if "v" not in table or "R_density" in table:
        _require_one(table, "R", "R_density")
    if "R_density" in table:
        table["R"] = as_array("R_density", table.pop("R_density")) / period
    if "g" in table:
        _refuse_random_parts(table, "g")
        return NonlinearSensor(plant, **table)
    if _RANDOM & table.keys():
        return RandomSensor(**table)
    return Sensor(**table)


def _require_one(table: dict[str, Any], usual: str, *others: str) -> None:
    given = [key for key in (usual, *others) if key in table]
    if not given:
        raise ModelError(f'{usual} is missing. Add it; "launch init" writes an example.')
    if len(given) > 1:
        raise ModelError(f"{given[1]} takes the place of {given[0]}. Keep one.")
    for key in others:
        if f"{key}_jacobian" in table and key not in table:
            raise ModelError(f"{key}_jacobian goes with {key}. Add that, or remove it.")
