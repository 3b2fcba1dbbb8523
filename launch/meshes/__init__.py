"""Networks from files: edge lists, positions with a radio range, and k7 connectivity traces."""

from launch.meshes.edges import read_edges
from launch.meshes.k7 import is_k7, read_k7
from launch.meshes.mesh import Mesh
from launch.meshes.positions import read_positions, within_range

__all__ = ["Mesh", "is_k7", "read_edges", "read_k7", "read_positions", "within_range"]
