"""k7 connectivity traces: a line of JSON, then measured delivery ratios by link and channel."""

import re
from collections import defaultdict
from statistics import mode

from launch.inputs.networks.delivery import deliveries, meaning
from launch.inputs.networks.network import NetworkFile, in_order
from netem.errors import InputError, counted, listed
from netem.tables import Row, TextTable, checked_id, find_table, numbers
from netem.tables.cells import quoted

_MISSING = ("", "nan", "none", "null", "na", "n/a")
_ALL_CHANNELS = ""

# For each sender, receiver and channel: the packets received, and the packets sent.
_Totals = dict[tuple[str, str, str], list[float]]


def is_k7(text: str) -> bool:
    """Return whether the text starts with a k7 trace's line of JSON, or has its columns."""
    top = text[:1000]
    has_columns = all(name in top for name in ("src", "dst", "mean_rssi", "pdr"))
    is_table = not top.lstrip().startswith("<") and "'pdr':" not in top
    return top.lstrip(' \n"').startswith("{") or (has_columns and is_table)


def read_k7(text: str, channel: int | None) -> NetworkFile:
    """Read each link's mean delivery ratio on `channel`, or else over all channels."""
    table = find_table(text, lambda names: {"src", "dst", "pdr"} <= set(names), without_units=True)
    if table is None or not table.rows:
        raise InputError(
            "this is not a k7 trace, which has rows under src, dst and pdr. "
            "Save a graph in JSON as GraphML or an edge list."
        )
    notes: list[str] = []
    totals = _totals(table, notes)
    bands = in_order(band for _, _, band in totals if band)
    if channel is not None and bands and str(channel) not in bands:
        raise InputError(f"channel {channel} was not measured. Choose from: {listed(bands)}.")
    used = [str(channel)] if channel is not None else bands or [_ALL_CHANNELS]
    arcs = {}
    for link in dict.fromkeys(key[:2] for key in totals):
        # A row with no channel stands for all. On a channel with no row, the link is down.
        otherwise = totals.get((*link, _ALL_CHANNELS), [0, 1])
        measured = (totals.get((*link, band), otherwise) for band in used)
        arcs[link] = min(1.0, sum(got / sent for got, sent in measured) / len(used))
    over = f"on channel {channel}" if channel is not None else f"over {len(used)} channel(s)"
    notes.append(f"Delivery ratios are means {over}. A k7 trace has no bursts and no delays.")
    return NetworkFile(in_order(name for link in arcs for name in link), arcs, notes)


def _totals(table: TextTable, notes: list[str]) -> _Totals:
    """Add up the packets of the rows that measure one link, and note what was taken."""
    # Older traces have a list of channels, such as [11;12], under "channels".
    columns = {name.replace("channels", "channel"): at for at, name in enumerate(table.columns)}

    def cell(row: Row, name: str) -> str:
        text = row.cell(columns[name]) if name in columns else ""
        # pandas writes 11.0 for 11 in a column that has an empty cell.
        return "" if text.lower() in _MISSING else re.sub(r"^(\d+)[.,]0$", r"\1", text)

    assert table.header
    title = table.header.cell(columns["pdr"])
    roles = {"the sender": "src", "the receiver": "dst", "the channel": "channel"}
    roles |= {meaning(title): "pdr", "the packets sent": "txcount"}
    notes += table.understood({role: columns[n] for role, n in roles.items() if n in columns})

    rows = []
    lines: dict[str, list[int]] = defaultdict(list)  # by what is noted about them
    for row in table.rows:
        if not (cell(row, "src") and cell(row, "dst")):
            lines["Set aside {} with no src or dst"].append(row.line)
        elif cell(row, "src") == cell(row, "dst"):
            lines["Set aside {} from a node to itself"].append(row.line)
        elif not cell(row, "pdr") or cell(row, "txcount") == "0":
            lines["Set aside {} with no pdr or no packets sent"].append(row.line)
        else:
            rows.append(row)
    if not rows:
        raise InputError("no row measures a link. Give src, dst, pdr and a tx_count above 0.")

    ratios = deliveries([(row.line, cell(row, "pdr")) for row in rows], title)
    stated = [(row.line, cell(row, "txcount")) for row in rows if cell(row, "txcount")]
    counts = dict(zip(dict(stated), numbers(stated, "a count of packets"), strict=True))
    usual = mode(counts.values()) if counts else 1.0
    totals: _Totals = defaultdict(lambda: [0.0, 0.0])
    for row, ratio in zip(rows, ratios, strict=True):
        if counts and row.line not in counts:
            lines[f"Took the usual tx_count, {usual:g}, for {{}} with none"].append(row.line)
        count = counts.get(row.line, usual)
        if count <= 0:
            raise InputError(f"line {row.line} has a tx_count of {count:g}. Give the packets sent.")
        sender = checked_id(cell(row, "src"), f"line {row.line}")
        receiver = checked_id(cell(row, "dst"), f"line {row.line}")
        bands = _channels(cell(row, "channel"), row.line)
        if not bands and "channel" in columns:
            lines["Took {} with no channel for every channel"].append(row.line)
        for band in bands or [_ALL_CHANNELS]:
            share = count / max(len(bands), 1)
            totals[sender, receiver, band][0] += ratio * share
            totals[sender, receiver, band][1] += share
    for remark, found in lines.items():
        notes.append(f"{remark.format(counted(len(found), 'row'))}, starting at line {found[0]}.")
    return dict(totals)


def _channels(text: str, line: int) -> list[str]:
    """Return the channels in a cell such as 11, 11.0 or [11;12], each in one spelling."""
    words = re.findall(r"[^][;,\s]+", text)
    if not all(re.fullmatch(r"[0-9]{1,9}(\.0*)?", word) for word in words):
        raise InputError(f"line {line}: {quoted(text)} is not a channel. Give a whole number.")
    return [str(int(float(word))) for word in words]
