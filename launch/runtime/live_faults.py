"""Live faults, which a user adds while the run is going."""

from pathlib import Path

from launch.runtime.local.resource_check import check_pauses
from launch.system.builder import FAULT_FILES, SystemBuilder
from launch.system.faults.parse import Fault, parse_fault
from launch.system.faults.schedule import FaultSchedule
from netem import InputError, parse_link
from netem.files import expand_home
from netem.spec import read_link_file

MOST_FAULTS = 100_000

# The states in which each action would do nothing.
_POINTLESS = {
    "kill": ("down",),
    "start": ("up", "paused", "asleep"),
    "pause": ("down", "paused"),
    "resume": ("up", "down", "asleep"),
}


def add_live_fault(
    builder: SystemBuilder,
    fault_schedule: FaultSchedule,
    text: str,
    step: int | None,
    soonest: int,
    folder: Path,
) -> Fault:
    """Check a live fault, add it to the schedule, and return it.

    Args:
        builder: Describes the run, and keeps the files that the fault names.
        fault_schedule: The launcher's schedule.
        text: The fault, as the user wrote it.
        step: The step in which it takes effect, or None for `soonest`.
        soonest: The first step that has not been generated.
        folder: The user's working directory.

    Raises:
        InputError: The fault is malformed, comes too soon or too late, or would do nothing.
    """
    if step is not None and step < soonest:
        raise InputError(f"step {step} is too soon. Give {soonest} or later, or leave --step out.")
    fault = parse_fault(soonest if step is None else step, text, builder.config.names)
    if 0 < builder.config.steps <= fault.step or len(fault_schedule.faults) >= MOST_FAULTS:
        raise InputError("the run will be over by then, or has too many faults. Use --steps 0.")
    check_pauses(builder, [fault])
    if fault.action in _POINTLESS:
        state = fault_schedule.state(fault.who[0], fault.step)
        if state in _POINTLESS[fault.action]:
            raise InputError(
                f'"{fault}" would do nothing, since it is {state} by step {fault.step}.'
            )
    if fault.action == "start":
        fault = fault._replace(action="restart")  # The steps before cannot be undone.
    if fault.action == "link":
        _load_link_files(builder, fault, folder)
    fault_schedule.add(fault)
    return fault


def _load_link_files(builder: SystemBuilder, fault: Fault, folder: Path) -> None:
    """Read the files that a link spec names from the user's folder. They travel with the run."""
    files = builder.files
    key = FAULT_FILES.format(fault.step)

    def read(name: str) -> bytes:
        entry = files.entry(key, name)
        return files.contents.setdefault(entry, read_link_file(folder / expand_home(name)))

    parse_link(str(fault.value), period=builder.config.period, read=read)
