"""What a real-time run asks of the processor, and what to change when that is too much."""

import os

from estimation.setting import BASE
from launch.system.builder import SystemBuilder
from launch.system.sizes import filter_sizes
from netem.packet import SECOND

# Seconds, from the fastest that the machine of docs/speed.md did. A foreseen overload is then
# nearly sure, and one that is not foreseen shows in the run's first seconds.
_SLOT = 2e-4  # for a sensor to wake, send and receive
_DELIVERY = 3e-5
_ENTRY, _PRODUCT = 1e-8, 3e-10  # to handle a matrix, by n², and to filter with it, by n³
_LIGHT = 0.125  # of the cores, by those costs: a run that an idle machine should keep up with


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def foreseen_overload(builder: SystemBuilder) -> str | None:
    needed = sum(_costs(builder).values()) / (builder.config.period_ns / SECOND)
    if builder.config.clock != "realtime" or needed <= cores():
        return None
    return (
        f"This run needs some {needed:.0f} cores to keep time, and there are {cores()}. "
        f"{remedy(builder, needed / cores())}"
    )


def remedy(builder: SystemBuilder, overload: float) -> str:
    """`overload` is how many times too slow the machine is, at the least."""
    costs = _costs(builder)
    heaviest = max(costs, key=costs.__getitem__)
    count, n, rounds = (
        len(builder.config.names),
        builder.model.plant.states,
        builder.config.network.rounds,
    )
    what, flags = {
        "slots": (f"waking {count} sensors for {count * rounds:,} slots a step", "fewer --nodes"),
        "links": (f"carrying packets on {len(builder.links):,} links", "a sparser network"),
        "nodes": (
            f"a filter of {n} states on each of {count} sensors",
            "--algorithm reduced-order --base none, --plant tracking",
        ),
        "base": (f"the base station's filters of {n} states", "--base none, --plant tracking"),
    }[heaviest]
    period = 4 * overload * builder.config.period_ns / SECOND
    fewer = "--rounds 1, " if rounds > 1 and heaviest != "base" else ""
    light = sum(costs.values()) < _LIGHT * cores() * builder.config.period_ns / SECOND
    return ("The run is light, so see first whether the machine is busy. " if light else "") + (
        f"Heaviest is {what}. Try {flags}, {fewer}--period {float(f'{period:.1g}'):g} or --clock "
        f"lockstep."
    )


def _costs(builder: SystemBuilder) -> dict[str, float]:
    """The seconds of processor that a step takes, by what they go on."""
    costs = {"nodes": 0.0, "base": 0.0}
    rounds = builder.config.network.rounds if builder.specs["nodes"] else 0
    costs["slots"] = len(builder.config.names) * builder.config.network.rounds * _SLOT
    costs["links"] = len(builder.setting.graph.arcs) * rounds * _DELIVERY
    for name in builder.config.participants:
        heard = 1 + rounds * len(builder.setting.graph.senders.get(name, ()))
        for n in filter_sizes(builder, name):
            costs["base" if name == BASE else "nodes"] += _PRODUCT * n**3 + _ENTRY * n**2 * heard
    return costs
