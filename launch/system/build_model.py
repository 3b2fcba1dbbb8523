"""From a scenario's tables to its model, with the files and functions that they name."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from estimation import Model, ModelError, Plant, Sensor
from estimation.inputs import INPUTS, count_inputs
from estimation.nonlinear import NonlinearPlant, NonlinearSensor, WithInput
from estimation.random_parts import RandomPlant, RandomSensor
from estimation.shapes import Varying, as_array, describe
from launch.inputs.matrices import read_named, split_reference
from launch.system import user_code
from launch.system.config import PlantConfig, RunConfig, given_keys
from launch.system.files import ScenarioFiles
from netem.errors import InputError, located

MOST_STATES = 2000

_FUNCTIONS = ("f", "g", "f_jacobian", "g_jacobian")  # of the state and the step
_VARYING = ("A", "B", "Q", "u", "C", "D", "R", "R_density")  # These may be functions of the step.
_SQUARE = ("A", "Q", "P0", "R", "R_density", "weights")
_NOT_OF_THE_MODEL = ("id", "clock", "duty")  # keys of a sensor
_RANDOM = {"A_noise", "w", "gain", "C_noise", "v"}


class _FunctionError(ModelError):
    """A user's function failed. The message starts with the key that names the function."""


@contextmanager
def located_model_errors(place: str, joint: str = ".") -> Iterator[None]:
    """Turn a ModelError into an InputError whose message starts with `place` and `joint`."""
    try:
        yield
    except _FunctionError as error:
        raise InputError(str(error)) from None
    except ModelError as error:
        raise InputError(f"{place}{joint}{error}") from None


def build_model(config: RunConfig, files: ScenarioFiles) -> Model:
    """The plant and the sensors. Raises InputError, which names the key that is wrong."""
    with located_model_errors(files.place("plant")):
        values = _load_values(given_keys(config.plant), "plant", files, config.plant)
        acts_on_sensors = any(_reads_input(config, i, files) for i in range(len(config.sensors)))
        plant = _plant(values, config.period, files, acts_on_sensors)
    files.notes += [f"{files.place('plant')}.{note}" for note in plant.notes]
    sensors = {}
    feedthrough = {}
    for index, sensor in enumerate(config.sensors):
        key = f"sensors[{index}]"
        table = {name: v for name, v in given_keys(sensor).items() if name not in _NOT_OF_THE_MODEL}
        with located_model_errors(files.place(key)):
            values = _load_values(table, key, files, config.plant)
            if "D" in values:
                feedthrough[sensor.id] = values.pop("D")
            sensors[sensor.id] = _sensor(values, plant, config.period)
        files.notes += [f"{files.place(key)}.{note}" for note in sensors[sensor.id].notes]
    correlations = {}
    for index, correlation in enumerate(config.correlations):
        first, second = correlation.between
        values = _load_values({"R": correlation.R}, f"correlations[{index}]", files)
        if callable(values["R"]):
            place = files.place(f"correlations[{index}].R")
            raise InputError(f"{place} cannot change with the step. Give a matrix.")
        correlations[first, second] = values["R"]
    with located_model_errors(files.place(""), ""):
        return Model(plant, sensors, correlations, feedthrough=feedthrough)


def weights_rule(config: RunConfig, files: ScenarioFiles) -> Any:
    """The name of a rule for the consensus weights, or their matrix."""
    rule = config.network.weights or "metropolis"
    if isinstance(rule, str) and "." not in rule:
        return rule
    return _load_values({"weights": rule}, "network", files)["weights"]


def _reads_input(config: RunConfig, index: int, files: ScenarioFiles) -> bool:
    """Whether the reading of sensor number `index` depends directly on the plant's input."""
    sensor = config.sensors[index]
    if sensor.D is not None or sensor.g is None:
        return sensor.D is not None
    key = f"sensors[{index}].g"
    with located(files.place(key)):
        return _takes_input(sensor.g, key, files, sensor.args or {}, config.plant)


def _takes_input(
    reference: str, key: str, files: ScenarioFiles, keywords: Mapping[str, Any], plant: PlantConfig
) -> bool:
    """Whether the function that `reference` names is to be given the plant's input."""
    parameter = user_code.input_parameter(files, key, reference)
    if parameter is None or "u" in keywords:
        return False
    if parameter.default is not parameter.empty:
        # Where B already says how the input acts, a u with a default is a setting of the user's.
        return plant.u is not None and plant.B is None
    if plant.u is None:
        note = (
            f"{reference} has an argument u, but the plant has no input, so u gets the step. "
            "Add plant.u, or rename the argument to k."
        )
        if note not in files.notes:
            files.notes.append(note)
        return False
    return True


