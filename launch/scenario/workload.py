"""The memory and the time that a run will take, estimated before its model is built.

A warning goes to the logger "kalmesh" at once, because building a large model is itself slow.
Python prints it on standard error unless the program has set up logging. See docs/limits.md.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from basestation.estimators import ESTIMATORS
from estimation.feeds import FEEDS
from launch.inputs.matrices import read_named, split_reference
from launch.scenario.free_memory import free_in_process, free_on_machine
from launch.system import user_code
from launch.system.build_model import MOST_STATES
from launch.system.config import RunConfig
from launch.system.files import ScenarioFiles
from netem.errors import InputError, counted
from netem.files import MEGABYTE
from nodes.algorithms import ALGORITHMS
from nodes.algorithms.dici import ReducedOrderDici
from nodes.algorithms.local import Local
from nodes.algorithms.neighbourhood import Neighbourhood
from nodes.algorithms.reduced import ReducedOrder

LONG_RUN = 600.0  # seconds of processor time, from which a run or a sweep is warned of
FORKED_BYTES = 6 * MEGABYTE  # for each process

_LONG_STEP = 10.0  # seconds
SLOW_MODEL = 1000  # states, from which building the model takes seconds
_USABLE = 0.8  # of the memory that is free
_MATRICES_EACH = 30  # that a filter holds, sends or has on their way
_MATRICES_REPORTED = 3  # of those, which the launcher holds wherever the filter runs
_MODEL_BYTES = 150  # times n², for the plant, the central filter and the stored scenario
_LINK_BYTES = 5000  # for its random streams and its tallies
_PACKET_BYTES = 400  # for its fate and its inbox entry, until its step is recorded
_PACKET_SECONDS = 1e-5
_SLOT_SECONDS = 2e-5  # for each sensor
_ENTRY_SECONDS = 2e-9  # times n², to unpack and add a matrix
_PRODUCT_SECONDS = 2e-10  # times n³, for a step of a filter

warn_at_once = logging.getLogger("kalmesh").warning


@dataclass(frozen=True)
class Workload:
    """The size of a run.

    Args:
        config: The checked scenario.
        states: The number of the plant's states.
        filters: The number of states in each filter of each participant.
    """

    config: RunConfig
    states: int
    filters: Sequence[int]

    @classmethod
    def foreseen(cls, config: RunConfig, files: ScenarioFiles) -> Self:
        """Count only the filters that are known, without building them, to have every state."""
        partial = (ReducedOrder, ReducedOrderDici)
        own = [kind for kind in _algorithms(config) if kind and not issubclass(kind, partial)]
        base = [ESTIMATORS.get(_name(label)) for label in config.estimators.base]
        feeds = {kind.needs for kind in base if kind and FEEDS[kind.needs].cumulative}
        count = len(config.sensors) * (len(own) + len(feeds)) + len(base)
        states = _count_states(config, files)
        return cls(config, states, [states] * count)

    @property
    def step_bytes(self) -> int:
        """About how many bytes all the participants report for one step. It is never 0."""
        return 1 + sum(8 * (n + 5) ** 2 for n in self.filters)

    @property
    def launcher_bytes(self) -> int:
        """The memory that the launcher needs if the filters run in other processes."""
        return self._shared_bytes + _MATRICES_REPORTED * self.step_bytes

    @property
    def total_bytes(self) -> int:
        """The memory of the whole run, without that of its interpreters."""
        return self._shared_bytes + _MATRICES_EACH * self.step_bytes

    @property
    def step_seconds(self) -> float:
        """Roughly the least processor time that a step takes."""
        sensors = len(self.config.sensors)
        entries = sum(n**2 for n in self.filters) / sensors
        return (
            self.packets(at_most=True) * (_PACKET_SECONDS + _ENTRY_SECONDS * entries)
            + sensors * self.config.network.rounds * _SLOT_SECONDS
            + sum(_PRODUCT_SECONDS * n**3 for n in self.filters)
        )

    def packets(self, *, at_most: bool = False) -> int:
        """The packets between sensors in a step. Only `at_most` counts a user's own algorithm."""
        network = self.config.network
        rounds = [0]
        for kind in _algorithms(self.config):
            if kind is None:
                rounds.append(network.rounds if at_most else 0)
            elif not issubclass(kind, Local):
                rounds.append(1 if issubclass(kind, Neighbourhood) else network.rounds)
        return len(network.arcs) * max(rounds)

    def check_memory(self, *, sensors_here: bool, interpreter_bytes: int = 0) -> None:
        """Raise InputError if the run does not fit in memory.

        Args:
            sensors_here: Whether the filters run on this machine.
            interpreter_bytes: What the child processes need before they hold any filter.
        """
        on_machine = self.total_bytes + interpreter_bytes if sensors_here else self.launcher_bytes
        in_process = on_machine if self.config.clock == "inline" else self.launcher_bytes
        for needed, free, limit in (
            (on_machine, free_on_machine(), "are free"),
            (in_process, free_in_process(), "are left by ulimit"),
        ):
            if needed > _USABLE * free:
                cause, remedy = self._heaviest(self._packets_fill_memory)
                raise InputError(
                    f"{cause} need about {needed / 1e9:,.1f} GB of memory, and "
                    f"{free / 1e9:.1f} GB {limit}. {remedy}"
                )

    def time_warning(self) -> str | None:
        """A warning if the run will be slow to start, to take a step, or to end."""
        step = self.step_seconds
        # In real time the user has chosen how long the run lasts.
        whole = 0 if self.config.clock == "realtime" else step * self.config.steps
        if step > _LONG_STEP or whole > LONG_RUN:
            cause, remedy = self._heaviest(self.packets(at_most=True) > self.states**2)
            steps = f" for {counted(self.config.steps, 'step')}" if whole else " for each step"
            return f"{cause} need roughly {duration(whole or step)} of computing{steps}. {remedy}"
        if self.states >= SLOW_MODEL:
            return f"A plant of {self.states:,} states takes many seconds to check and to start."
        return None

    @property
    def _shared_bytes(self) -> int:
        network = _LINK_BYTES * len(self.config.network.arcs) + _PACKET_BYTES * self.packets()
        return _MODEL_BYTES * self.states**2 + network

    @property
    def _packets_fill_memory(self) -> bool:
        return 2 * _PACKET_BYTES * self.packets() > self.total_bytes

    def _heaviest(self, packets: bool) -> tuple[str, str]:
        """The cause of the load and its remedy, if it is the `packets` or else the filters."""
        network = self.config.network
        if packets:
            return (
                f"{counted(len(network.arcs), 'link')} with {counted(network.rounds, 'round')} "
                f"({self.packets(at_most=True):,} packets in a step)",
                "Lower --rounds, or use fewer sensors or a sparser network.",
            )
        return (
            f"The filters of {counted(len(self.config.sensors), 'sensor')} on a plant of "
            f"{counted(self.states, 'state')}",
            "Use fewer sensors or a smaller plant, or --algorithm reduced-order --base none.",
        )


