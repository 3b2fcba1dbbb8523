"""Networks from files: edge lists, adjacency matrices, GraphML, positions and k7 traces.

Every reader returns notes on what it took from the file, and refuses a guess that the data
contradict. `edges` chooses among the formats that list links.
"""

from launch.inputs.networks.edges import read_edges
from launch.inputs.networks.k7 import is_k7, read_k7
from launch.inputs.networks.network import NetworkFile
from launch.inputs.networks.positions import read_positions, within_range

__all__ = ["NetworkFile", "is_k7", "read_edges", "read_k7", "read_positions", "within_range"]
