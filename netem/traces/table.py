"""Traces as tables: a row for every packet, or for every packet that was received."""

from itertools import pairwise

from netem.errors import InputError, listed
from netem.packet import MILLISECOND
from netem.tables import TextTable, find_table, numbers
from netem.traces.recording import MOST_PACKETS, PacketEntry, Recording, split_series
from netem.words import LONGEST_DELAY

_DELAYS = ("delayms", "delaysteps", "rttms")
_COUNTERS = ("seq", "seqno", "seqnum", "seqnumber", "sequence", "sequenceno", "sequencenumber")
_SENDERS = ("src", "source", "sender", "from", "node", "nodeid")
_WANTED = 'a delay, or the word "lost"'


def read_table(text: str, period: int | None) -> Recording | None:
    """Return the packets of a table of delays or sequence numbers, or None if there is none."""
    table = find_table(text, lambda names: any(name in _DELAYS + _COUNTERS for name in names))
    if table is None:
        return None
    if not table.rows:
        raise InputError(f"there are no packets. Add a row for each: {_WANTED}.")
    if len(table.rows) > MOST_PACKETS:
        raise InputError(f"there are over {MOST_PACKETS:,} packets, the limit. Use a part of them.")
    delay_column = _column(table, _DELAYS, "delays")
    counter = _column(table, _COUNTERS, "numbers")
    recording = Recording([0] * len(table.rows), round_trips="rttms" in table.columns)
    if delay_column is None:
        recording.notes.append("There are no delays, so those packets that arrive do so at once.")
    else:
        recording.delays = _delays(table, delay_column, period)
    if counter is not None:
        _fill_gaps(recording, table, counter)
    return recording


def _column(table: TextTable, names: tuple[str, ...], what: str) -> int | None:
    found = [index for index, column in enumerate(table.columns) if column in names]
    if len(found) > 1:
        raise InputError(f"there is more than one column of {what}. Keep one.")
    return found[0] if found else None


def _delays(table: TextTable, column: int, period: int | None) -> list[int | None]:
    unit = period if table.columns[column] == "delaysteps" else MILLISECOND
    if unit is None:
        raise InputError("a delay in steps needs the length of a step. Give a period.")
    cells = [(row.line, row.cell(column)) for row in table.rows]
    arrived = [(line, text) for line, text in cells if text.lower() != "lost"]
    delays = {}
    for (line, text), delay in zip(arrived, numbers(arrived, _WANTED), strict=True):
        if not 0 <= delay * unit <= LONGEST_DELAY:
            raise InputError(f'line {line}: "{text}" is not from 0 to a year. Give {_WANTED}.')
        delays[line] = round(delay * unit)
    return [delays.get(line) for line, _ in cells]


def _fill_gaps(recording: Recording, table: TextTable, column: int) -> None:
    """Put the rows in order of sending, with a loss for every number that is missing."""
    for index, name in enumerate(table.columns):
        if name not in _SENDERS:
            continue
        senders = {row.cell(index) for row in table.rows}
        if len(senders) > 1:
            raise InputError(
                f"the rows are from several senders ({listed(sorted(senders))}), and a trace is "
                "of one link. Keep the rows of one."
            )
    cells = [(row.line, row.cell(column)) for row in table.rows]
    counts = numbers(cells, "a sequence number")
    for (line, text), count in zip(cells, counts, strict=True):
        if count < 0 or not count.is_integer():
            raise InputError(f'line {line}: "{text}" is no sequence number. Give a whole number.')
    entries = [
        PacketEntry(line, int(count), delay)
        for (line, _), count, delay in zip(cells, counts, recording.delays, strict=True)
    ]
    modulus = _modulus(counts)
    all_series = split_series(entries, modulus)
    duplicates = sum(series.duplicates for series in all_series)
    recording.delays = []
    for series in all_series:
        room = MOST_PACKETS - len(recording.delays)
        recording.delays += series.delays_between(min(series.delays), max(series.delays), room)
    recording.notes.append(
        f"Sequence numbers: {len(recording.delays):,} packets, {recording.delays.count(None):,} "
        f"missing, {duplicates:,} duplicates set aside"
        + (f"; the counter wraps at {modulus}" if modulus else "")
        + (f"; it starts again {len(all_series) - 1} time(s)." if len(all_series) > 1 else ".")
    )


def _modulus(counts: list[float]) -> int | None:
    """Return where the counter wraps, if it falls from near a usual top to near 0."""
    top = max(counts)
    modulus = next((2**bits for bits in (8, 12, 16, 32) if top < 2**bits), None)
    changes = [after - before for before, after in pairwise(counts)]
    rising = 4 * sum(change >= 0 for change in changes) >= 3 * len(changes)
    return modulus if modulus and rising and min(changes, default=0) < -0.9 * modulus else None
