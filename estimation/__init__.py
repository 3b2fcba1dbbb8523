"""The mathematics: models, the Kalman filter, buffering, consensus and fusion. It does no I/O."""

from estimation.buffer import Buffer
from estimation.consensus import Weights
from estimation.errors import ModelError
from estimation.gaussian import Estimate, Information
from estimation.graph import Graph
from estimation.kalman import add_information, update
from estimation.linalg import Matrix, Vector
from estimation.model import Model, Plant, Sensor
from estimation.setting import Setting

__all__ = [
    "Buffer",
    "Estimate",
    "Graph",
    "Information",
    "Matrix",
    "Model",
    "ModelError",
    "Plant",
    "Sensor",
    "Setting",
    "Vector",
    "Weights",
    "add_information",
    "update",
]
