"""Records of real packets: ping logs, tables of delays, and tables of sequence numbers."""

from netem.errors import InputError
from netem.files import decode_text
from netem.traces.ping import read_ping
from netem.traces.recording import Recording
from netem.traces.table import read_table

__all__ = ["Recording", "read_trace"]

_SHARES = {"half": 0.5, "full": 1.0}  # of a round trip


def read_trace(data: bytes, period: int | None = None, rtt: str = "half") -> Recording:
    """Read a ping log, or a table of delays or sequence numbers.

    Args:
        data: The contents of the file.
        period: The length of a step in nanoseconds, which is needed for delays in steps.
        rtt: How much of a round trip one direction takes: "half" or "full".

    Raises:
        InputError: The file is none of these, or has a mistake in it.
    """
    if rtt not in _SHARES:
        raise InputError(f'"{rtt}" is not a share of the round trip. Give half or full.')
    text = decode_text(data)
    recording = read_table(text, period) or read_ping(text)
    if recording is None:
        raise InputError(
            "this is no ping log, and has no header. Start a table with "
            '"delay_ms", "delay_steps", or "seq" for the sequence numbers that were received.'
        )
    if recording.round_trips:
        share = _SHARES[rtt]
        recording.delays = [None if d is None else round(d * share) for d in recording.delays]
        taken = "half" if rtt == "half" else "all"
        other = "full" if rtt == "half" else "half"
        recording.notes.append(
            f"A packet's delay is {taken} of its round trip (the other choice is rtt {other}), "
            "and it is lost if either direction lost it."
        )
    return recording
