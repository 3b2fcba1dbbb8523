"""A node or the station, taken through its steps and slots. Every clock drives one of these."""

import traceback
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from estimation import Estimate, Matrix, ModelError, Vector
from estimation.shapes import describe
from launch import user_code
from launch.blueprint import Blueprint, title_of
from launch.errors import RunError
from netem.packet import Packet


class Report(NamedTuple):
    """All that a party has to tell about one step."""

    estimates: list[tuple[Vector, Matrix | None]]  # in the order of its estimators
    inbox: list[tuple[int, str, int, int]]  # the slot, then each packet's sender, step and slot
    sent_bytes: dict[str, int]  # by channel
    rejected: dict[str, int]  # by reason
    missed: int  # slots that started more than half a slot late
    late: int  # packets that the host, not the link, made miss their slot
    gated: list[tuple[str, int, str]]  # the estimator, then each rejected reading's step and sensor


class Actor:
    """Call `send` when a slot starts, and `receive` when it ends."""

    def __init__(self, blueprint: Blueprint, name: str) -> None:
        self.name = name
        self.step = self.slot = 0
        self.missed = self.late = 0  # for a real-time driver to count in
        self.reports: list[Report] = []
        self._party = blueprint.party(name)
        algorithms = getattr(self._party, "algorithms", {})
        self._sizes = dict.fromkeys(blueprint.labels(name), blueprint.model.plant.states)
        self._sizes |= {k: len(a.states) for k, a in algorithms.items() if a.states is not None}
        self._period = blueprint.period
        self._inbox: list[tuple[int, str, int, int]] = []

    @property
    def start(self) -> int:
        """When the present slot starts, in nanoseconds."""
        return self.step * self._period + self.slot * self._period // self._party.slots

    @property
    def end(self) -> int:
        return self.step * self._period + (self.slot + 1) * self._period // self._party.slots

    def send(self, reading: Vector | None) -> list[Packet]:
        """Start the slot. `reading` is the present step's."""
        try:
            if self.slot == 0:
                self._party.begin(self.step, reading)
            return self._party.send(self.slot)
        except Exception as error:
            raise self._failure(error) from error

    def receive(self, packets: Iterable[Packet]) -> None:
        """End the slot, and with the last one the step."""
        party = self._party
        try:
            party.receive(self.slot, packets)
            self._inbox += [(self.slot, p.sender, p.step, p.slot) for p in party.mailbox.accepted]
            self.slot += 1
            if self.slot == party.slots:
                self._finish()
        except Exception as error:
            raise self._failure(error) from error

    def take_reports(self) -> list[Report]:
        reports, self.reports = self.reports, []
        return reports

    def _finish(self) -> None:
        estimates = list(map(_checked, self._party.finish(), self._sizes.items()))
        sent, rejected = self._party.mailbox.take_counts()
        estimators = getattr(self._party, "estimators", {})
        gated = [
            (label, *reading) for label, each in estimators.items() for reading in each.gated()
        ]
        self.reports.append(
            Report(estimates, self._inbox, sent, rejected, self.missed, self.late, gated)
        )
        self._inbox = []
        self.missed = self.late = self.slot = 0
        self.step += 1

    def _failure(self, error: Exception) -> RunError:
        where = f"{title_of(self.name)} failed in step {self.step}"
        if user_code.is_involved(error):
            return RunError(f"{where}: your code {user_code.explain(error)}")
        if isinstance(error, ModelError):
            return RunError(f"{where}: {error}")
        return RunError(f"{where}:\n{''.join(traceback.format_exception(error)).rstrip()}")


def _checked(result: Estimate | Vector, expected: tuple[str, int]) -> tuple[Vector, Matrix | None]:
    """Copies, since an estimator is free to change its arrays in place in the next step."""
    label, size = expected
    mean, covariance = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
    try:
        x, P = np.array(mean, float), None if covariance is None else np.array(covariance, float)
        if x.shape == (size,) and (P is None or P.shape == (size, size)):
            return x, P
        found = describe(x) + ("" if P is None else f" and {describe(P)}")
    except (TypeError, ValueError):
        found = f"a {type(result).__name__}"
    raise ModelError(
        f"{label} estimated {'nothing' if result is None else found}. Return a flat vector of "
        f"{size}, or an Estimate of that and a {size}x{size} covariance."
    )