def check_workload(config: RunConfig, files: ScenarioFiles) -> None:
    """Refuse a run that memory cannot hold, and warn of one that will be slow.

    Args:
        config: The checked scenario, whose model need not have been built.
        files: The files that it names.

    Raises:
        InputError: The run does not fit in memory, wherever its sensors are placed.
    """
    workload = Workload.foreseen(config, files)
    workload.check_memory(sensors_here=config.clock == "inline")
    warning = workload.time_warning()
    if config.clock != "inline":
        # It is not known yet whether a cluster will take the sensors.
        interpreters = FORKED_BYTES * len(config.participants)
        try:
            workload.check_memory(sensors_here=True, interpreter_bytes=interpreters)
        except InputError as error:
            warning = f"This run can start only on a cluster (--scheduler). {error}"
    if warning:
        warn_at_once(f"Warning: {warning}")


def duration(seconds: float) -> str:
    """A rough length of time, in the largest unit of which there are at least two."""
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * length:
            return counted(round(seconds / length), unit)
    return counted(round(seconds), "second")


def _name(label: str) -> str:
    return label.partition(":")[0].strip()


def _algorithms(config: RunConfig) -> list[type | None]:
    """The class of each algorithm on the sensors, or None for one that is not built in."""
    return [ALGORITHMS.get(_name(label)) for label in config.estimators.nodes]


def _count_states(config: RunConfig, files: ScenarioFiles) -> int:
    """The size of the state, or 1 if only `build_model` can tell or if that will refuse it."""
    plant = config.plant
    size = 1
    if isinstance(plant.x0, list) and len(plant.x0) > 1:
        size = len(plant.x0)
    elif isinstance(plant.A, list) and plant.A:
        size = len(plant.A[0]) if isinstance(plant.A[0], list) else 1
    elif isinstance(plant.A, str) and not user_code.REFERENCE.fullmatch(plant.A):
        with suppress(InputError):
            file, variable = split_reference(plant.A)
            A = read_named(files.read("plant.A", file), file, variable or "A", True)
            size = np.atleast_2d(A).shape[1]
    return size if size <= MOST_STATES else 1
