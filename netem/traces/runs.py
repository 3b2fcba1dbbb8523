"""Joining runs of ping or fping into one trace, and checking each against its summary."""

from dataclasses import dataclass, field

from netem.errors import InputError, counted
from netem.traces.recording import MOST_PACKETS, PacketEntry, Recording, Series, split_series


@dataclass
class Run:
    """One invocation of ping or fping."""

    first: int | None = None  # the number that it counts from, if the log shows that
    has_start: bool = False  # If not, the log may be the last part of the run.
    numbered: bool = True  # Windows numbers nothing, and prints one line for every packet.
    entries: list[PacketEntry] = field(default_factory=list)
    refusals: int = 0  # "unreachable" replies, which Windows counts as received
    summary: tuple[int, int, int] | None = None  # its line, and the packets sent and received


def join_runs(recording: Recording, runs: list[Run], tool: str, modulus: int | None) -> None:
    """Add the packets of the runs to a recording, with a note that counts them.

    Args:
        recording: Receives the packets, the notes and the doubts.
        runs: The runs, in the order of the log.
        tool: The name of the program that wrote the log.
        modulus: Where its sequence numbers wrap, or None if they do not.

    Raises:
        InputError: There is no packet, or there are too many.
    """
    count = 0
    duplicates = 0
    for run in runs:
        all_series = split_series(run.entries, modulus)
        duplicates += sum(series.duplicates for series in all_series)
        sent = _sent(run, all_series, recording, tool)
        count += len(all_series) or bool(sent)
        if not all_series:
            recording.delays += [None] * min(sent or 0, MOST_PACKETS - len(recording.delays))
        for series in all_series:
            first = min(series.delays)
            last = max(series.delays)
            if series is all_series[0] and run.first is not None:
                first = min(first, run.first)
            if series is all_series[-1] and sent is not None:
                # Losses at either end show nowhere but in the summary.
                first = min(first, 1 if run.first is None else run.first)
                last = max(last, first + sent - 1)
            room = MOST_PACKETS - len(recording.delays)
            recording.delays += series.delays_between(first, last, room)
    if not recording.delays:
        raise InputError(f"the log has a summary but no replies. Run {tool} without -q or -f.")
    article = "An" if tool == "fping" else "A"
    recording.notes.insert(
        0,
        f"{article} {tool} log of {counted(len(recording.delays), 'packet')}, "
        f"{recording.delays.count(None):,} lost"
        + (f", from {count} runs joined end to end" if count > 1 else "")
        + (f"; {counted(duplicates, 'duplicate')} set aside." if duplicates else "."),
    )


def _sent(run: Run, all_series: list[Series], recording: Recording, tool: str) -> int | None:
    """Return the number of packets sent, from the run's summary, if that agrees with its lines."""
    if run.summary is None:
        return None
    line, sent, claimed = run.summary
    series = all_series[-1] if all_series else Series()
    shown = max(series.delays) - min(series.delays) + 1 if series.delays else 0
    # An interrupted run on Windows may have sent one packet that has no line.
    lacks_lines = not run.numbered and 0 < shown < sent - 1
    replies_agree = series.received <= claimed <= series.received + run.refusals
    if replies_agree and shown <= sent and not lacks_lines:
        return sent
    conflict = (
        f"summary on line {line} has {sent:,} sent and {claimed:,} received, but the lines above "
        f"it show {shown:,} and {series.received:,}."
    )
    recording.revised |= replies_agree
    if run.has_start and len(all_series) <= 1:
        recording.doubts.append(
            f"the {conflict} Give the log as {tool} wrote it, without -q. "
            f"To use the lines alone, remove line {line}."
        )
    recording.notes.append(f"The {conflict} Only the lines are used.")
    return None
