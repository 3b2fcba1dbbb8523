"""From a topology, edges or arcs to the one list of directed links between sensors."""

from collections.abc import Callable
from itertools import islice
from typing import Any

from estimation.setting import BASE
from launch.scenario.schema import MOST_LINKS
from launch.scenario.topologies import TOPOLOGIES
from netem.errors import InputError, suggest

Place = Callable[[str], str]


def name_sensors(sensors: list[dict[str, Any]], place: Place) -> list[str]:
    """Give each sensor without an id its number, and see that all ids can be told apart."""
    names: dict[str, int] = {}
    for index, sensor in enumerate(sensors):
        name = sensor["id"] = sensor["id"] or str(index)
        if name == BASE or name in names:
            holder = "the base station" if name == BASE else f"sensors[{names[name]}]"
            raise InputError(
                f'{place(f"sensors[{index}].id")} is "{name}", which is taken by {holder}. '
                "Choose another."
            )
        names[name] = index
    return list(names)


def spell_out(network: dict[str, Any], names: list[str], seed: int, place: Place) -> None:
    """Leave `network` with arcs alone, and with its topology only if that is "tree"."""
    topology = network.pop("topology")
    listed = {key: pairs for key in ("edges", "arcs") if (pairs := network.pop(key)) is not None}
    if listed and topology not in (None, "tree"):
        raise InputError(f"{place('network')} has both a topology and {min(listed)}. Keep one.")
    for key, pairs in listed.items():
        _check_pairs(pairs, names, lambda index, key=key: place(f"network.{key}[{index}]"))
    if not listed:
        edges = islice(TOPOLOGIES[topology or "ring"](len(names), seed), MOST_LINKS)
        listed["edges"] = [(names[i], names[j]) for i, j in edges]
    both_ways = [arc for a, b in listed.get("edges", []) for arc in ((a, b), (b, a))]
    arcs = dict.fromkeys([*both_ways, *map(tuple, listed.get("arcs", []))])
    if len(arcs) > MOST_LINKS:
        raise InputError(
            f"{place('network')} has over {MOST_LINKS} directed links, which is the limit. "
            "Use fewer sensors or a sparser topology."
        )
    network["arcs"] = [list(arc) for arc in arcs]
    if topology == "tree":
        network["topology"] = topology
    _check_overrides(network["overrides"], names, place)


def _check_pairs(pairs: list[list[str]], names: list[str], place: Callable[..., str]) -> None:
    known = set(names)
    for index, (a, b) in enumerate(pairs):
        for name in {a, b} - known:
            remedy = "Uplinks need no listing." if name == BASE else suggest(name, names)
            raise InputError(f'{place(index)}: "{name}" is not a sensor. {remedy}')
        if a == b:
            raise InputError(f'{place(index)} joins "{a}" to itself. Remove it.')


def _check_overrides(overrides: list[dict[str, str]], names: list[str], place: Place) -> None:
    known, seen = {*names, BASE}, set()
    for index, override in enumerate(overrides):
        where, ends = place(f"network.overrides[{index}]"), (override["from"], override["to"])
        for name in set(ends) - known:
            raise InputError(f'{where}: "{name}" is not a sensor. {suggest(name, [*names, BASE])}')
        if ends in seen:
            raise InputError(f'{where}: "{ends[0]}" to "{ends[1]}" is overridden twice. Keep one.')
        seen.add(ends)
