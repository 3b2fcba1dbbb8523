"""Edge lists: two ids on each line, and perhaps the probability that a packet is delivered."""

import re
from collections.abc import Sequence
from dataclasses import replace

from launch.inputs.networks.adjacency import read_adjacency
from launch.inputs.networks.delivery import is_probability, meaning
from launch.inputs.networks.graphml import is_xml, read_graphml
from launch.inputs.networks.headers import headed_table, is_wording
from launch.inputs.networks.links import Link, network_of
from launch.inputs.networks.network import NetworkFile
from launch.inputs.networks.networkx_list import is_networkx_list, read_networkx_list
from launch.inputs.networks.positions import names_axes
from netem.errors import InputError
from netem.tables import Row, TextTable, is_number, read_rows, split_title
from netem.tables.cells import quoted

_SENDER = re.compile(r"(node|id)?(from|src|source|sender|transmitter|tx|origin)(node|mote)?(id)?")
_RECEIVER = re.compile(r"(node|id)?(to|dst|dest|destination|target|receiver|rx)(node|mote)?(id)?")
# These name the ends only as the first two columns, and could also be ids.
_PAIRS = re.compile(
    r"u v|i j|start end|von nach|(node|sensor|mote) neighbou?r"
    r"|(node|sensor|mote|vertex|id|end)(1 \2[2]|a \2b|i \2j)"
)
_NAME_THE_COLUMNS = "Head the columns from, to, and perhaps delivery or loss."


def read_edges(text: str, directed: bool, sensors: Sequence[str] = ()) -> NetworkFile:
    """Read an edge list, an adjacency matrix or GraphML.

    Args:
        text: The whole file.
        directed: Whether a line gives one direction only. Otherwise it gives both, except where
            the opposite direction has a line of its own.
        sensors: The scenario's ids, if it has any yet. They help to tell a header from a link.
    """
    if is_xml(text):
        return read_graphml(text, directed)
    if is_networkx_list(text):
        return read_networkx_list(text, directed)
    bare = read_rows(text)
    table = headed_table(text, lambda names: _ends(names) is not None)
    if table is None or _header_is_a_link(table, sensors):
        matrix = read_adjacency(bare.rows, directed, sensors)
        if matrix:
            return matrix
        table = _with_unknown_header(bare, sensors)
    sender, receiver = _ends(table.columns) or (0, 1)
    roles = {"the sender": sender, "the receiver": receiver}
    if table.header:
        titles = table.header.cells
        column = next((at for at, title in enumerate(titles) if is_probability(title)), None)
    else:
        column = 2 if any(row.cell(2) for row in table.rows) else None
    title = ""
    cells = [""] * len(table.rows)
    if column is not None:
        title = table.header.cell(column) if table.header else ""
        cells = [row.cell(column) for row in table.rows]
        roles[meaning(title)] = column
    links = [
        Link(row.line, row.cell(sender), row.cell(receiver), both_ways=not directed)
        for row in table.rows
    ]
    notes = table.understood(roles)
    if not table.header and not sensors:
        _refuse_stray_first_link(table.rows)
    if not table.header and _first_link_is_apart(table.rows):
        notes.append(f"Line {table.rows[0].line} was taken for a link, and not for a header.")
    return network_of(links, cells, title, notes)


def _ends(names: list[str]) -> tuple[int, int] | None:
    """Return the columns of the sender and the receiver, if these names include both."""
    senders = [at for at, name in enumerate(names) if _SENDER.fullmatch(name)]
    receivers = [at for at, name in enumerate(names) if _RECEIVER.fullmatch(name)]
    if senders and receivers:
        # Beside "src" and "dst", the columns "tx" and "rx" count packets.
        sender = min(senders, key=lambda at: names[at] == "tx")
        return sender, min(receivers, key=lambda at: names[at] == "rx")
    named = [at for at, name in enumerate(names) if name][:2]
    if _PAIRS.fullmatch(" ".join(names[at] for at in named)):
        return named[0], named[1]
    return None


