"""Filtering when readings arrive late, out of order or twice."""

from collections.abc import Callable
from typing import Generic, TypeVar

State = TypeVar("State")
Item = TypeVar("Item")


class Buffer(Generic[State, Item]):
    """Keeps the last `length` steps, and filters again from the oldest that has changed.

    `advance(step, previous, items)` is one step of any recursive filter, such as `Model.filter`.
    It gets the state after the step before (None at step `first`) and the step's items by source.
    """

    def __init__(
        self,
        advance: Callable[[int, State | None, dict[str, Item]], State],
        length: int,
        first: int = 0,
    ) -> None:
        if length < 1:
            raise ValueError("a buffer holds at least one step")
        self.length = length
        self._advance = advance
        self._items: dict[int, dict[str, Item]] = {}
        self._states: dict[int, State] = {}
        self._oldest = first  # the first step that can still change
        self._stale = first  # the first step whose state is not up to date

    def add(self, step: int, source: str, item: Item) -> bool:
        """Take in an item of `step`. False if it is a repeat, or its step has left the buffer."""
        if step < self._oldest or source in self._items.setdefault(step, {}):
            return False
        self._items[step][source] = item
        self._stale = min(self._stale, step)
        return True

    def look(self, step: int) -> State:
        """The state of `step`, given all that has been added so far."""
        for k in range(self._stale, step + 1):
            self._states[k] = self._advance(k, self._states.get(k - 1), self._items.get(k, {}))
        self._stale = step + 1
        return self._states[step]

    def close(self, step: int) -> State:
        """As `look`, and end the step."""
        self.look(step)
        # The next step's buffer is the `length` steps that end with it.
        while self._oldest <= step + 1 - self.length:
            self._items.pop(self._oldest, None)
            self._states.pop(self._oldest - 1, None)
            self._oldest += 1
        return self._states[step]
