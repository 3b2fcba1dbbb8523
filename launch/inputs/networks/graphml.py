"""GraphML, as networkx, igraph, Gephi and yEd write it.

The parser is expat, which gives line numbers and never opens another file. A file that declares
an entity is refused, so nothing is expanded.
"""

import re
from xml.parsers import expat

from launch.inputs.networks.links import Link, attribute_cells, network_of
from launch.inputs.networks.network import NetworkFile
from netem.errors import InputError, counted
from netem.tables.cells import quoted


def is_xml(text: str) -> bool:
    """Return whether the text starts as an XML document does."""
    return re.match(r"\s*<([?!]|(graphml|gexf|html)\b)", text[:1000]) is not None


def read_graphml(text: str, directed: bool) -> NetworkFile:
    """Read the one graph of a GraphML file.

    Args:
        text: The whole file.
        directed: Whether an edge goes one way only, where the file does not say.
    """
    graph = _Graph(directed)
    graph.parse(text)
    declared = {name for _, name in graph.nodes}
    for link in graph.links:
        for name in (link.sender, link.receiver):
            if declared and name not in declared:
                raise InputError(f"line {link.line}: there is no node {quoted(name)}. Add it.")
    one_way = sum(not link.both_ways for link in graph.links)
    notes = [f"Read {counted(len(graph.links), 'edge')} of GraphML, {one_way:,} of them directed."]
    cells, title = attribute_cells(graph.attributes, notes)
    return network_of(graph.links, cells, title, notes, graph.nodes)


class _Graph:
    """Collects the nodes, the edges and the edges' attributes while expat reads."""

    def __init__(self, directed: bool) -> None:
        self.nodes: list[tuple[int, str]] = []
        self.links: list[Link] = []
        self.attributes: list[dict[str, str]] = []
        self._directed = directed
        self._has_graph = False
        self._names: dict[str, str] = {}  # of the edges' attributes, by the id of their key
        self._defaults: dict[str, str] = {}
        self._open: list[tuple[str, dict[str, str]]] = []
        self._text: list[str] = []
        self._parser = expat.ParserCreate()

    def parse(self, text: str) -> None:
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text.append
        self._parser.EntityDeclHandler = self._refuse_entity
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(
                f"line {error.lineno} is not XML ({expat.ErrorString(error.code)}). "
                "Export the graph again."
            ) from None

    def _refuse_entity(self, *_: object) -> None:
        raise InputError(
            f"line {self._parser.CurrentLineNumber} declares an XML entity, and entities are not "
            "expanded. Write its text in its place."
        )

    def _start(self, tag: str, fields: dict[str, str]) -> None:
        line = self._parser.CurrentLineNumber
        tag = tag.removeprefix("graphml:")
        if not self._open and tag != "graphml":
            raise InputError("this is XML, but not GraphML. Save it as GraphML or an edge list.")
        self._open.append((tag, fields))
        self._text.clear()
        if tag == "hyperedge" or (tag == "graph" and self._has_graph):
            raise InputError(
                f"line {line} starts a hyperedge, a group or a second graph. "
                "Save one graph of plain nodes and edges."
            )
        if tag == "graph":
            self._has_graph = True
            if "edgedefault" in fields:
                self._directed = fields["edgedefault"] == "directed"
        elif tag == "key" and fields.get("for", "all") in ("edge", "all"):
            key = fields.get("id", "")
            self._names[key] = fields.get("attr.name", key)
        elif tag == "node":
            if not fields.get("id", "").strip():
                raise InputError(f"line {line}: the node has no id. Give it one.")
            self.nodes.append((line, fields["id"]))
        elif tag == "edge":
            one_way = fields.get("directed", str(self._directed)).lower() in ("true", "1")
            ends = fields.get("source", ""), fields.get("target", "")
            self.links.append(Link(line, *ends, both_ways=not one_way))
            self.attributes.append(dict(self._defaults))

    def _end(self, _: str) -> None:
        tag, fields = self._open.pop()
        if tag not in ("data", "default"):
            return
        parent, parent_fields = self._open[-1]
        value = "".join(self._text).strip()
        if (parent, tag) == ("edge", "data"):
            key = fields.get("key", "")
            self.attributes[-1][self._names.get(key, key)] = value
        elif parent == "key" and parent_fields.get("id") in self._names:
            self._defaults[self._names[parent_fields["id"]]] = value
