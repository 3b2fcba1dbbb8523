"""Adjacency matrices: the entry in row i and column j is the delivery from node i to node j."""

from collections.abc import Sequence

import numpy as np

from launch.inputs.networks.delivery import deliveries
from launch.inputs.networks.headers import is_wording
from launch.inputs.networks.links import Link, network_of
from launch.inputs.networks.network import NetworkFile
from netem.errors import InputError, counted
from netem.tables import Row, is_number, numbers


def read_adjacency(rows: list[Row], directed: bool, sensors: Sequence[str]) -> NetworkFile | None:
    """Read the rows as an adjacency matrix, or return None if they are not one.

    Args:
        rows: All rows of the file, with any titles.
        directed: Whether a triangular matrix gives one direction only.
        sensors: The scenario's ids, if it has any yet. They name the rows of a bare matrix.
    """
    found = _named_both_ways(rows) or _square(rows)
    if found is None:
        return None
    names, body = found
    size = len(body)
    notes = [f"Read a {size}x{size} adjacency matrix, whose rows send and whose columns receive."]
    if not names:
        names = [str(index) for index in range(size)]
        if len(sensors) == size and set(sensors) != set(names):
            names = list(sensors)
        notes.append(f'It has no ids, so its rows are "{names[0]}" to "{names[-1]}" in order.')
    above = sum(row.line < body[0].line for row in rows)
    if above:
        notes.append(f"Took {counted(above, 'row')} above line {body[0].line} for headings.")
    cells = [(row.line, row.cell(at) or "0") for row in body for at in range(size)]
    matrix = np.reshape(deliveries(cells), (size, size))
    for row, entry in zip(body, matrix.diagonal(), strict=True):
        if entry not in (0, 1):
            raise InputError(
                f"line {row.line} has {entry:g} on the diagonal, so these may be weights and not "
                "probabilities of delivery. Put 0 on the diagonal of an adjacency matrix."
            )
    np.fill_diagonal(matrix, 0)
    mirrored = not directed and not (np.triu(matrix).any() and np.tril(matrix).any())
    if mirrored:
        notes.append("It is triangular, so each entry links both ways.")
    entries = np.argwhere(matrix).tolist()
    links = [Link(body[i].line, names[i], names[j], mirrored) for i, j in entries]
    shares = [repr(float(matrix[i, j])) for i, j in entries]
    nodes = [(row.line, name) for row, name in zip(body, names, strict=True)]
    return network_of(links, shares, "", notes, nodes)


def _named_both_ways(rows: list[Row]) -> tuple[list[str], list[Row]] | None:
    """Find a matrix whose header repeats the ids in its first column, in any order."""
    for start, header in enumerate(rows[:10]):
        body = rows[start + 1 :]
        if len(body) < 2 or len(header.cells) - len(body) not in (0, 1):
            continue
        names = header.cells[-len(body) :]
        by_name = {row.cells[0]: Row(row.line, row.cells[1:]) for row in body}
        entries = [cell for row in body for cell in row.cells[1:] if cell]
        widest = max(len(row.cells) for row in body)
        # Empty cells shorten the rows, but only a header with a corner tells them from links.
        fits = widest == len(names) + 1 or widest < len(header.cells)
        # A first row of numbers is data, unless an empty or worded corner marks it as ids.
        marked = not is_number(header.cells[0]) or len(header.cells) < len(body[0].cells)
        if sorted(names) == sorted(by_name) and fits and marked and all(map(is_number, entries)):
            return names, [by_name[name] for name in names]
    return None


def _square(rows: list[Row]) -> tuple[list[str], list[Row]] | None:
    """Find a square of numbers that has ids on one side, or none."""
    size = len(rows[-1].cells) if rows else 0
    if len(rows) == size - 1 > 2 and is_wording([row.cells[0] for row in rows]):
        names = [row.cells[0] for row in rows]
        body = [Row(row.line, row.cells[1:]) for row in rows]
    elif 2 <= size <= len(rows):
        names = []
        body = rows[-size:]
        above = rows[:-size]
        numbering = [[str(first + at) for at in range(size)] for first in (0, 1)]
        if above and size > 2 and len(above[-1].cells) == size:
            names = above.pop().cells
        may_be_links = size <= 3 and any(len(row.cells) in (2, 3) for row in above)
        if may_be_links or not all(is_wording(row.cells[:1]) for row in above):
            return None
        if names not in numbering and not is_wording(names):
            return None
    else:
        return None
    cells = [(row.line, cell) for row in body for cell in row.cells]
    if any(len(row.cells) != len(body) for row in body) or not all(is_number(c) for _, c in cells):
        return None
    matrix = np.reshape(numbers(cells, "an entry of the matrix"), (len(body), -1))
    # As a list of links, such rows would join a node to itself or give one link twice.
    within_one = len(body) > 2 and ((matrix >= 0) & (matrix <= 1)).all()
    hollow = not matrix.diagonal().any() and (matrix == matrix.T).all()
    if len(body) == 2:
        hollow = hollow and matrix[0, 1] <= 1
    if not (within_one or hollow):
        return None
    if len(set(names)) < len(names):
        raise InputError("two rows of the adjacency matrix have the same id. Rename one.")
    return names, body
