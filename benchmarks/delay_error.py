"""How late the proxy lets the default ring's packets go, beside a bare loop; and its idling."""

import heapq
import multiprocessing
import random
import select
import struct
import time

import numpy as np
import zmq
from harness import launch, paired, report

from netem import Emulator

NODES = 10
SLOT = 0.02  # seconds
SECONDS = 10


def bare_sensor(address: str, index: int, start: float) -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    socket.identity = bytes([index + 1])
    socket.linger = 0
    socket.connect(address)
    for slot in range(round(SECONDS / SLOT)):
        time.sleep(max(0, start + slot * SLOT - time.monotonic()))
        socket.send(struct.pack("d", time.monotonic()) + bytes(1850))
        while socket.poll(0):
            socket.recv()


def bare_loop() -> dict[str, float]:
    """The ring's packets and delays, with no filter, link model, checksum or record."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger = 0
        address = f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"
        start = time.monotonic() + 5
        spawn = multiprocessing.get_context("spawn")
        sensors = [
            spawn.Process(target=bare_sensor, args=(address, i, start)) for i in range(NODES)
        ]
        for sensor in sensors:
            sensor.start()
        queue: list[tuple[float, int, bytes]] = []
        errors = []
        while time.monotonic() < start + SECONDS - 0.1:
            while queue:
                now = time.monotonic()
                if now < queue[0][0]:
                    break
                due, to, body = heapq.heappop(queue)
                errors.append(now - due)
                router.send_multipart([bytes([to + 1]), body])
            if router.poll(0):
                (sender,), body = router.recv_multipart()
                for to in (sender - 2, sender):
                    due = struct.unpack_from("d", body)[0] + random.uniform(0.002, 0.008)
                    heapq.heappush(queue, (due, to % NODES, body))
            else:
                pause = queue[0][0] - time.monotonic() if queue else 0.1
                select.select([router.fileno()], [], [], max(0, pause))
        for sensor in sensors:
            sensor.join()
    return dict(zip(("p50", "p99"), 1e3 * np.quantile(errors, [0.5, 0.99]), strict=True))


def ring() -> dict[str, float]:
    return launch("ring", "--steps", 10 * SECONDS)["timing"]["delay_error_ms"]


def main() -> None:
    for key, pairs in paired(ring, bare_loop).items():
        report(f"delay error, {key}", "ms", pairs, "bare loop")
    with Emulator({("a", "b"): "delay 5ms"}):
        before = time.process_time()
        time.sleep(3)
        print(f"idle proxy: {(time.process_time() - before) / 3:.2%} of a core")


if __name__ == "__main__":
    main()
