"""Turning the times and matrices that a scenario gives as text into numbers.

This happens before the tables are checked, so anything of an unexpected type is left as it is.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from launch.inputs.durations import parse_seconds
from launch.inputs.matlab_text import read_matlab_text
from launch.scenario.sensor_ids import Place
from launch.system.config import Tables
from netem.errors import located

# In these dotted keys, a part that holds a list of tables stands for each of those tables.
_TIMES = ("period", "sensors.clock.offset", "sensors.clock.jitter")
_MATRICES = (
    *(f"plant.{name}" for name in ("A", "Q", "P0", "B", "u", "G", "A_noise", "w.now", "w.next")),
    *(f"sensors.{name}" for name in ("C", "D", "R", "R_density", "C_noise", "v.previous", "v.now")),
    "plant.u.values",
    "correlations.R",
    "network.weights",
)
_VECTORS = (
    *(f"plant.u.{name}" for name in ("value", "frequency", "amplitude", "phase", "offset")),
    *(f"plant.u.{name}" for name in ("at", "before", "after")),
    *(f"sensors.gain.{name}" for name in ("values", "probabilities", "uniform")),
    "plant.x0",
)


def read_spellings(tables: Tables, place: Place) -> None:
    """Replace text such as "100ms" and "[1 0.1; 0 1]" in `tables` by numbers.

    Args:
        tables: The tables of a scenario, which are changed in place.
        place: Says where the user set a dotted key.
    """
    for table, name, key in _texts(tables, _TIMES):
        with located(place(key)):
            table[name] = parse_seconds(table[name])
    for table, name, key in _texts(tables, ["plant.u.at"]):
        if "." not in table[name].lstrip("-+.0123456789") and table[name][-1:].isalpha():
            with located(place(key)):
                table[name] = parse_seconds(table[name])
    for keys in (_MATRICES, _VECTORS):
        for table, name, key in _texts(tables, keys):
            with located(place(key)):
                matrix = read_matlab_text(table[name])
            if matrix is None:
                continue
            is_vector = keys is _VECTORS and 1 in matrix.shape
            if key == "plant.u":
                is_vector = matrix.shape == (_inputs(table.get("B")), 1)
            table[name] = (matrix.ravel() if is_vector else matrix).tolist()


def _inputs(B: Any) -> int | None:
    """The number of columns of B, if it is written out."""
    return len(B[0]) if isinstance(B, list) and B and isinstance(B[0], list) else None


def _texts(tables: Tables, keys: Iterable[str]) -> Iterator[tuple[Tables, str, str]]:
    """Yield the table, the name and the full key of each of the dotted `keys` that holds text."""
    for key in keys:
        yield from _texts_under(tables, key.split("."), "")


def _texts_under(table: Any, path: list[str], prefix: str) -> Iterator[tuple[Tables, str, str]]:
    if not isinstance(table, dict):
        return
    name, *rest = path
    value = table.get(name)
    if not rest:
        if isinstance(value, str):
            yield table, name, prefix + name
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _texts_under(item, rest, f"{prefix}{name}[{index}].")
    else:
        yield from _texts_under(value, rest, f"{prefix}{name}.")
