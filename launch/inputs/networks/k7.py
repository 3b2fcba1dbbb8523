"""k7 connectivity traces: a line of JSON, then measured delivery ratios by link and channel."""

from collections import defaultdict

from launch.inputs.networks.network import NetworkFile, in_order, probabilities
from netem.errors import InputError, listed
from netem.tables import find_table, numbers


def is_k7(text: str) -> bool:
    return text.lstrip(' \n"').startswith("{") or "mean_rssi" in text[:1000]


def read_k7(text: str, channel: int | None) -> NetworkFile:
    """Read each link's mean delivery ratio on `channel`, or else over all channels."""
    table = find_table(text, lambda names: {"src", "dst", "pdr"} <= set(names))
    if table is None or not table.rows:
        raise InputError("this is not a k7 trace. It needs rows under src, dst and pdr.")

    def column(name: str, default: str = "") -> list[tuple[int, str]]:
        at = table.columns.index(name) if name in table.columns else len(table.columns)
        return [(row.line, row.cell(at) or default) for row in table.rows]

    ratios = probabilities(column("pdr"))
    counts = numbers(column("txcount", "1"), "a count of packets")
    # For each link and channel: the packets received, and the packets sent.
    totals: dict[tuple[str, str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
    rows = zip(column("src"), column("dst"), column("channel"), ratios, counts, strict=True)
    for (line, sender), (_, receiver), (_, band), ratio, count in rows:
        if not (sender and receiver) or sender == receiver or count <= 0:
            raise InputError(f"line {line} is not of one link. Give two nodes, and packets sent.")
        total = totals[sender, receiver, band]
        total[0] += ratio * count
        total[1] += count

    bands = in_order(band for _, _, band in totals if band)
    if channel is not None and bands and str(channel) not in bands:
        raise InputError(f"channel {channel} was not measured. Choose from: {listed(bands)}.")
    used = [str(channel)] if channel is not None else bands or [""]
    arcs = {}
    for link in dict.fromkeys(key[:2] for key in totals):
        # A row with no channel stands for all. On a channel with no row, the link is down.
        measured = (totals.get((*link, band)) or totals.get((*link, ""), (0, 1)) for band in used)
        arcs[link] = min(1.0, sum(got / sent for got, sent in measured) / len(used))
    over = f"on channel {channel}" if channel is not None else f"over {len(used)} channel(s)"
    note = f"Delivery ratios are means {over}. A k7 trace has no bursts and no delays."
    return NetworkFile(in_order(name for link in arcs for name in link), arcs, [note])
