"""From the links that a file lists to a network, with the checks that all formats share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from launch.inputs.networks.delivery import deliveries, is_probability, meaning
from launch.inputs.networks.network import NetworkFile, in_order
from netem.errors import InputError, counted, listed
from netem.tables import checked_id
from netem.tables.cells import quoted


class Link(NamedTuple):
    """One link as its file gives it. `both_ways` yields to an entry for the opposite direction."""

    line: int
    sender: str
    receiver: str
    both_ways: bool


def network_of(
    links: Sequence[Link],
    cells: Sequence[str],
    title: str,
    notes: list[str],
    nodes: Iterable[tuple[int, str]] = (),
) -> NetworkFile:
    """Check the links, and join them into a network.

    Args:
        links: The links, in the file's order.
        cells: The text of each link's probability, or "" if it has none.
        title: The name of those probabilities in the file, or "" if they have no name.
        notes: What the reader has understood so far.
        nodes: The line and the id of each node that the file declares apart from its links.
    """
    if not links:
        raise InputError("there are no links. Give two ids on each line.")
    given = [(link.line, cell) for link, cell in zip(links, cells, strict=True) if cell]
    values = iter(deliveries(given, title))
    lines: dict[str, int] = {}

    def node(line: int, text: str) -> str:
        name = checked_id(text, f"line {line}")
        lines.setdefault(name, line)
        return name

    for line, text in nodes:
        node(line, text)
    arcs: dict[tuple[str, str], float] = {}
    ways_back = {}
    for link, cell in zip(links, cells, strict=True):
        a = node(link.line, link.sender)
        b = node(link.line, link.receiver)
        if not (a and b):
            raise InputError(f"line {link.line} is not a link. Give the ids of both its ends.")
        if a == b:
            raise InputError(f'line {link.line} joins "{a}" to itself. Remove it.')
        delivery = next(values) if cell else 1.0
        if arcs.setdefault((a, b), delivery) != delivery:
            raise InputError(
                f'line {link.line}: "{a}" to "{b}" has two different probabilities. Keep one.'
            )
        if link.both_ways:
            ways_back[b, a] = delivery
    blank = [link.line for link, cell in zip(links, cells, strict=True) if not cell]
    if not given:
        notes.append('No link has a "delivery" or a "loss", so the file adds no loss.')
    elif blank:
        notes.append(
            f"Took a delivery of 100% for {counted(len(blank), 'link')} with no probability, "
            f"starting at line {blank[0]}."
        )
    return NetworkFile(in_order(lines), ways_back | arcs, notes, lines)


def attribute_cells(
    attributes: Sequence[Mapping[str, str]], notes: list[str]
) -> tuple[list[str], str]:
    """Return each link's probability from its named attributes, and that attribute's name."""
    names = list(dict.fromkeys(name for entry in attributes for name in entry))
    title = next(filter(is_probability, names), "")
    if title:
        notes.append(f"Took {meaning(title)} from the attribute {quoted(title)}.")
    unused = [quoted(name) for name in names if name != title]
    if unused:
        notes.append(f"Set aside {counted(len(unused), 'attribute')}: {listed(unused)}.")
    return [entry.get(title, "") for entry in attributes], title
