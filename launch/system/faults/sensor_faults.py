"""Turns the readings of healthy sensors into those of stuck, drifting or spiking ones."""

from estimation import Vector
from launch.system.data_source import Sample
from launch.system.faults.schedule import FaultSchedule


class SensorFaults:
    """Applies the sensor faults of `fault_schedule`, and remembers each sensor's last reading."""

    def __init__(self, fault_schedule: FaultSchedule) -> None:
        self._fault_schedule = fault_schedule
        self._last: dict[str, Vector] = {}

    def apply(self, sample: Sample) -> dict[str, Vector]:
        """The readings that the sensors really take. A sensor that is not up takes none.

        Call it once for every step, in order.
        """
        fault_schedule = self._fault_schedule
        if fault_schedule.quiet:
            self._last |= sample.readings
            return sample.readings
        step = sample.step
        taken = {}
        for name, reading in sample.readings.items():
            if fault_schedule.state(name, step) != "up":
                continue
            fault, spike = fault_schedule.sensor_fault(name, step)
            if fault and fault.action == "stick":
                reading = self._last.get(name, reading)
            elif fault:
                drift_per_step = float(fault.value or 0)
                reading = reading + drift_per_step * (step - fault.step + 1)
            self._last[name] = reading
            taken[name] = reading + spike
        return taken
