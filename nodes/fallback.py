"""What a reduced-order filter does when it does not hear its neighbours.

Theory of operation
-------------------
The reduced-order filters assume that every neighbour is heard in every step. So beside one runs a
Kalman filter on the states near the sensor. It has the sensor's own readings, and those that the
neighbours add to their packets once packets can be lost. It uses late readings, predicts the states
that it does not hear of, and has a covariance that allows for them.

In a step in which a neighbour is missing, that filter's estimate replaces the reduced-order one.
The sensor is then *recovering*, until it hears all its neighbours and its variances have stopped
falling. Its packets say so, and its neighbours then use only its readings.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimation import Estimate, Setting, Vector
from estimation.decomposition import States
from estimation.feeds.readings import pack_reading, parse_reading
from estimation.submodel import Submodel

_SETTLED = 0.98  # A variance that keeps this share of its last value has stopped falling.
_LONGEST_CYCLE = 100  # steps, of the sensors' sampling pattern


class Status(NamedTuple):
    """What a sensor adds to its message, on imperfect links or after a fault."""

    reading: Any  # of the packet's step, or None
    recovering: bool


class Fallback:
    """Decides in each step whether a reduced-order estimate holds, and otherwise replaces it.

    Args:
        setting: The model, the network and the timing.
        name: The id of this sensor.
        neighbours: The ids of the sensors that it needs to hear.
        needed: The indices of the states that a replacement must cover.
        own: The indices of the states that the sensor reports.
    """

    def __init__(
        self, setting: Setting, name: str, neighbours: Sequence[str], *, needed: States, own: States
    ) -> None:
        self._name = name
        self._sensors = setting.model.sensors
        self._neighbours = set(neighbours)
        self._filter = Submodel(setting, needed, [name, *neighbours])
        self._needed = np.searchsorted(self._filter.states, needed)
        self._own = np.searchsorted(self._filter.states, own)
        self._recovering = setting.first_step > 0
        self._sends_status = self._recovering or not setting.perfect_links
        cycle = math.lcm(*(self._sensors[source].every for source in [name, *neighbours]))
        self._variances: deque[Vector] = deque(maxlen=min(cycle, _LONGEST_CYCLE) + 1)

    def sense(self, step: int, reading: Vector | None) -> None:
        """Start a step, with this sensor's reading of shape (p,), or None."""
        self._step = step
        self._reading = reading
        self._neighbour_recovering = False
        if reading is not None:
            self._filter.add(step, self._name, reading)

    def status(self) -> Status | None:
        """What to add to this step's messages, or None while no packet has ever been missed."""
        if not self._sends_status:
            return None
        reading = None if self._reading is None else pack_reading(self._reading)
        return Status(reading, self._recovering)

    def parse(self, sender: str, content: Any) -> Status:
        """Check the status that `sender` sent. Raise ValueError if it is malformed."""
        reading, recovering = content
        if reading is not None:
            reading = parse_reading(reading, self._sensors[sender].outputs)
        return Status(reading, recovering is True)

    def receive(self, sender: str, step: int, status: Status | None) -> None:
        """Take in the status that `sender` sent in `step`, which may be an earlier one."""
        if status is None or sender not in self._neighbours:
            return
        self._sends_status = True
        if status.reading is not None:
            self._filter.add(step, sender, status.reading)
        if status.recovering and step == self._step:
            self._neighbour_recovering = True

    def replacement(self, heard_all: bool) -> Estimate | None:
        """End the step.

        Args:
            heard_all: Whether the reduced-order filter had all the packets that it needs.

        Returns:
            An estimate of the needed states, or None if the reduced-order estimate holds.
        """
        estimate = self._filter.close(self._step)
        self._variances.append(estimate.P.diagonal()[self._own])
        if heard_all and not (self._recovering or self._neighbour_recovering):
            return None
        self._sends_status = True
        self._recovering = not (heard_all and self._has_settled())
        return Estimate(estimate.x[self._needed], estimate.P[np.ix_(self._needed, self._needed)])

    def _has_settled(self) -> bool:
        variances = self._variances
        whole_cycle = len(variances) == variances.maxlen
        return whole_cycle and bool((variances[-1] >= _SETTLED * variances[0]).all())
