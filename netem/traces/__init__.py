"""Records of real packets: logs of ping and fping, and tables of delays or sequence numbers."""

from netem.errors import InputError
from netem.files import decode_text
from netem.traces.fping import read_fping
from netem.traces.ping import read_ping
from netem.traces.recording import Recording
from netem.traces.table import read_table

__all__ = ["Recording", "read_trace"]

_SHARES = {"half": 0.5, "full": 1.0}  # of a round trip


def read_trace(
    data: bytes, period: int | None = None, rtt: str = "half", *, strict: bool = True
) -> Recording:
    """Read a log of ping or fping, or a table of delays or sequence numbers.

    Args:
        data: The contents of the file.
        period: The length of a step in nanoseconds, which is needed for delays in steps.
        rtt: How much of a round trip one direction takes: "half" or "full".
        strict: Whether to refuse a file that fails a check. Pass False for the file of a stored
            run, which must open whatever it holds.

    Raises:
        InputError: The file is none of these, or has a mistake in it.
    """
    if rtt not in _SHARES:
        raise InputError(f'"{rtt}" is not a share of the round trip. Give half or full.')
    text = decode_text(data)
    recording = read_table(text, period) or read_fping(text) or read_ping(text)
    if recording is None:
        raise InputError(
            "this is no ping log, and has no header with a unit. Start a table with "
            '"delay_ms", "delay_steps", or "seq" for the sequence numbers that were received.'
        )
    if strict and recording.doubts:
        raise InputError(recording.doubts[0])
    recording.revised |= bool(recording.doubts)
    if recording.round_trips:
        recording.whole_round_trips = rtt == "full"
        share = _SHARES[rtt]
        recording.delays = [None if d is None else round(d * share) for d in recording.delays]
        taken = "half" if rtt == "half" else "all"
        other = "full" if rtt == "half" else "half"
        recording.notes.append(
            f"A packet's delay is {taken} of its round trip (the other choice is rtt {other}), "
            "and it is lost if either direction lost it."
        )
    return recording
