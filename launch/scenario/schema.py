"""The keys of a scenario, their defaults and their limits. Matrices are checked by the model."""

import inspect
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from estimation.inputs import INPUTS
from launch.scenario.topologies import TOPOLOGIES
from launch.system.config import FASTEST_SPEED, SLOWEST_SPEED, Clock
from netem.errors import InputError, suggest

MOST_SENSORS = 2000
MOST_LINKS = 50_000

_MOST_ERRORS = 5


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _numbers_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _one_or_more(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _printable(text: str) -> str:
    if not (text.strip() and text.isprintable() and len(text) <= 100):
        raise ValueError("should be 1 to 100 printable characters")
    return text


def _is_probability(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value <= 1


def _links(value: object) -> object:
    """A file's name, or a list of [from, to] and [from, to, probability of delivery]."""
    if isinstance(value, str):
        return value
    if not isinstance(value, list):
        raise ValueError('should be a file\'s name, or a list such as [["a", "b"], ["b", "c"]]')
    links = []
    for index, entry in enumerate(value):
        match entry:
            case [str() | int() as sender, str() | int() as receiver]:
                links.append([str(sender), str(receiver)])
            case [str() | int() as sender, str() | int() as receiver, p] if _is_probability(p):
                links.append([str(sender), str(receiver), p])
            case _:
                raise ValueError(
                    f"has {entry!r:.60} at [{index}]. Give two ids, then perhaps a probability of "
                    'delivery from 0 to 1: ["a", "b", 0.9]'
                )
    return links


def _storable(value: object) -> object:
    """A record keeps its scenario as JSON, which has no dates or other objects."""
    try:
        json.dumps(value)
    except TypeError:
        raise ValueError("may hold only numbers, text, lists and tables") from None
    return value


def _inline_chain(value: object) -> object:
    if isinstance(value, dict):
        if list(value) != ["chain"] or not isinstance(value["chain"], list):
            raise ValueError("should be a spec in quotation marks, or { chain = [[…], […]] }")
        return f"chain {value['chain']}"
    return value


def _speed(value: Any) -> object:
    """A number, or "auto". The command line gives the number as text."""
    if value is None or value == "auto":
        return value
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and SLOWEST_SPEED <= float(value) <= FASTEST_SPEED:
            return float(value)
    raise ValueError(
        f'should be "auto" or a number from {SLOWEST_SPEED:g} to {FASTEST_SPEED:g}, such as 0.5 '
        f"for half of real time, not {value!r:.40}"
    )


def _one_of(choices: Mapping[str, object] | tuple[str, ...]) -> AfterValidator:
    def check(word: str) -> str:
        if word not in choices:
            raise ValueError(f'cannot be "{word}". {suggest(word, choices)}')
        return word

    return AfterValidator(check)


Whole = Annotated[int, BeforeValidator(_whole)]
Id = Annotated[str, BeforeValidator(_numbers_as_text), AfterValidator(_printable)]
Links = Annotated[Any, AfterValidator(_links)]
Spec = Annotated[str, BeforeValidator(_inline_chain)]
Arguments = Annotated[dict[str, Any], AfterValidator(_storable)]
Names = Annotated[list[str], BeforeValidator(_one_or_more)]


class _StrictTable(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


def _input(value: object) -> object:
    """A table for u has a kind, and that kind's keys."""
    if not isinstance(value, dict):
        return value
    kind = value.get("kind")
    if not isinstance(kind, str) or kind not in INPUTS:
        raise ValueError(f"needs a kind. {suggest(str(kind), INPUTS)}")
    _period, *parameters = inspect.signature(INPUTS[kind]).parameters.values()
    names = [parameter.name for parameter in parameters]
    for key in value:
        if key != "kind" and key not in names:
            raise ValueError(f'has no key "{key}". {suggest(key, names)}')
    for parameter in parameters:
        if parameter.default is parameter.empty and parameter.name not in value:
            raise ValueError(f'is a {kind}, which needs "{parameter.name}". Add it')
    return value


def _keys(*keys: str) -> AfterValidator:
    def check(table: dict[str, Any] | None) -> object:
        for key in table or {}:
            if key not in keys:
                raise ValueError(f'has no key "{key}". {suggest(key, keys)}')
        return table

    return AfterValidator(check)


class PlantTable(_StrictTable):
    A: Any = None
    Q: Any = None
    x0: Any = None
    P0: Any = 1.0
    B: Any = None
    u: Annotated[Any, AfterValidator(_input)] = None
    G: Any = None
    A_noise: Any = None
    w: Annotated[dict[str, Any] | None, _keys("now", "next")] = None
    continuous: bool | None = None
    f: str | None = None
    f_jacobian: str | None = None
    args: Arguments | None = None


class CorrelationTable(_StrictTable):
    between: Annotated[list[Id], Field(min_length=2, max_length=2)]
    R: Any


class ClockTable(_StrictTable):
    offset: Annotated[float, Field(ge=-86_400, le=86_400)] = 0.0
    drift: Annotated[float, Field(ge=-0.5, le=0.5)] = 0.0
    jitter: Annotated[float, Field(ge=0, le=86_400)] = 0.0


class DutyTable(_StrictTable):
    awake: Annotated[Whole, Field(ge=1, le=10**9)]
    asleep: Annotated[Whole, Field(ge=0, le=10**9)]
    phase: Annotated[Whole, Field(ge=0, le=10**9)] = 0


def _fault(value: object) -> object:
    """The short form, "50: kill 3", as a table."""
    if isinstance(value, str):
        step, colon, action = value.partition(":")
        if not (colon and step.strip().isdecimal()):
            raise ValueError(
                f'should be a step, a colon and a fault, as in "50: kill 3", not "{value}"'
            )
        return {"step": int(step), "do": action.strip()}
    return value


class FaultTable(_StrictTable):
    step: Annotated[Whole, Field(ge=0, le=10**9)]
    do: str


class SensorTable(_StrictTable):
    id: Id | None = None
    C: Any = None
    D: Any = None
    R: Any = None
    R_density: Any = None
    gain: Annotated[dict[str, Any] | None, _keys("values", "probabilities", "uniform")] = None
    C_noise: Any = None
    v: Annotated[dict[str, Any] | None, _keys("previous", "now")] = None
    g: str | None = None
    g_jacobian: str | None = None
    args: Arguments | None = None
    clock: ClockTable | None = None
    duty: DutyTable | None = None
    every: Annotated[Whole, Field(ge=1, lt=2**63)] = 1
    start: Annotated[Whole, Field(ge=0, lt=2**63)] = 0


class OverrideTable(_StrictTable):
    sender: Id = Field(alias="from")
    to: Id
    link: Spec


class NetworkTable(_StrictTable):
    topology: Annotated[str, _one_of(TOPOLOGIES)] | None = None
    edges: Links = None
    arcs: Links = None
    positions: str | None = None
    range: Annotated[float, Field(gt=0)] | None = None
    path_loss: Annotated[float, Field(gt=0, le=100)] | None = None
    k7: str | None = None
    channel: Whole | None = None
    rounds: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    link: Spec = "none"
    uplink: Spec = "none"
    weights: Any = None
    downlink: Spec | None = None
    overrides: list[OverrideTable] = []


class LogTable(_StrictTable):
    """Readings from a file, not from a simulation. The keys are the flags of `launch data`."""

    file: str
    first_step: Annotated[Whole, Field(ge=0)] = 0
    time: Id | None = None
    sensor: Id | None = None
    value: Annotated[str, BeforeValidator(_numbers_as_text)] | None = None
    interval: Id | None = None
    missing: Names | None = None
    date_order: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: Id | None = None
    where: Names | None = None


class EstimatorsTable(_StrictTable):
    nodes: Names = []
    base: Names = []


class ScenarioFile(_StrictTable):
    steps: Annotated[Whole, Field(ge=0, le=10**9)] = 200
    period: Annotated[float, Field(ge=1e-6, le=86_400)] = 0.1
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    clock: Annotated[str, _one_of(get_args(Clock))] = "realtime"
    speed: Annotated[Any, AfterValidator(_speed)] = None
    bound: bool = False
    strict: bool = False
    proxies: Annotated[Whole, Field(ge=1, le=64)] = 1
    plant: PlantTable
    sensors: Annotated[list[SensorTable], Field(min_length=1, max_length=MOST_SENSORS)]
    faults: Annotated[
        list[Annotated[FaultTable, BeforeValidator(_fault)]], Field(max_length=100_000)
    ] = []
    log: LogTable | None = None
    correlations: list[CorrelationTable] = []
    network: NetworkTable = NetworkTable()
    estimators: EstimatorsTable


_TABLES: dict[str, type[_StrictTable]] = {
    "": ScenarioFile,
    "plant": PlantTable,
    "sensors": SensorTable,
    "correlations": CorrelationTable,
    "clock": ClockTable,
    "duty": DutyTable,
    "faults": FaultTable,
    "log": LogTable,
    "network": NetworkTable,
    "overrides": OverrideTable,
    "estimators": EstimatorsTable,
}
_EXPECTED = {
    "model_type": "should be a table, with its name in [brackets] above its keys",
    "list_type": "should be a list, in [brackets]",
    "string_type": "should be text, in quotation marks",
    "int_type": "should be a whole number",
    "bool_type": "should be true or false",
    "dict_type": "should be a table, as in {{ key = value }}",
    "float_type": "should be a number",
    "greater_than_equal": "should be at least {ge:g}",
    "greater_than": "should be over {gt:g}",
    "less_than_equal": "should be at most {le:g}",
    "less_than": "should be under {lt:g}",
    "too_short": "has {actual_length} entries, and needs at least {min_length}",
    "too_long": "has too many entries: the limit is {max_length}",
}


def validate(tables: Mapping[str, Any], place: Callable[[str], str]) -> dict[str, Any]:
    """The tables with defaults filled in. `place` says where the user set a dotted key."""
    try:
        document = ScenarioFile.model_validate(tables).model_dump(by_alias=True)
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the better thing to hear.
        errors = [error for error in failure.errors() if error["type"] == "extra_forbidden"]
        lines = [_explain(error, place) for error in errors or failure.errors()]
        raise InputError("\n".join(lines[:_MOST_ERRORS])) from None
    for table in (document["plant"], *document["sensors"]):
        for key in [key for key, value in table.items() if value is None]:
            del table[key]
    return document


def _explain(error: ErrorDetails, place: Callable[[str], str]) -> str:
    path = error["loc"]
    kind = error["type"]
    value = error["input"]
    dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    where = place(dotted[1:])
    if kind == "extra_forbidden":
        parents = ["", *(part for part in path[:-1] if isinstance(part, str))]
        return f"{where} is not a key. {_remedy_for_key(str(path[-1]), parents[-1])}"
    if kind == "missing":
        return f'{where} is missing. Add it; "launch init" writes an example.'
    if kind == "value_error":
        return f"{where} {str(error['ctx']['error']).rstrip('.')}.".replace("?.", "?")
    if kind == "list_type" and isinstance(value, dict):
        return f"{where} should be a list of tables. Head each one with [[double brackets]]."
    expected = error["msg"].removeprefix("Input ")
    if kind in _EXPECTED:
        expected = _EXPECTED[kind].format(**error.get("ctx", {}))
    shown = "" if isinstance(value, list | dict) else f", not {value!r:.40}"
    return f"{where} {expected}{shown}."


def _remedy_for_key(key: str, table: str) -> str:
    keys = {
        name: [field.alias or key for key, field in model.model_fields.items()]
        for name, model in _TABLES.items()
    }
    homes = [name for name, known in keys.items() if key in known]
    if homes and key.lower() not in map(str.lower, keys[table]):
        home = f"under [{homes[0]}]" if homes[0] else "at the top, before any table"
        return f"It belongs {home}."
    return suggest(key, keys[table])
