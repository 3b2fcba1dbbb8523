"""What a scenario is allowed to do, but will not estimate well."""

from collections.abc import Iterator
from difflib import get_close_matches

from estimation.analysis import undetectable_modes
from estimation.traits import NOT_LINEAR, Trait
from launch.scenario.precision import precision_warnings
from launch.system.builder import SystemBuilder
from netem.errors import listed
from netem.link import Link
from netem.packet import MILLISECOND
from nodes import Algorithm

_TRIAL_PACKETS = 200


def scenario_warnings(builder: SystemBuilder) -> list[str]:
    """Warn about what will spoil the estimates of the scenario in `builder`."""
    checks = _undetectable, _split, _too_slow, _too_late, _misspelt, precision_warnings
    return [warning for check in checks for warning in check(builder)]


def _undetectable(builder: SystemBuilder) -> Iterator[str]:
    changing = builder.model.traits & (Trait.VARYING | NOT_LINEAR)
    modes = [] if changing else undetectable_modes(builder.model)
    if modes:
        named = (
            f"eigenvalue {mode.eigenvalue if mode.eigenvalue.imag else mode.eigenvalue.real:g} "
            f"(mostly {listed(f'x{state}' for state in mode.states)})"
            for mode in modes
        )
        yield (
            f"The plant is not detectable: no sensor sees its mode of {listed(named)}, which does "
            "not decay, so no estimator's error there will either. Add a sensor that sees it."
        )


def _split(builder: SystemBuilder) -> Iterator[str]:
    if all(spec.label == "local" for spec in builder.specs["nodes"]):
        return
    parts = builder.setting.graph.parts()
    if len(parts) > 1:
        yield (
            "The network is split into parts that cannot all reach one another: "
            f"{listed(f'[{listed(part)}]' for part in parts)}. Add links between them: "
            "until then no consensus is the true average."
        )


def _too_slow(builder: SystemBuilder) -> Iterator[str]:
    """Packets that are delivered after their slot look fine in the accounts, and are of no use."""
    need_timely = [spec.label for spec in builder.specs["nodes"] if spec.kind.needs_timely]
    arcs = builder.setting.graph.arcs
    slot = builder.config.period_ns // builder.config.network.rounds
    if not (need_timely and arcs):
        return
    links = [Link(builder.links[arc], 0, *arc) for arc in arcs[:: 1 + len(arcs) // 10]]
    size = builder.packet_size("nodes")
    trials = (link.carry(k * slot, size, 0)[0] for link in links for k in range(_TRIAL_PACKETS))
    late = [packet.delay >= slot for packet in trials if not packet.lost]
    if 2 * sum(late) > len(late):
        yield (
            f"About {sum(late) / len(late):.0%} of packets between sensors take longer than a slot "
            f"({slot / MILLISECOND:.3g} ms), and for {listed(need_timely)} those count as lost. "
            "Lower --rounds or the delay, or raise --period."
        )


def _too_late(builder: SystemBuilder) -> Iterator[str]:
    faults = builder.fault_schedule().faults
    steps = builder.config.steps
    late = [f'"{fault.step}: {fault}"' for fault in faults if 0 < steps <= fault.step]
    if late:
        yield f"The last step is {steps - 1}, which is before {listed(late)}. Raise --steps."


def _misspelt(builder: SystemBuilder) -> Iterator[str]:
    """An optional method whose name is misspelt would be ignored without any error."""
    for spec in builder.specs["nodes"]:
        own = vars(spec.kind).keys() - dir(Algorithm)
        for hook in ("send", "receive"):
            inherited = getattr(spec.kind, hook) is getattr(Algorithm, hook)
            near = get_close_matches(hook, own, n=1, cutoff=0.75)
            if inherited and near:
                yield f'{spec.label} has "{near[0]}" but no "{hook}". Rename it if that is meant.'
