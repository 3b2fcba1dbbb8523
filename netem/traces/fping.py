"""Logs of fping with -c, -C or -l, which is never translated."""

import re

from netem.errors import InputError, listed
from netem.packet import MILLISECOND
from netem.traces.ping_lines import plain
from netem.traces.recording import PacketEntry, Recording
from netem.traces.runs import Run, join_runs

_TIME = r"\d{1,9}(?:[.,]\d+)?"
_PACKET = re.compile(
    rf"(\S+) : (duplicate for )?\[(\d{{1,9}})\], (?:\d+ bytes, ({_TIME}) ms|timed out)"
)
_SUMMARY = re.compile(r"(\S+) : xmt/rcv/%(?:loss|return) = (\d{1,15})/(\d{1,15})/")
# -C ends with every round trip on one line. A dash is a loss.
_ROUND_TRIPS = re.compile(r"(\S+) +:((?: (?:\d{1,9}\.\d+|\d{1,9}|-))+) *")
_SIGN = re.compile(r":\s(?:\[\d+\],|xmt/rcv/)")


def read_fping(text: str) -> Recording | None:
    """Return the packets of an fping log, or None if `text` is not from fping."""
    lines = text.split("\n")
    if not _SIGN.search(text) and not _has_only_round_trips(lines):
        return None
    recording = Recording([], round_trips=True)
    runs = [Run()]
    hosts = set()
    skipped = {}
    for index, whole in enumerate(lines, 1):
        run = runs[-1]
        line = plain(whole)
        if packet := _PACKET.search(line):
            host, duplicate, number, time = packet.groups()
            hosts.add(host)
            if number == "0" and run.has_start and not duplicate:
                run = Run()
                runs.append(run)
            run.entries.append(PacketEntry(index, int(number), _delay(time), bool(duplicate)))
            run.has_start |= number == "0"
        elif summary := _SUMMARY.search(line):
            hosts.add(summary[1])
            run.summary = index, int(summary[2]), int(summary[3])
        elif round_trips := _ROUND_TRIPS.fullmatch(whole):
            hosts.add(round_trips[1])
            delays = [_delay(time) for time in round_trips[2].split()]
            run.summary = index, len(delays), len(delays) - delays.count(None)
            if not run.entries:
                run.entries = [PacketEntry(index, *packet) for packet in enumerate(delays)]
        elif _SIGN.search(line) and index < len(lines):
            raise InputError(
                f"line {index} is about a packet, but has no time that can be read. "
                "Mend or remove the line."
            )
        elif line:
            skipped[index] = line
        if run.summary:
            _settle_start(run)
            runs.append(Run())
    if len(hosts) > 1:
        raise InputError(
            f"the log is of several hosts ({listed(sorted(hosts))}), and a trace is of one link. "
            "Keep the lines of one."
        )
    join_runs(recording, runs, "fping", modulus=None)
    recording.notes.append("The round trips are in ms.")
    recording.note_skipped(skipped)
    return recording


def _has_only_round_trips(lines: list[str]) -> bool:
    """Return whether the log is from -q -C, which prints nothing but its lists of round trips."""
    content = [line for line in lines if line.strip() and not line.startswith(("#", "$"))]
    return bool(content) and all(map(_ROUND_TRIPS.fullmatch, content))


def _settle_start(run: Run) -> None:
    """Count from 0 if the log has all the run's replies. Old versions print no line for a loss."""
    replies = {entry.number for entry in run.entries if entry.delay is not None}
    if run.summary and len(replies) == run.summary[2]:
        run.first = 0


def _delay(time: str | None) -> int | None:
    if time is None or time == "-":
        return None
    return round(float(time.replace(",", ".")) * MILLISECOND)
