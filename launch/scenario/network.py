"""From a topology, lists or files to the one list of directed links between sensors."""

from collections.abc import Callable
from itertools import islice
from typing import Any

from estimation.graph import Graph, Tree
from estimation.setting import BASE
from launch.inputs import networks
from launch.scenario.schema import MOST_LINKS
from launch.scenario.topologies import TOPOLOGIES
from launch.system.files import ScenarioFiles
from netem.errors import InputError, listed, located, suggest
from netem.files import decode_noting

Place = Callable[[str], str]
Arcs = dict[tuple[str, str], float]  # each one's chance of delivering a packet

_LINK_KEYS = ("edges", "arcs", "positions", "k7")
_BELONGING = {"range": "positions", "path_loss": "positions", "channel": "k7"}
USUAL_PATH_LOSS = 3.0


def name_sensors(sensors: list[dict[str, Any]], place: Place) -> list[str]:
    """Give each sensor without an id its number, and see that all ids can be told apart."""
    names: dict[str, int] = {}
    for index, sensor in enumerate(sensors):
        name = sensor["id"] = sensor.get("id") or str(index)
        if name == BASE or name in names:
            holder = "the base station" if name == BASE else f"sensors[{names[name]}]"
            raise InputError(
                f'{place(f"sensors[{index}].id")} is "{name}", which is taken by {holder}. '
                "Choose another."
            )
        names[name] = index
    return list(names)


def spell_out(network: dict[str, Any], names: list[str], seed: int, files: ScenarioFiles) -> None:
    """Leave `network` with arcs alone, and with its topology only if that is "tree"."""
    place, topology = files.place, network.pop("topology")
    given = {k: value for k in (*_LINK_KEYS, *_BELONGING) if (value := network.pop(k)) is not None}
    keys = [key for key in _LINK_KEYS if key in given]
    if keys and topology not in (None, "tree"):
        raise InputError(f"{place('network')} has both a topology and {keys[0]}. Keep one.")
    for key, owner in _BELONGING.items():
        if key in given and owner not in given:
            raise InputError(
                f"{place(f'network.{key}')} goes with {owner}. Add that, or remove it."
            )
    arcs: Arcs = {}
    for key in keys:
        if isinstance(given[key], str):
            arcs |= _from_file(key, given, names, files)
        else:
            arcs |= _from_list(key, given[key], names, place)
    if not keys:
        edges = islice(TOPOLOGIES[topology or "ring"](len(names), seed), MOST_LINKS)
        arcs = _from_list("edges", [(names[i], names[j]) for i, j in edges], names, place)
    if len(arcs) > MOST_LINKS:
        raise InputError(
            f"{place('network')} has over {MOST_LINKS} directed links, which is the limit. "
            "Use fewer sensors or a sparser topology."
        )
    network["arcs"] = [[*arc, share][: 2 + (share < 1)] for arc, share in arcs.items() if share]
    if topology == "tree":
        network["topology"] = topology
    if network["rounds"] is None:
        hops = Tree(Graph(names, arcs), names[0]).height if topology == "tree" else 0
        network["rounds"] = hops + 1
    _check_overrides(network["overrides"], names, place)


def check_correlations(entries: list[dict[str, Any]], names: list[str], place: Place) -> None:
    seen = set()
    for index, entry in enumerate(entries):
        where, pair = place(f"correlations[{index}].between"), frozenset(entry["between"])
        for name in pair - set(names):
            raise InputError(f'{where}: "{name}" is not a sensor. {suggest(name, names)}')
        if len(pair) < 2 or pair in seen:
            raise InputError(f"{where} should name two different sensors, and each pair once.")
        seen.add(pair)


def _from_list(key: str, entries: list[Any], names: list[str], place: Place) -> Arcs:
    known, arcs = set(names), {}
    stated = {(a, b) for a, b, *_ in entries}
    for index, (a, b, *share) in enumerate(entries):
        for name in {a, b} - known:
            where = place(f"network.{key}[{index}]")
            raise InputError(f'{where}: "{name}" is not a sensor. {_remedy(name, names)}')
        if a == b:
            raise InputError(
                f'{place(f"network.{key}[{index}]")} joins "{a}" to itself. Remove it.'
            )
        arcs[a, b] = share[0] if share else 1.0
        if key == "edges" and (b, a) not in stated:
            arcs[b, a] = arcs[a, b]
    return arcs


def _from_file(key: str, given: dict[str, Any], names: list[str], files: ScenarioFiles) -> Arcs:
    file, dotted = given[key], f"network.{key}"
    notes: list[str] = []
    with located(files.place(dotted)):
        if key == "positions" and "range" not in given:
            raise InputError("the radio's range is missing. Add it, in the positions' units.")
        data = files.read(dotted, file)
        with located(file):
            mesh = _read(key, decode_noting(data, notes), given, names)
    known = set(names)
    arcs = {ends: share for ends, share in mesh.arcs.items() if set(ends) <= known and share}
    if spare := [name for name in mesh.names if name not in known]:
        mesh.notes.append(f"These are not sensors, and are left out: {listed(spare)}.")
    one_way = sum((b, a) not in arcs for a, b in arcs)
    mean = sum(arcs.values()) / max(len(arcs), 1)
    about = f"{len(arcs):,} directed links, {one_way:,} with no way back; mean delivery {mean:.0%}."
    files.notes += [f"{file}: {note}" for note in (about, *notes, *mesh.notes)]
    return arcs


def _read(key: str, text: str, given: dict[str, Any], names: list[str]) -> networks.NetworkFile:
    if key in ("edges", "arcs"):
        mesh = networks.read_edges(text, directed=key == "arcs")
        for name in (name for name in mesh.names if name not in names):
            remedy = _remedy(name, names)
            raise InputError(f'line {mesh.lines[name]}: "{name}" is not a sensor. {remedy}')
        return mesh
    if key == "k7":
        mesh = networks.read_k7(text, given.get("channel"))
    else:
        places = networks.read_positions(text)
        used = {name: places[name] for name in names if name in places}
        path_loss = given.get("path_loss", USUAL_PATH_LOSS)
        mesh = networks.within_range(used, given["range"], path_loss)
        mesh.names = list(places)
    if absent := [name for name in names if name not in mesh.names]:
        raise InputError(
            f"these sensors are not in it: {listed(absent)}. Add them, or give the sensors the "
            f"file's ids: {listed(mesh.names)}."
        )
    return mesh


def _remedy(name: str, names: list[str]) -> str:
    return "Uplinks need no listing." if name == BASE else suggest(name, names)


def _check_overrides(overrides: list[dict[str, str]], names: list[str], place: Place) -> None:
    known, seen = {*names, BASE}, set()
    for index, override in enumerate(overrides):
        where, ends = place(f"network.overrides[{index}]"), (override["from"], override["to"])
        for name in set(ends) - known:
            raise InputError(f'{where}: "{name}" is not a sensor. {suggest(name, [*names, BASE])}')
        if ends in seen:
            raise InputError(f'{where}: "{ends[0]}" to "{ends[1]}" is overridden twice. Keep one.')
        seen.add(ends)
