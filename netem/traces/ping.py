"""Logs of ping on Linux, macOS and Windows, as they were printed."""

import re
from dataclasses import dataclass, field

from netem.errors import InputError
from netem.packet import MILLISECOND
from netem.traces.recording import MOST_PACKETS, PacketEntry, Recording, split_series

_MODULUS = 65_536
_LONGEST_LINE = 400  # characters. Ping writes none longer.

_HEADER = re.compile(r"\b(PING6?[ (]|Pinging )")
_FROM_ZERO = re.compile(r"\): \d+ data bytes|PING6\(")  # the header of macOS, BSD and BusyBox
_NUMBER = re.compile(r"\b(?:icmp_seq|icmp_req|seq)[= ](\d{1,9})\b")
_TIME = re.compile(r"([=<]) ?(\d{1,9}(?:[.,]\d+)?) ?ms\b")
_SUMMARY = re.compile(
    r"\b(\d{1,15}) packets transmitted, (\d{1,15})|Sent = (\d{1,15}), Received = (\d{1,15})"
)
_WINDOWS_LOSS = re.compile(r"Request timed out|General failure|transmit failed|host unreachable")


@dataclass
class _Run:
    """One invocation of ping."""

    first: int | None = None  # the number that it counts from, if its header is there
    entries: list[PacketEntry] = field(default_factory=list)
    refusals: int = 0  # "unreachable" replies, which Windows counts as received
    summary: tuple[int, int, int] | None = None  # its line, and the packets sent and received


def read_ping(text: str) -> Recording | None:
    """Return the packets of a ping log, or None if `text` is not from ping."""
    runs = _runs(text)
    if not any(run.entries or run.summary for run in runs):
        return None
    recording = Recording([], round_trips=True)
    count = 0
    duplicates = 0
    for run in runs:
        all_series = split_series(run.entries, _MODULUS)
        count += len(all_series)
        duplicates += sum(series.duplicates for series in all_series)
        received = all_series[-1].received if all_series else 0
        sent = _sent(run, received, recording.notes)
        if not all_series:
            recording.delays += [None] * min(sent or 0, MOST_PACKETS - len(recording.delays))
        for series in all_series:
            first = min(series.delays)
            last = max(series.delays)
            if series is all_series[0] and run.first is not None:
                first = min(first, run.first)
            if series is all_series[-1] and sent is not None:
                # Losses at either end show nowhere but in the summary.
                first = min(first, 1)
                last = max(last, first + sent - 1)
            room = MOST_PACKETS - len(recording.delays)
            recording.delays += series.delays_between(first, last, room)
    if not recording.delays:
        raise InputError("the log has a summary but no replies. Run ping without -q or -f.")
    recording.notes.insert(
        0,
        f"A ping log of {len(recording.delays):,} packets, {recording.delays.count(None):,} lost"
        + (f", from {count} runs joined end to end" if count > 1 else "")
        + (f"; {duplicates:,} duplicates set aside." if duplicates else "."),
    )
    return recording


def _sent(run: _Run, received: int, notes: list[str]) -> int | None:
    """Return the number of packets sent, from the run's summary, if that agrees with its lines."""
    if run.summary is None:
        return None
    line, sent, claimed = run.summary
    if received <= claimed <= received + run.refusals:
        return sent
    notes.append(
        f"The summary on line {line} has {claimed} replies, but the lines above it have "
        f"{received}. Only the lines are used."
    )
    return None


def _runs(text: str) -> list[_Run]:
    runs = [_Run()]
    for index, whole in enumerate(text.split("\n"), 1):
        run = runs[-1]
        line = whole[:_LONGEST_LINE]
        if number := _NUMBER.search(line):
            delay = None if "BAD CHECKSUM" in line else _delay(line[number.end() :])
            if delay is None and re.search(r"bytes from .* ttl=\d+\s*$", line):
                raise InputError(f"line {index} has no time. Run ping with -s 16 or more.")
            run.entries.append(
                PacketEntry(index, int(number[1]), delay, marked_duplicate="DUP!" in line)
            )
        elif "Reply from" in line or _WINDOWS_LOSS.search(line):
            # Windows numbers nothing, and prints one line for every packet.
            delay = _delay(line)
            if delay is None and "Reply from" in line:
                run.refusals += 1
            run.entries.append(PacketEntry(index, len(run.entries) + 1, delay))
        elif _HEADER.search(line):
            runs.append(_Run(first=0 if _FROM_ZERO.search(line) else 1))
        elif summary := _SUMMARY.search(line):
            sent, received = map(int, filter(None, summary.groups()))
            run.summary = index, sent, received
            runs.append(_Run())
        elif "TTL=" in line:
            raise InputError(
                f"line {index} is from Windows ping in another language, whose losses cannot be "
                'told from other lines. Run "chcp 437" first, which makes it write English.'
            )
    return runs


def _delay(text: str) -> int | None:
    time = _TIME.search(text)
    if not time:
        return None
    delay = float(time[2].replace(",", ".")) * MILLISECOND
    # "time<1ms" is taken as the middle of what it allows.
    return round(delay / 2 if time[1] == "<" else delay)
