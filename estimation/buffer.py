"""Filtering when readings arrive late, out of order or twice."""

from collections.abc import Callable
from typing import Generic, TypeVar

State = TypeVar("State")
Item = TypeVar("Item")


class Buffer(Generic[State, Item]):
    """Keeps the last `length` steps, and filters again from the oldest one that has changed.

    Args:
        advance: One step of a recursive filter, such as `Model.filter`. It is called as
            `advance(step, previous, items)` and returns the state after `step`. `previous` is the
            state after the step before, or None at step `first`. `items` maps each source to its
            item for `step`.
        length: The number of steps that are kept, including the current one.
        first: The step at which the filter starts.

    Raises:
        ValueError: If `length` is less than 1.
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
        """Store an item, such as a reading.

        Args:
            step: The step that the item belongs to, which may be earlier than its arrival.
            source: The id of the sensor that produced it.
            item: The value to pass to `advance`.

        Returns:
            False if the item is ignored, because it is a duplicate or its step has left the buffer.
        """
        if step < self._oldest or source in self._items.setdefault(step, {}):
            return False
        self._items[step][source] = item
        self._stale = min(self._stale, step)
        return True

    def look(self, step: int) -> State:
        """Filter up to a step, without ending it.

        Args:
            step: The current step.

        Returns:
            The state after `step`, given all the items that have been added so far.
        """
        for k in range(self._stale, step + 1):
            self._states[k] = self._advance(k, self._states.get(k - 1), self._items.get(k, {}))
        self._stale = step + 1
        return self._states[step]

    def close(self, step: int) -> State:
        """Filter up to a step and end it. The oldest step then leaves a full buffer.

        Args:
            step: The current step.

        Returns:
            The state after `step`, as from `look`.
        """
        self.look(step)
        # The next step's buffer is the `length` steps that end with it.
        while self._oldest <= step + 1 - self.length:
            self._items.pop(self._oldest, None)
            self._states.pop(self._oldest - 1, None)
            self._oldest += 1
        return self._states[step]
