"""Edge lists: two ids on each line, and perhaps the chance that a packet gets across."""

from launch.inputs.networks.network import NetworkFile, chances, in_order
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
    """Unless `directed`, a line links both ways; a line for the way back then sets that apart."""
    rows, is_loss, notes = _rows(text)
    if not rows:
        raise InputError("there are no links. Give two ids on each line.")
    given = [(row.line, row.cell(2)) for row in rows if row.cell(2)]
    shares = dict(zip((line for line, _ in given), chances(given), strict=True))
    arcs: dict[tuple[str, str], float] = {}
    lines: dict[str, int] = {}
    for row in rows:
        a, b = row.cell(0), row.cell(1)
        if not (a and b) or len(row.cells) > 3:
            raise InputError(
                f"line {row.line} is not a link. Give two ids, then perhaps a chance of delivery."
            )
        if a == b:
            raise InputError(f'line {row.line} joins "{a}" to itself. Remove it.')
        share = 1 - shares.get(row.line, 0) if is_loss else shares.get(row.line, 1.0)
        if arcs.setdefault((a, b), share) != share:
            raise InputError(f'line {row.line}: "{a}" to "{b}" has two chances now. Keep one.')
        lines.setdefault(a, row.line)
        lines.setdefault(b, row.line)
    if not directed:
        arcs = {(b, a): share for (a, b), share in arcs.items()} | arcs
    return NetworkFile(in_order(lines), arcs, notes, lines)


def _rows(text: str) -> tuple[list[Row], bool, list[str]]:
    """Rows of (from, to, chance); whether the chance is of loss; and what was set aside."""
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
    (line, first), rest = rows[0], rows[1:]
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
