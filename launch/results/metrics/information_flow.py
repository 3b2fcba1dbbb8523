"""Which readings could have reached whom, given the packets that were delivered."""

from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from estimation.setting import BASE
from launch.system.stepper import StepReport

Knowledge = NDArray[np.int64]  # for each source, the step up to which its readings are known


class InformationFlow:
    """Follows what each participant could know if every packet carried all that its sender knew.

    A source is one sensor from one start to the next. Whoever knows a reading of a source also
    knows its earlier ones. That does not hold across a restart, so a restart adds a source.

    Args:
        names: The ids of the sensors, in the order of the first entries of a `Knowledge`.
        rounds: The number of slots in a step.
        links: The sender and the receiver of each link whose packets count.
        memory: The most steps by which a packet can be late and still count.

    Attributes:
        known: What each participant could know at the end of the latest step.
        sources: The sensor and the first step of each entry of a `Knowledge`.
    """

    def __init__(
        self, names: Sequence[str], *, rounds: int, links: Container[tuple[str, str]], memory: int
    ) -> None:
        self.known: dict[str, Knowledge] = {
            name: np.full(len(names), -1) for name in [*names, BASE]
        }
        self.sources = [(name, 0) for name in names]
        self._present_source = {name: index for index, name in enumerate(names)}
        self._rounds = rounds
        self._links = links
        self._memory = memory
        # By step and slot, what everyone knew when the slot began. The arrays are shared between
        # slots, so they are replaced and never changed in place.
        self._history: dict[int, list[dict[str, Knowledge]]] = {}

    def restart(self, step: int, names: Iterable[str]) -> None:
        """Make these sensors forget everything. Call it before `advance` for the same step."""
        for name in names:
            self._present_source[name] = len(self.sources)
            self.sources.append((name, step))
            for place, knowledge in self.known.items():
                self.known[place] = np.append(knowledge, step - 1)
            self.known[name] = self.nothing()

    def nothing(self) -> Knowledge:
        """The knowledge of a participant that has no readings."""
        return np.array([first - 1 for _, first in self.sources])

    def advance(self, step: int, reports: Mapping[str, StepReport]) -> None:
        """Take in the inboxes of the next step. `reports` is keyed by participant."""
        known = self.known
        for name, index in self._present_source.items():
            known[name] = known[name].copy()
            known[name][index] = step
        slots = [known.copy()]
        self._history[step] = slots
        self._history.pop(step - self._memory - 1, None)
        deliveries = sorted(
            # The base station reads its inbox once, after the last slot.
            (self._rounds if receiver == BASE else slot, receiver, sender, sent_step, sent_slot)
            for receiver, report in reports.items()
            for slot, sender, sent_step, sent_slot in report.inbox
            if (sender, receiver) in self._links and sent_step in self._history
        )
        for slot, receiver, sender, sent_step, sent_slot in deliveries:
            while len(slots) <= slot:
                slots.append(known.copy())
            carried = self._history[sent_step][sent_slot][sender]
            if len(carried) < len(self.sources):  # It was sent before a restart.
                carried = np.concatenate([carried, self.nothing()[len(carried) :]])
            known[receiver] = np.maximum(known[receiver], carried)
        slots += [known.copy()] * (self._rounds - len(slots))
