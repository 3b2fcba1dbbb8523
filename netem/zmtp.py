"""ZMTP 3.0, the protocol that ZeroMQ speaks over TCP, without encryption. It does no I/O.

Each side starts with a greeting of 64 bytes and a READY command. All that follows is frames: a
byte of flags, the length in one byte or in eight, and the body. ZeroMQ's RFC 23 defines it.
"""

_MORE = 1  # Another frame of the same message follows.
_LONG = 2  # The length has eight bytes.
_COMMAND = 4
_LONGEST_SHORT_FRAME = 255  # bytes

_NO_ENCRYPTION = b"NULL".ljust(20, b"\0")
_GREETING = b"\xff" + bytes(8) + b"\x7f" + b"\x03\x00" + _NO_ENCRYPTION + bytes(32)


def opening(socket_type: bytes) -> bytes:
    """Return the first bytes that a socket of this type, such as b"ROUTER", sends."""
    ready = b"\x05READY\x0bSocket-Type" + len(socket_type).to_bytes(4) + socket_type
    return _GREETING + bytes([_COMMAND, len(ready)]) + ready


def framed(body: bytes) -> bytes:
    """Return a message of one frame, as it travels."""
    size = len(body)
    if size <= _LONGEST_SHORT_FRAME:
        return size.to_bytes(2) + body  # The first byte is the flags, none of which is set.
    return b"\x02" + size.to_bytes(8) + body


class MessageReader:
    """Cuts the bytes that one peer sends into messages of at most `largest` bytes.

    Attributes:
        broken: Whether the peer speaks another protocol, or has begun a frame that is too large.
            The connection must then be closed.
    """

    __slots__ = ("_greeted", "_in_long_message", "_largest", "_needed", "_unread", "broken")

    def __init__(self, largest: int) -> None:
        self.broken = False
        self._largest = largest
        self._greeted = False
        self._in_long_message = False  # one of several frames
        self._unread = bytearray()  # the start of the greeting, or of a frame
        self._needed = len(_GREETING)  # how long `_unread` must be before it is looked at again

    def feed(self, data: bytes) -> list[bytes]:
        """Take the next bytes, and return the messages that they complete.

        Only messages of one frame are of use here, so one of several frames is returned empty.
        """
        if self._needed:
            self._unread += data
            if len(self._unread) < self._needed:
                return []
            data = bytes(self._unread)
            self._unread.clear()
            self._needed = 0
        position = 0
        if not self._greeted:
            self.broken = not _is_greeting(data)
            self._greeted = True
            position = len(_GREETING)
        if self.broken:
            return []
        messages = []
        available = len(data)
        while position < available:
            flags = data[position]
            start = position + (9 if flags & _LONG else 2)
            end = start
            if start <= available:
                size = int.from_bytes(data[position + 1 : start])
                if size > self._largest:
                    self.broken = True
                    break
                end += size
            if end > available:
                self._unread += data[position:]
                self._needed = end - position
                break
            if not flags & _COMMAND:
                if not flags & _MORE:
                    messages.append(b"" if self._in_long_message else data[start:end])
                self._in_long_message = flags & _MORE != 0
            position = end
        return messages


def _is_greeting(data: bytes) -> bool:
    has_signature = data[0] == 0xFF and data[9] & 1 == 1
    return has_signature and data[10] >= 3 and data[12:32] == _NO_ENCRYPTION
