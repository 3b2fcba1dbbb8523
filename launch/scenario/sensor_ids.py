"""Naming the sensors, and checking the parts of a scenario that refer to them by id."""

from collections.abc import Callable
from typing import Any

from estimation.setting import BASE
from netem.errors import InputError, suggest

Place = Callable[[str], str]  # says where the user set a dotted key


def name_sensors(sensors: list[dict[str, Any]], place: Place) -> list[str]:
    """Give each sensor without an id its number. Return the ids, which must all differ."""
    indices: dict[str, int] = {}
    for index, sensor in enumerate(sensors):
        name = sensor.get("id") or str(index)
        sensor["id"] = name
        if name == BASE or name in indices:
            holder = "the base station" if name == BASE else f"sensors[{indices[name]}]"
            where = place(f"sensors[{index}].id")
            raise InputError(f'{where} is "{name}", which is taken by {holder}. Choose another.')
        indices[name] = index
    return list(indices)


def check_correlations(entries: list[dict[str, Any]], names: list[str], place: Place) -> None:
    """Check that each of the [[correlations]] is between its own pair of the sensors `names`."""
    seen = set()
    for index, entry in enumerate(entries):
        where = place(f"correlations[{index}].between")
        for name in entry["between"]:
            if name not in names:
                raise InputError(f'{where}: "{name}" is not a sensor. {suggest(name, names)}')
        pair = frozenset(entry["between"])
        if len(pair) < 2 or pair in seen:
            raise InputError(f"{where} should name two different sensors, and each pair once.")
        seen.add(pair)


def check_overrides(overrides: list[dict[str, str]], names: list[str], place: Place) -> None:
    """Check that each override joins two of `names` or the base station, and is given once."""
    known = {*names, BASE}
    seen = set()
    for index, override in enumerate(overrides):
        where = place(f"network.overrides[{index}]")
        ends = (override["from"], override["to"])
        for name in ends:
            if name not in known:
                remedy = suggest(name, [*names, BASE])
                raise InputError(f'{where}: "{name}" is not a sensor. {remedy}')
        if ends in seen:
            raise InputError(f'{where}: "{ends[0]}" to "{ends[1]}" is overridden twice. Keep one.')
        seen.add(ends)
