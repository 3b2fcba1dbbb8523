"""Faults that are ordered while the run goes."""

from pathlib import Path

from launch.system.builder import FAULT_FILES, SystemBuilder
from launch.system.faults.parse import Fault, parse_fault
from launch.system.faults.schedule import FaultSchedule
from netem import InputError, parse_link
from netem.spec import read_link_file

MOST_FAULTS = 100_000

# The states in which an order would do nothing.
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
    """Add a fault to the timetable. `soonest` is the first step that has not been handed out."""
    if step is not None and step < soonest:
        raise InputError(f"step {step} is too soon. Give {soonest} or later, or leave --step out.")
    fault = parse_fault(soonest if step is None else step, text, builder.config.names)
    if 0 < builder.config.steps <= fault.step or len(fault_schedule.faults) >= MOST_FAULTS:
        raise InputError("the run will be over by then, or has too many faults. Use --steps 0.")
    if (
        fault.action in _POINTLESS
        and (state := fault_schedule.state(fault.who[0], fault.step)) in _POINTLESS[fault.action]
    ):
        raise InputError(f'"{fault}" would do nothing, since it is {state} by step {fault.step}.')
    if fault.action == "start":
        fault = fault._replace(action="restart")  # The steps before cannot be undone.
    if fault.action == "link":
        # Its files are read here, where the user is, and then travel with the run.
        files, key = builder.files, FAULT_FILES.format(fault.step)

        def read(name: str) -> bytes:
            return files.contents.setdefault(
                files.entry(key, name), read_link_file(folder / Path(name).expanduser())
            )

        parse_link(str(fault.value), period=builder.config.period, read=read)
    fault_schedule.add(fault)
    return fault
