"""From the readings that healthy sensors would take to those that these ones do."""

from estimation import Vector
from launch.system.data_source import Moment
from launch.system.faults.schedule import Timetable


class Tampering:
    def __init__(self, timetable: Timetable) -> None:
        self._timetable = timetable
        self._last: dict[str, Vector] = {}

    def taken(self, moment: Moment) -> dict[str, Vector]:
        """Call it once for every step. A sensor that is not up takes none."""
        timetable, step, taken = self._timetable, moment.step, {}
        if timetable.quiet:
            self._last |= moment.readings
            return moment.readings
        for name, reading in moment.readings.items():
            if timetable.state(name, step) != "up":
                continue
            fault, spike = timetable.tampering(name, step)
            if fault and fault.action == "stick":
                reading = self._last.get(name, reading)
            elif fault:
                reading = reading + float(fault.value or 0) * (step - fault.step + 1)
            self._last[name], taken[name] = reading, reading + spike
        return taken
