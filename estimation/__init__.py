"""The mathematics: models, the Kalman filter, buffering, consensus and fusion. It does no I/O."""

from estimation.buffer import Buffer
from estimation.consensus import Weights
from estimation.design.prediction import Prediction
from estimation.errors import ModelError
from estimation.gaussian import Estimate, Information
from estimation.graph import Graph
from estimation.kalman import add_information, update
from estimation.linalg import Matrix, Vector
from estimation.model import Model
from estimation.plant import Plant
from estimation.sensor import Sensor
from estimation.setting import Setting
from estimation.traits import Trait

__all__ = [
    "Buffer",
    "Estimate",
    "Graph",
    "Information",
    "Matrix",
    "Model",
    "ModelError",
    "Plant",
    "Prediction",
    "Sensor",
    "Setting",
    "Trait",
    "Vector",
    "Weights",
    "add_information",
    "update",
]
