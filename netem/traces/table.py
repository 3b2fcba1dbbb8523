"""Traces as tables: a row for every packet, or for every packet that was received."""

import math
import re
from itertools import pairwise

from netem.errors import InputError, counted, listed
from netem.packet import MILLISECOND, SECOND
from netem.tables import Row, TextTable, find_table, numbers
from netem.tables.cells import is_datum, quoted
from netem.traces.recording import MOST_PACKETS, PacketEntry, Recording, line_numbers, split_series
from netem.words import LONGEST_DELAY

_USUAL_DELAYS = ("delayms", "delaysteps", "rttms")  # These are preferred to other spellings.
_ONE_WAY = ("delay", "latency", "owd", "onewaydelay")
_ROUND_TRIP = ("rtt", "roundtrip", "roundtriptime")
_UNIT_NAMES = {
    **dict.fromkeys(("s", "sec", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nanoseconds"), "ns"),
    "steps": "steps",
}
_NANOSECONDS = {"s": SECOND, "ms": MILLISECOND, "us": 1000, "ns": 1}
# For each name of a column of delays, its quantity and its unit.
_DELAYS = {
    quantity + link + name: (quantity, unit)
    for quantity in _ONE_WAY + _ROUND_TRIP
    for link in ("", "in")
    for name, unit in _UNIT_NAMES.items()
}
_COUNTERS = ("seq", "seqno", "seqnum", "seqnumber", "sequence", "sequenceno", "sequencenumber")
_SENDERS = ("src", "source", "sender", "from", "node", "nodeid")
_NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "null", "none", "timeout")
_WANTED = 'a delay, or the word "lost"'
_ENOUGH_ROWS = 20  # to tell a counter's stride from losses


def read_table(text: str, period: int | None) -> Recording | None:
    """Return the packets of a table of delays or sequence numbers, or None if there is none."""
    table = find_table(text, lambda names: any(name in _USUAL_DELAYS + _COUNTERS for name in names))
    # These names could be words of a title, so they count only if there is no other header.
    table = table or find_table(text, _names_a_delay)
    if table is None or table.header is None:
        return None
    titles = table.header.cells
    lines = text.split("\n")
    if len(titles) == 1:
        _restore_empty_cells(table, lines, table.header.line)
    if not table.rows:
        raise InputError(f"there are no packets. Add a row for each: {_WANTED}.")
    if len(table.rows) > MOST_PACKETS:
        raise InputError(f"there are over {MOST_PACKETS:,} packets, the limit. Use a part of them.")
    recording = Recording([0] * len(table.rows))
    delay_column = _delay_column(table, titles, recording)
    counter = _column(table, _COUNTERS, "numbers")
    if delay_column is None and counter is None:
        raise InputError(recording.doubts[0])
    roles = {}
    if delay_column is None:
        recording.notes.append("There are no delays, so those packets that arrive do so at once.")
    else:
        quantity, unit_name = _DELAYS[table.columns[delay_column]]
        recording.round_trips = quantity in _ROUND_TRIP
        role = "round trip" if recording.round_trips else "delay"
        roles[f"the {role} in {unit_name}"] = delay_column
        _read_delays(recording, table, delay_column, _NANOSECONDS.get(unit_name, period))
    if counter is not None:
        roles["the sequence number"] = counter
        _fill_gaps(recording, table, counter)
    recording.notes[:0] = table.understood(roles)
    _note_empty_lines(recording, table, lines)
    return recording


def _names_a_delay(names: list[str]) -> bool:
    """Return whether a line is a header with a delay in it. No line of ping's is one."""
    if any(name[:1].isdigit() for name in names):
        return False
    return any(name in _DELAYS for name in names)


def _restore_empty_cells(table: TextTable, lines: list[str], header_line: int) -> None:
    """In a table of one column, "" is a row with an empty cell, and not an empty line."""
    if table.columns[0] in _COUNTERS:
        return
    known = {row.line for row in table.rows}
    for number, line in enumerate(lines[header_line:], header_line + 1):
        if line.strip() == '""' and number not in known:
            table.rows.append(Row(number, [""]))
    table.rows.sort(key=lambda row: row.line)


def _note_empty_lines(recording: Recording, table: TextTable, lines: list[str]) -> None:
    among_rows = range(table.rows[0].line, table.rows[-1].line)
    empty = [number for number in among_rows if not lines[number - 1].strip(",; \t")]
    if empty:
        recording.notes.append(
            f"Skipped {counted(len(empty), 'empty line')} ({line_numbers(empty)}). "
            'If one stands for a lost packet, write "lost" in it.'
        )


def _column(table: TextTable, names: tuple[str, ...], what: str) -> int | None:
    found = [index for index, column in enumerate(table.columns) if column in names]
    if len(found) > 1:
        raise InputError(f"there is more than one column of {what}. Keep one.")
    return found[0] if found else None


def _delay_column(table: TextTable, titles: list[str], recording: Recording) -> int | None:
    usual = _column(table, _USUAL_DELAYS, "delays")
    if usual is not None:
        return usual
    found = []
    doubts = []
    for index, name in enumerate(table.columns):
        is_plural = re.fullmatch(r"(delay|rtt|owd|round.?trip(.?time)?)s", titles[index].lower())
        if is_plural or name in _ONE_WAY + _ROUND_TRIP:
            doubts.append(
                f"the column {quoted(titles[index])} has no unit. Add one, as in "
                '"delay_ms" or "rtt (us)".'
            )
        elif name in _DELAYS:
            found.append(index)
    if len(found) > 1:
        doubts = ["there is more than one column of delays. Keep one."]
    if len(found) != 1:
        recording.doubts += doubts
        return None
    recording.revised = True
    return found[0]


def _read_delays(recording: Recording, table: TextTable, column: int, unit: int | None) -> None:
    if unit is None:
        raise InputError("a delay in steps needs the length of a step. Give a period.")
    without_value = [row.line for row in table.rows if _has_no_value(row, column)]
    lost = set(without_value)
    cells = [(row.line, row.cell(column)) for row in table.rows]
    arrived = [(line, text) for line, text in cells if text.lower() != "lost" and line not in lost]
    delays = {}
    for (line, text), delay in zip(arrived, numbers(arrived, _WANTED), strict=True):
        if not 0 <= delay * unit <= LONGEST_DELAY:
            raise InputError(f'line {line}: "{text}" is not from 0 to a year. Give {_WANTED}.')
        delays[line] = round(delay * unit)
    recording.delays = [delays.get(line) for line, _ in cells]
    if without_value:
        recording.revised = True
        recording.notes.append(
            f"Counted {counted(len(without_value), 'row')} with no delay as lost "
            f"({line_numbers(without_value)}). Remove any that is not a lost packet."
        )


def _has_no_value(row: Row, column: int) -> bool:
    """Return whether a packet's row lacks its delay. A remark or a cut row is no packet's."""
    if column >= len(row.cells) or row.cells[column].lower() not in _NO_VALUE:
        return False
    return bool(row.cells[column]) or not any(row.cells) or any(map(is_datum, row.cells))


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
    stride = math.gcd(*(after.number - before.number for before, after in pairwise(entries)))
    if stride > 1 and len(entries) >= _ENOUGH_ROWS:
        recording.doubts.append(
            f"the numbers in {table.label(column)} move only by multiples of {stride}, so the gaps "
            "may not be losses. Number the packets 1, 2, 3, or remove that column."
        )
    modulus = _modulus(counts)
    all_series = split_series(entries, modulus)
    duplicates = sum(series.duplicates for series in all_series)
    recording.delays = []
    for series in all_series:
        room = MOST_PACKETS - len(recording.delays)
        recording.delays += series.delays_between(min(series.delays), max(series.delays), room)
    recording.notes.append(
        f"Sequence numbers: {len(recording.delays):,} packets, "
        f"{recording.delays.count(None):,} missing, {duplicates:,} duplicates set aside"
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
