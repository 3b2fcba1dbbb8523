"""What a trace says, and how sequence numbers are made into it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from netem.errors import InputError, counted
from netem.tables.cells import quoted

MOST_PACKETS = 5_000_000

_EARLY = 10  # A counter that has started again is first heard at or below this.
_LONG_SILENCE = 1000  # packets
_MOST_LINES_NAMED = 5


@dataclass
class Recording:
    """The fate of each packet in a trace, with notes on how the trace was read."""

    delays: list[int | None]  # in nanoseconds and in order of sending; None for a lost packet
    round_trips: bool = False
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # the checks that failed, each with its remedy
    whole_round_trips: bool = False  # whether each delay is all of a round trip, and not half
    revised: bool = False  # whether revisions before 2 may have read other fates from the file

    def note_skipped(self, lines: dict[int, str]) -> None:
        """Add a note about the lines that were not used, which are given by their numbers."""
        if lines:
            self.notes.append(
                f"Skipped {counted(len(lines), 'line')} ({line_numbers(sorted(lines))}), "
                f"such as {quoted(lines[min(lines)])}."
            )


def line_numbers(lines: Sequence[int]) -> str:
    """Name the first few lines, as in "lines 3, 8"."""
    named = ", ".join(map(str, lines[:_MOST_LINES_NAMED]))
    more = " and more" if len(lines) > _MOST_LINES_NAMED else ""
    return f"line{'s' if len(lines) > 1 else ''} {named}{more}"


class PacketEntry(NamedTuple):
    """A line that names a packet."""

    line: int
    number: int
    delay: int | None  # None: the line says that it is missing
    marked_duplicate: bool = False


@dataclass
class Series:
    """The packets of one run of a counter, by their numbers with its wrapping undone."""

    delays: dict[int, int | None] = field(default_factory=dict)
    duplicates: int = 0

    @property
    def received(self) -> int:
        return sum(delay is not None for delay in self.delays.values())

    def delays_between(self, first: int, last: int, room: int) -> list[int | None]:
        if last - first >= room:
            raise InputError(
                f"the sequence numbers run from {first} to {last}, which is over the limit of "
                f"{MOST_PACKETS:,} packets in a trace. Use a part of it."
            )
        return [self.delays.get(number) for number in range(first, last + 1)]


def split_series(entries: Sequence[PacketEntry], modulus: int | None) -> list[Series]:
    """Follow a counter that wraps at `modulus`, and that may start again."""
    all_series: list[Series] = []
    highest = 0
    for index, entry in enumerate(entries):
        number = entry.number
        if modulus:  # A packet may be a little late. Otherwise the counter has moved on.
            back = modulus // 16
            number = highest + (number - highest + back) % modulus - back
        if not all_series or _starts_again(
            entries[index : index + 2], number, highest, all_series[-1]
        ):
            all_series.append(Series())
            number = entry.number
            highest = number
        series = all_series[-1]
        highest = max(highest, number)
        if series.delays.get(number) is None:
            series.delays[number] = entry.delay
        elif entry.delay is not None:
            series.duplicates += 1
    return all_series


def _starts_again(pair: Sequence[PacketEntry], number: int, highest: int, series: Series) -> bool:
    this = pair[0]
    following = pair[-1]
    if this.marked_duplicate or this.number > _EARLY:
        return False
    if number > highest:
        return number - highest > _LONG_SILENCE
    # After a mere duplicate, the count goes on from where it had got to.
    goes_on = (
        0 < following.number - this.number <= highest - number and not following.marked_duplicate
    )
    return goes_on and highest - number > 1 and series.delays.get(number) is not None
