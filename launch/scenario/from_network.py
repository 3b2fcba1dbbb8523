"""A preset's plant and sensors, on a network that is read from a file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from estimation.setting import BASE
from launch.inputs import networks
from launch.scenario.presets import preset_tables
from launch.scenario.resolve import RawScenario, Scenario, resolve
from launch.scenario.schema import MOST_SENSORS
from netem.errors import InputError, located
from netem.files import decode_text
from netem.spec import read_link_file


def from_network_file(
    path: Path, flags: Mapping[str, Any], plant: str | None, directed: bool
) -> Scenario:
    """Make a scenario with one sensor for each node of a network file.

    Args:
        path: A k7 trace, a file of positions if the flags have a range, or else an edge list,
            an adjacency matrix or GraphML.
        flags: Values that override the scenario.
        plant: The name of a preset's plant. The default is "tracking".
        directed: Whether each line of an edge list is a link in one direction only.
    """
    data = read_link_file(path)
    with located(str(path)):
        text = decode_text(data)
        if networks.is_k7(text):
            key = "k7"
            names = networks.read_k7(text, None).names
        elif flags.get("range") is not None:
            key = "positions"
            names = list(networks.read_positions(text, flags["range"]))
        else:
            key = "arcs" if directed else "edges"
            try:
                names = networks.read_edges(text, directed).names
            except InputError as error:
                # Positions fail as links in these ways only.
                if re.search("not a link|not links|out of range|to itself|unclear", str(error)):
                    raise InputError(f"{error} (For positions, add --range.)") from None
                raise
        if len(names) > MOST_SENSORS:
            raise InputError(f"there are {len(names)} nodes, over the limit of {MOST_SENSORS}.")
        if BASE in names:
            raise InputError(
                f'"{BASE}" is the base station, whose uplinks need no listing. '
                "Remove or rename that node."
            )
    # Real networks are dense, so the defaults are lighter than the ring's. The file has the loss.
    tables = preset_tables("none", len(names), plant or "tracking")
    for sensor, name in zip(tables["sensors"], names, strict=True):
        sensor["id"] = name
    tables["network"] = {
        key: str(path),
        "link": "delay 5ms 3ms",
        "uplink": tables["network"]["uplink"],
    }
    tables["estimators"]["base"] = ["kalman"]
    return resolve(RawScenario(tables, name=path.name.partition(".")[0], label="mesh"), flags)
