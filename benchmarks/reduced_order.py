"""A reduced-order node's time and packet size on a ring of 100, beside those on a ring of 10."""

import time
from functools import partial

import numpy as np
from harness import paired, report

from launch.scenario import load
from netem.mailbox import Mailbox

STEPS = 2000


def one_node(nodes: int) -> dict[str, float]:
    """Sensor 0's whole step, from its reading and its neighbours' packets to its own packet."""
    flags = {"algorithm": "reduced-order", "base": "none", "rounds": 1}
    node = load("ring", flags, nodes=nodes).builder.participant("0")
    neighbours = [Mailbox(name, {}, 1, 0) for name in ("1", str(nodes - 1))]
    contents = {"reduced-order": np.full(3, 20.0)}
    inboxes = [
        [p for n in neighbours for p in n.pack(k, 0, ("0",), contents)] for k in range(STEPS)
    ]
    began = time.perf_counter()
    for step, inbox in enumerate(inboxes):
        node.begin(step, np.array([20.0]))
        (packet,) = node.send(0)
        node.receive(0, inbox)
        node.finish()
    return {"µs": 1e6 * (time.perf_counter() - began) / STEPS, "bytes": len(packet.body)}


if __name__ == "__main__":
    for unit, pairs in paired(partial(one_node, 100), partial(one_node, 10), 5).items():
        report("reduced-order node on a ring of 100", unit, pairs, "of 10")
