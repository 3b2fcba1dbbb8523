"""A rehearsal before step 0, so that a real-time run does not miss its first deadlines.

A forked process copies each page of memory when it first writes to it. The rehearsal touches the
pages that the real steps will need.
"""

from collections.abc import Iterable

import numpy as np

from launch.system.builder import SystemBuilder
from launch.system.sizes import feed_filter_sizes
from launch.system.stepper import Stepper
from netem.codec import decode, encode
from netem.wire import delivery_fields, read_delivery

_MOST_STATES = 50  # Rehearsing a larger filter would take too long.
_STEPS = 3


def warm_up(builder: SystemBuilder, name: str, sizes: Iterable[int]) -> None:
    """Take a copy of a participant through a few steps, in which it receives its own packets.

    Args:
        builder: The run's builder. A user's code is never run for this.
        name: The participant.
        sizes: The number of states in each of its estimators.
    """
    largest = max([*sizes, *feed_filter_sizes(builder)], default=0)
    if has_user_code(builder) or largest > _MOST_STATES:
        return
    stepper = Stepper(builder, builder.fault_schedule(()), name)
    sensor = builder.model.sensors.get(name)
    senders = builder.setting.graph.senders.get(name, ())
    while stepper.step < _STEPS:
        packets = stepper.send(np.zeros(sensor.outputs) if sensor else None)
        echoes = [(0, packet._replace(sender=other)) for packet in packets[:1] for other in senders]
        arrivals = read_delivery(decode(encode(delivery_fields(echoes))))
        stepper.receive([packet for _, packet in arrivals])
    encode(stepper.take_reports())


def has_user_code(builder: SystemBuilder) -> bool:
    """Whether an estimator or a function of the model comes from the user."""
    packages = {
        spec.kind.__module__.partition(".")[0] for specs in builder.specs.values() for spec in specs
    }
    return bool(builder.files.modules or packages - {"nodes", "basestation"})
