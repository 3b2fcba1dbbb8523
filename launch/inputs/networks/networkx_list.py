"""What networkx's `write_edgelist` writes: two nodes, then a Python dict of attributes."""

import re

from launch.inputs.networks.links import Link, attribute_cells, network_of
from launch.inputs.networks.network import NetworkFile
from netem.errors import InputError, counted

_FIRST_LINK = re.compile(r"^[^#{\n]+[ \t,;|]\{('.*)?\}[ \t]*$", re.MULTILINE)
_TUPLE_OR_WORD = re.compile(r"\([^()]*\)|[^\s,;|]+")  # The nodes of a grid are tuples.
# The dict is matched and never evaluated. numpy writes a number as np.float64(0.9).
_ATTRIBUTE = re.compile(r"""['"]([^'"]+)['"]\s*:\s*(?:np\.\w+\()?['"]?([^,'"})]*)""")


def is_networkx_list(text: str) -> bool:
    """Return whether one of the first lines is a link with a dict of attributes."""
    return _FIRST_LINK.search(text[:10_000]) is not None


def read_networkx_list(text: str, directed: bool) -> NetworkFile:
    """Read the links of a whole file. Each goes one way if `directed`, and otherwise both ways."""
    links = []
    attributes = []
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        ends, brace, rest = line.partition("{")
        nodes = _TUPLE_OR_WORD.findall(ends)
        if len(nodes) != 2:
            nodes = re.split(r"\s*[\t,;|]\s*", ends.strip(" \t,;|"))
        if len(nodes) != 2 or (brace and not rest.rstrip().endswith("}")):
            raise InputError(
                f"line {number} is not two ids and a dict of attributes. If ids have spaces in "
                'them, write the file with delimiter=",".'
            )
        links.append(Link(number, nodes[0], nodes[1], both_ways=not directed))
        attributes.append({name: value.strip() for name, value in _ATTRIBUTE.findall(rest)})
    notes = [f"Read {counted(len(links), 'link')} of a networkx edge list."]
    cells, title = attribute_cells(attributes, notes)
    return network_of(links, cells, title, notes)
