"""Sensor logs, as people save them, read onto a regular time grid."""

from launch.inputs.logs.reader import Log, read_log

__all__ = ["Log", "read_log"]
