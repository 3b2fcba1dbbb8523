"""From a topology, lists or files to the one list of directed links between sensors."""

from itertools import islice
from typing import Any

from estimation.graph import Graph, Tree
from estimation.setting import BASE
from launch.inputs import networks
from launch.scenario.schema import MOST_LINKS
from launch.scenario.sensor_ids import Place, check_overrides
from launch.scenario.topologies import TOPOLOGIES
from launch.system.files import ScenarioFiles
from netem.errors import InputError, listed, located, suggest
from netem.files import decode_noting

Arcs = dict[tuple[str, str], float]  # the probability of delivery, by sender and receiver

_LINK_KEYS = ("edges", "arcs", "positions", "k7")
_OPTION_OWNERS = {"range": "positions", "path_loss": "positions", "channel": "k7"}
USUAL_PATH_LOSS = 3.0


def expand_network(
    network: dict[str, Any], names: list[str], seed: int, files: ScenarioFiles
) -> None:
    """Replace the topology, lists and files of a [network] table by one list of arcs.

    Args:
        network: The table, which is changed in place. It keeps its topology if that is "tree".
        names: The ids of the sensors.
        seed: Places the sensors of a random topology.
        files: The files that the table names.
    """
    place = files.place
    topology = network.pop("topology")
    removed = {key: network.pop(key) for key in (*_LINK_KEYS, *_OPTION_OWNERS)}
    given = {key: value for key, value in removed.items() if value is not None}
    keys = [key for key in _LINK_KEYS if key in given]
    if keys and topology not in (None, "tree"):
        raise InputError(f"{place('network')} has both a topology and {keys[0]}. Keep one.")
    for key, owner in _OPTION_OWNERS.items():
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
    network["arcs"] = [
        [*arc, delivery] if delivery < 1 else [*arc] for arc, delivery in arcs.items() if delivery
    ]
    if topology == "tree":
        network["topology"] = topology
    if network["rounds"] is None:
        hops = Tree(Graph(names, arcs), names[0]).height if topology == "tree" else 0
        network["rounds"] = hops + 1
    check_overrides(network["overrides"], names, place)


def _from_list(key: str, entries: list[Any], names: list[str], place: Place) -> Arcs:
    known = set(names)
    stated = {(sender, receiver) for sender, receiver, *_ in entries}
    arcs = {}
    for index, (sender, receiver, *delivery) in enumerate(entries):
        for name in (sender, receiver):
            if name not in known:
                where = place(f"network.{key}[{index}]")
                raise InputError(f'{where}: "{name}" is not a sensor. {_remedy(name, names)}')
        if sender == receiver:
            where = place(f"network.{key}[{index}]")
            raise InputError(f'{where} joins "{sender}" to itself. Remove it.')
        arcs[sender, receiver] = delivery[0] if delivery else 1.0
        if key == "edges" and (receiver, sender) not in stated:
            arcs[receiver, sender] = arcs[sender, receiver]
    return arcs


def _from_file(key: str, given: dict[str, Any], names: list[str], files: ScenarioFiles) -> Arcs:
    file = given[key]
    dotted = f"network.{key}"
    notes: list[str] = []
    with located(files.place(dotted)):
        if key == "positions" and "range" not in given:
            raise InputError("the radio's range is missing. Add it, in the positions' units.")
        data = files.read(dotted, file)
        with located(file):
            network_file = _read(key, decode_noting(data, notes), given, names)
    known = set(names)
    arcs = {
        ends: delivery
        for ends, delivery in network_file.arcs.items()
        if set(ends) <= known and delivery
    }
    if spare := [name for name in network_file.names if name not in known]:
        network_file.notes.append(f"These are not sensors, and are left out: {listed(spare)}.")
    one_way = sum((b, a) not in arcs for a, b in arcs)
    mean = sum(arcs.values()) / max(len(arcs), 1)
    about = f"{len(arcs):,} directed links, {one_way:,} with no way back; mean delivery {mean:.0%}."
    files.notes += [f"{file}: {note}" for note in (about, *notes, *network_file.notes)]
    return arcs


def _read(key: str, text: str, given: dict[str, Any], names: list[str]) -> networks.NetworkFile:
    if key in ("edges", "arcs"):
        network_file = networks.read_edges(text, directed=key == "arcs", sensors=names)
        for name in network_file.names:
            if name not in names:
                line = network_file.lines[name]
                remedy = _remedy(name, names)
                if line == min(network_file.lines.values()) and line < max(
                    network_file.lines.values()
                ):
                    remedy += " If this line is a header, make it from, to."
                raise InputError(f'line {line}: "{name}" is not a sensor. {remedy}')
        return network_file
    if key == "k7":
        network_file = networks.read_k7(text, given.get("channel"))
    else:
        notes: list[str] = []
        positions = networks.read_positions(text, given["range"], notes)
        used = {name: positions[name] for name in names if name in positions}
        path_loss = given.get("path_loss", USUAL_PATH_LOSS)
        network_file = networks.within_range(used, given["range"], path_loss)
        network_file.names = list(positions)
        network_file.notes = notes
        if len(used) > 1 and not network_file.arcs:
            notes.append(f"No two sensors are within {given['range']:g}. Check the range's unit.")
    if absent := [name for name in names if name not in network_file.names]:
        raise InputError(
            f"these sensors are not in it: {listed(absent)}. Add them, or give the sensors the "
            f"file's ids: {listed(network_file.names)}."
        )
    return network_file


def _remedy(name: str, names: list[str]) -> str:
    return "Uplinks need no listing." if name == BASE else suggest(name, names)