def _load_values(
    table: dict[str, Any], key: str, files: ScenarioFiles, plant: PlantConfig | None = None
) -> dict[str, Any]:
    """Drop the table's unset keys, and load the matrices and functions that it names."""
    values = {name: value for name, value in table.items() if value is not None}
    keywords = {name: _argument(name, value) for name, value in values.pop("args", {}).items()}
    for name, value in values.items():
        if isinstance(value, str) and name != "kind":
            dotted = f"{key}.{name}"
            with located(files.place(dotted)):
                if plant and name in _FUNCTIONS:
                    takes_input = _takes_input(value, dotted, files, keywords, plant)
                    function = user_code.function(
                        files, dotted, value, given=2, keywords=keywords, with_input=takes_input
                    )
                    function = _located_function(function, files.place(dotted))
                    values[name] = WithInput(function) if takes_input else function
                else:
                    values[name] = _load_reference(value, dotted, files, keywords)
    return values


def _argument(name: str, value: Any) -> Any:
    """One of the `args` of a user's function, which gets a list as an array."""
    try:
        return np.array(value) if isinstance(value, list) else value
    except ValueError:
        raise ModelError(f"args.{name} has rows of different lengths. Make them equal.") from None


def _load_reference(
    reference: str, key: str, files: ScenarioFiles, keywords: dict[str, Any]
) -> Any:
    """Load the matrix or the function that `reference` names under the dotted `key`."""
    name = key.rpartition(".")[2]
    if not user_code.REFERENCE.fullmatch(reference):
        file, variable = split_reference(reference)
        data = files.read(key, file)
        with located(file):
            matrix = read_named(data, file, variable or name, name in _SQUARE, files.notes)
        if matrix.ndim == 3 and file.lower().endswith(".mat") and len(matrix) == matrix.shape[1]:
            files.notes.append(
                f"{files.place(key)} is {describe(matrix)}, and its first index is taken as the "
                f"step. If the last is meant, save permute({variable or name}, [3 1 2])."
            )
        return matrix
    found = user_code.load(files, key, reference)
    if not callable(found):
        return found
    if name not in _VARYING:
        raise InputError(f"{reference} is a function, and {name} is constant. Give a matrix.")
    function = user_code.function(files, key, reference, given=1, keywords=keywords)
    return _located_function(function, files.place(key))


def _located_function(function: Callable[..., Any], place: str) -> Callable[..., Any]:
    """Wrap a user's `function`, so that the message of its failure starts with `place`."""

    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except ModelError as error:
            raise _FunctionError(f"{place}: {error}") from error.__cause__

    return call


def _refuse_random_parts(table: dict[str, Any], function: str) -> None:
    """Refuse random parts in a table that has the nonlinear `function`."""
    random_keys = sorted(_RANDOM & table.keys())
    if random_keys:
        raise ModelError(
            f"{random_keys[0]} is for a linear model, and {function} is given. Keep one."
        )


def _plant(
    table: dict[str, Any], period: float, files: ScenarioFiles, acts_on_sensors: bool
) -> Plant:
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
    if acts_on_sensors:
        table["inputs"] = count_inputs(table.get("u"))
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
        table["R"] = _per_step(table.pop("R_density"), period)
    if "g" in table:
        _refuse_random_parts(table, "g")
        return NonlinearSensor(plant, **table)
    if _RANDOM & table.keys():
        return RandomSensor(**table)
    return Sensor(**table)


def _per_step(density: Varying, period: float) -> Varying:
    """The covariance of a reading, from the spectral density of its noise."""
    if callable(density):
        return lambda step: as_array(f"R_density({step})", density(step)) / period
    return as_array("R_density", density) / period


def _require_one(table: dict[str, Any], usual: str, *others: str) -> None:
    given = [key for key in (usual, *others) if key in table]
    if not given:
        raise ModelError(f'{usual} is missing. Add it; "launch init" writes an example.')
    if len(given) > 1:
        raise ModelError(f"{given[1]} takes the place of {given[0]}. Keep one.")
    for key in others:
        if f"{key}_jacobian" in table and key not in table:
            raise ModelError(f"{key}_jacobian goes with {key}. Add that, or remove it.")
