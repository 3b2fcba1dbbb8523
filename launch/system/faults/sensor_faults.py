"""From the readings that healthy sensors would take to those that these ones do."""

from estimation import Vector
from launch.system.data_source import Sample
from launch.system.faults.schedule import FaultSchedule


class SensorFaults:
    def __init__(self, fault_schedule: FaultSchedule) -> None:
        self._fault_schedule = fault_schedule
        self._last: dict[str, Vector] = {}

    def taken(self, sample: Sample) -> dict[str, Vector]:
        """Call it once for every step. A sensor that is not up takes none."""
        fault_schedule, step, taken = self._fault_schedule, sample.step, {}
        if fault_schedule.quiet:
            self._last |= sample.readings
            return sample.readings
        for name, reading in sample.readings.items():
            if fault_schedule.state(name, step) != "up":
                continue
            fault, spike = fault_schedule.sensor_fault(name, step)
            if fault and fault.action == "stick":
                reading = self._last.get(name, reading)
            elif fault:
                reading = reading + float(fault.value or 0) * (step - fault.step + 1)
            self._last[name], taken[name] = reading, reading + spike
        return taken
