"""The messages that an estimator receives in one slot."""

from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

Content = TypeVar("Content")


class Message(NamedTuple, Generic[Content]):
    """What one sender sent on one channel, and when.

    Args:
        sender: The id of the sensor or base station that sent it.
        step: The step in which it was sent, counted from 0.
        slot: The slot of that step in which it was sent, counted from 0.
        content: What was sent. Sequences arrive as tuples, and arrays are read-only.
    """

    sender: str
    step: int
    slot: int
    content: Content


class Inbox(Generic[Content]):
    """The messages that arrived in one slot, oldest first. No message ever comes twice.

    Args:
        step: The receiver's current step, counted from 0.
        slot: The current slot of that step, counted from 0.
        messages: The messages, in the order in which they were sent.
    """

    def __init__(self, step: int, slot: int, messages: list[Message[Content]]) -> None:
        self.step = step
        self.slot = slot
        self._messages = messages

    def __iter__(self) -> Iterator[Message[Content]]:
        return iter(self._messages)

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def current(self) -> dict[str, Content]:
        """The content of each message that was sent in this same slot, by sender."""
        now = self.step, self.slot
        return {
            sender: content for sender, step, slot, content in self._messages if (step, slot) == now
        }
