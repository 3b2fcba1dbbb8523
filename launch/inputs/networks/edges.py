"""Edge lists: two ids on each line, and perhaps the probability that a packet is delivered."""

from launch.inputs.networks.network import NetworkFile, in_order, probabilities
from netem.errors import InputError
from netem.tables import Row, column_name, find_table, is_number, read_rows

_ENDS = (
    ("from", "to"),
    ("src", "dst"),
    ("source", "target"),
    ("source", "destination"),
    ("sender", "receiver"),
    ("node1", "node2"),
)
_DELIVERY = ("delivery", "deliveryprobability", "pdr", "prr", "probability", "prob", "p")
_LOSS = ("loss", "lossrate", "lossprobability", "per")


def read_edges(text: str, directed: bool) -> NetworkFile:
    """Read an edge list.

    Args:
        text: The whole file.
        directed: Whether a line gives one direction only. Otherwise it gives both, except where
            the opposite direction has a line of its own.
    """
    rows, is_loss, notes = _rows(text)
    if not rows:
        raise InputError("there are no links. Give two ids on each line.")
    given = [(row.line, row.cell(2)) for row in rows if row.cell(2)]
    by_line = dict(zip((line for line, _ in given), probabilities(given), strict=True))
    arcs: dict[tuple[str, str], float] = {}
    lines: dict[str, int] = {}
    for row in rows:
        a = row.cell(0)
        b = row.cell(1)
        if not (a and b) or len(row.cells) > 3:
            raise InputError(
                f"line {row.line} is not a link. Give two ids, then perhaps a chance of delivery."
            )
        if a == b:
            raise InputError(f'line {row.line} joins "{a}" to itself. Remove it.')
        delivery = 1 - by_line.get(row.line, 0) if is_loss else by_line.get(row.line, 1.0)
        if arcs.setdefault((a, b), delivery) != delivery:
            raise InputError(f'line {row.line}: "{a}" to "{b}" has two chances now. Keep one.')
        lines.setdefault(a, row.line)
        lines.setdefault(b, row.line)
    if not directed:
        arcs = {(b, a): delivery for (a, b), delivery in arcs.items()} | arcs
    return NetworkFile(in_order(lines), arcs, notes, lines)


def _rows(text: str) -> tuple[list[Row], bool, list[str]]:
    """Return rows of (from, to, probability), whether that is of loss, and notes."""
    table = find_table(text, lambda names: any(set(ends) <= set(names) for ends in _ENDS))
    if table:
        names = table.columns
        wanted = list(next(ends for ends in _ENDS if set(ends) <= set(names)))
        wanted += [name for name in names if name in _DELIVERY + _LOSS][:1]
        places = [names.index(name) for name in wanted]
        notes = [
            f'The column "{name}" is not used.' for name in names if name and name not in wanted
        ]
        rows = [Row(row.line, [row.cell(at) for at in places]) for row in table.rows]
        return rows, wanted[-1] in _LOSS, notes
    rows = read_rows(text).rows
    if len(rows) < 2:
        return rows, False, []
    line, first = rows[0]
    rest = rows[1:]
    if {"x", "y"} <= set(map(column_name, first)):
        raise InputError("these are positions, not links. Give the radio's range with them.")
    if len(first) == 3 and column_name(first[2]) in _DELIVERY + _LOSS:
        return rest, column_name(first[2]) in _LOSS, []
    if not any(map(is_number, first)) and all(all(map(is_number, row.cells)) for row in rest):
        if len(first) > 2:
            raise InputError(
                f'line {line}: it is unclear what "{first[2]}" holds. Head the columns from, to, '
                "and delivery or loss."
            )
        return rest, False, [f"Line {line} was taken for a header."]
    return rows, False, []
