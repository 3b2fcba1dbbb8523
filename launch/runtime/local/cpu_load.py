"""What a real-time run asks of the processor, and what to change when that is too much."""

import os

from launch.system.builder import SystemBuilder
from launch.system.config import SLOWEST_SPEED
from launch.system.names import location_of
from launch.system.sizes import filter_sizes
from netem.packet import SECOND

# Seconds, from the fastest that the machine of docs/speed.md did. A foreseen overload is then
# nearly sure, and one that is not foreseen shows in the run's first seconds.
_SLOT = 2e-4  # for a sensor to wake, send and receive
_DELIVERY = 3e-5
_ENTRY = 1e-8  # times n², to handle a matrix
_PRODUCT = 3e-10  # times n³, to filter with it
_LIGHT = 0.125  # of the cores, by those costs: a run that an idle machine should keep up with


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def foreseen_overload(builder: SystemBuilder, speed: float) -> str | None:
    """A warning if a real-time run at `speed` needs more cores than there are, or else None."""
    needed = speed * sum(_costs(builder).values()) / (builder.config.period_ns / SECOND)
    if builder.config.clock != "realtime" or needed <= cores():
        return None
    return (
        f"This run needs some {needed:.0f} cores to keep time, and there are {cores()}. "
        f"{overload_advice(builder, needed / cores(), speed)}"
    )


def overload_advice(builder: SystemBuilder, overload: float, speed: float) -> str:
    """Advice for a run at `speed`, for which the machine is at least `overload` times too slow."""
    costs = _costs(builder)
    heaviest = max(costs, key=costs.__getitem__)
    count = len(builder.config.names)
    n = builder.model.plant.states
    rounds = builder.config.network.rounds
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
    light = speed * sum(costs.values()) < _LIGHT * cores() * builder.config.period_ns / SECOND
    rounded_period = float(f"{period:.1g}")
    slower = max(float(f"{speed / (4 * overload):.1g}"), SLOWEST_SPEED)
    options = f"--speed {slower:g}, {flags}, {fewer}--period {rounded_period:g} or --clock lockstep"
    advice = f"Heaviest is {what}. Try {options}."
    if light:
        return f"The run is light, so see first whether the machine is busy. {advice}"
    return advice


def _costs(builder: SystemBuilder) -> dict[str, float]:
    """The processor time that one step takes, in seconds, by what it is spent on."""
    costs = {"nodes": 0.0, "base": 0.0}
    rounds = builder.config.network.rounds if builder.specs["nodes"] else 0
    costs["slots"] = len(builder.config.names) * builder.config.network.rounds * _SLOT
    costs["links"] = len(builder.setting.graph.arcs) * rounds * _DELIVERY
    for name in builder.config.participants:
        matrices = 1 + rounds * len(builder.setting.graph.senders.get(name, ()))
        for n in filter_sizes(builder, name):
            costs[location_of(name)] += _PRODUCT * n**3 + _ENTRY * n**2 * matrices
    return costs
