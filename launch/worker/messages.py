"""The base of the typed messages that the processes of a run exchange."""

from dataclasses import dataclass
from typing import Any, ClassVar

Wire = tuple[Any, ...]  # a message's kind and then its fields, as data that msgpack can pack


@dataclass(frozen=True)
class Message:
    """A message travels as its `KIND`, followed by its fields in the order of their declaration.

    That order is part of the wire format. A message whose fields are not plain data overrides
    `to_wire`.
    """

    KIND: ClassVar[str]

    def to_wire(self) -> Wire:
        return (self.KIND, *vars(self).values())