def _header_is_a_link(table: TextTable, sensors: Sequence[str]) -> bool:
    """Return whether what looks like a header, such as "u v" or "node1 node2", names nodes."""
    ends = _ends(table.columns)
    assert table.header
    assert ends
    titles = {table.header.cell(at) for at in ends}
    ids = {row.cell(at) for row in table.rows for at in ends}
    if not table.rows or not is_wording(table.header.cells):
        return True
    if titles <= set(sensors) or titles & ids or titles <= {row.cells[0] for row in table.rows}:
        return True
    numbered = {_pattern(title) for title in titles if re.search(r"\d", title)}
    return not sensors and bool(numbered & set(map(_pattern, ids)))


def _with_unknown_header(table: TextTable, sensors: Sequence[str]) -> TextTable:
    """Set aside the titles of a table that has no known header, and find any other header."""
    rows = table.rows
    titles = 0
    # A title is a lone cell or a sentence, and neither can be a link.
    while titles < len(rows) - 1 and _is_title(rows[titles].cells, rows[-1].cells):
        titles += 1
    skipped = sorted([*table.skipped, *(row.line for row in rows[:titles])])
    table = replace(table, rows=rows[titles:], skipped=skipped)
    top = table.rows[0].cells if table.rows else []
    recurs = any(set(top) & set(row.cells) for row in table.rows[1:])
    if names_axes([split_title(cell).name for cell in top]) and len(table.rows) > 1 and not recurs:
        raise InputError("these are positions, not links. Give the radio's range with them.")
    for row in table.rows:
        if len(row.cells) > 3:
            raise InputError(
                f"line {row.line} is not a link. Give two ids, then perhaps a probability of "
                "delivery. With more columns, head them from, to, and delivery or loss."
            )
    if not top or not is_wording(top) or (len(table.rows) == 1 and len(top) < 3):
        return table
    first, *rest = table.rows
    if not recurs and any(is_probability(cell) and len(cell) > 1 for cell in top[:2]):
        raise InputError(f"line {first.line} lacks one end of the links. {_NAME_THE_COLUMNS}")
    if len(first.cells) == 3 and not is_probability(first.cells[2]):
        raise InputError(
            f"line {first.line}: it is unclear what {quoted(first.cells[2])} holds. "
            + _NAME_THE_COLUMNS
        )
    above_numbers = all(all(map(is_number, row.cells)) for row in rest)
    if len(first.cells) == 3 or (above_numbers and not set(first.cells) <= set(sensors)):
        return replace(table, rows=rest, header=first)
    return table


def _is_title(cells: list[str], last: list[str]) -> bool:
    if len(cells) == 1:
        # One word with a separator in it is a link that was written unlike the others.
        return len(last) > 1 and not re.fullmatch(r"\S+[,;|]\S+", cells[0])
    return len(cells) > 3 >= len(last) and is_wording(cells[:3]) and not is_probability(cells[2])


def _first_link_is_apart(rows: list[Row]) -> bool:
    """Return whether the first row is two words that no other row has, as a header would be."""
    if len(rows) < 2 or not is_wording(rows[0].cells):
        return False
    return not any(set(rows[0].cells) & set(row.cells) for row in rows[1:])


def _refuse_stray_first_link(rows: list[Row]) -> None:
    """Refuse a first row that stands apart from a network, and is not named like its nodes."""
    if not _first_link_is_apart(rows):
        return
    first, *rest = rows
    ids = {cell for row in rest for cell in row.cells[:2]}
    alike = set(map(_pattern, first.cells)) <= set(map(_pattern, ids))
    # With too few links to join the other nodes, a separate pair is nothing unusual.
    if not alike and len(rest) >= max(2, len(ids) - 1):
        raise InputError(
            f"line {first.line} may be a header, since no other line has "
            f"{' or '.join(map(quoted, first.cells))}. If it is, make it from, to. "
            "If it is a link, put the header from, to above it."
        )


def _pattern(name: str) -> str:
    """Return what the ids of one series have in common, such as s1 and s2, or a and b."""
    return "a" if len(name) == 1 and name.isalpha() else re.sub(r"\d+", "0", name)
