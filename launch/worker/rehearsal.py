"""A sensor's part in the rehearsal by which the launcher measures the host for `--speed auto`."""

import numpy as np

from launch.errors import RunError
from launch.system.builder import SystemBuilder
from launch.system.stepper import Stepper
from launch.worker.warm_up import has_user_code
from netem.codec import decode, encode
from netem.packet import Packet
from netem.wire import delivery_fields, read_delivery


class Understudy:
    """A copy of a sensor that reads zeros, and receives its own packets from each neighbour.

    It uses none of the run's random draws. A user's code is never run for a rehearsal, so in such
    a run the copy does no work, and only the cost of waking the process is measured.

    Args:
        builder: The run's builder.
        name: The sensor's id.
    """

    def __init__(self, builder: SystemBuilder, name: str) -> None:
        self._stepper: Stepper | None = None
        if not has_user_code(builder):
            self._stepper = Stepper(builder, builder.fault_schedule(()), name)
        self._reading = np.zeros(builder.model.sensors[name].outputs)
        self._senders = builder.setting.graph.senders.get(name, ())
        self._sent: list[Packet] | None = None  # in the present slot

    def run_slots(self, count: int) -> bytes:
        """End the present slot and start the next, `count` times. Return the last packet's body."""
        if self._stepper is None:
            return b""
        try:
            for _ in range(count):
                if self._sent is not None:
                    self._stepper.receive(self._echoes(self._sent))
                self._sent = self._stepper.send(self._reading)
        except RunError:  # The real sensor gets other packets, and reports its own failures.
            self._stepper = None
        return bytes(self._sent[0].body) if self._sent else b""

    def _echoes(self, sent: list[Packet]) -> list[Packet]:
        echoes = [
            (0, packet._replace(sender=sender)) for packet in sent[:1] for sender in self._senders
        ]
        return [packet for _, packet in read_delivery(decode(encode(delivery_fields(echoes))))]
