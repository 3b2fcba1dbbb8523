"""Converting between emulated time and the wall clock, at a speed that may change during a run."""

from typing import NamedTuple


class Stretch(NamedTuple):
    """A part of a run at one speed. Times are nanoseconds since step 0 started."""

    emulated: int  # when it starts, in emulated time
    wall: int  # the same moment on the wall clock
    speed: float  # emulated seconds for each second of wall clock


class EmulatedTime:
    """A continuous, piecewise linear map between the two times. It starts at speed 1.

    Every process of a run is told the same changes, and so holds the same map. All times are
    nanoseconds since step 0 started.
    """

    def __init__(self) -> None:
        self.stretches = [Stretch(0, 0, 1.0)]

    @property
    def speed(self) -> float:
        """The speed after the last change."""
        return self.stretches[-1].speed

    def change_speed(self, since: int, speed: float) -> None:
        """Run at `speed` from the emulated time `since`. A known change is ignored."""
        if any(known.emulated == since and known.speed == speed for known in self.stretches):
            return
        stretch = Stretch(since, self.wall(since), speed)
        earlier = [other for other in self.stretches if other.emulated < since]
        self.stretches = [*earlier, stretch]

    def emulated(self, wall: int) -> int:
        """The emulated time at the wall time `wall`."""
        for stretch in reversed(self.stretches):
            if stretch.wall <= wall:
                break
        return stretch.emulated + round((wall - stretch.wall) * stretch.speed)

    def wall(self, emulated: int) -> int:
        """The wall time at the emulated time `emulated`."""
        for stretch in reversed(self.stretches):
            if stretch.emulated <= emulated:
                break
        return stretch.wall + round((emulated - stretch.emulated) / stretch.speed)
