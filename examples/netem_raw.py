"""The wire format by hand, as a program in any language would speak it.

Start `python -m netem --arc me me "delay 50ms"`, and pass this its address and token.
"""

import sys
import zlib

import msgpack
import zmq

address, token = sys.argv[1:] or sys.exit(__doc__)
socket = zmq.Context().socket(zmq.DEALER)
socket.connect(address)
socket.send(msgpack.packb([1, "hello", token, "me", 0]))
assert msgpack.unpackb(socket.recv()) == [1, "welcome"]

body = b"any bytes"
socket.send(msgpack.packb([1, "send", None, [[["me"], 0, 0, body, zlib.crc32(body)]]]))
_, kind, packets = msgpack.unpackb(socket.recv())
for _due, sender, _step, _slot, body, checksum in packets:
    print(kind, sender, body, "intact" if zlib.crc32(body) == checksum else "corrupt")
