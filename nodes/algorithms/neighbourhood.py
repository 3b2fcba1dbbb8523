"""A filter on the readings of a sensor and its direct neighbours."""

from typing import Any

from estimation import Buffer, Estimate, Setting, Vector
from estimation.feeds.readings import pack_reading, parse_reading
from estimation.setting import SPARE_STEPS
from netem import Inbox
from nodes.algorithm import Algorithm


class Neighbourhood(Algorithm[Any]):
    """The conditional mean of its own and its neighbours' readings."""

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        self.model = setting.model
        length = setting.link_delay + 1 + SPARE_STEPS
        self.buffer = Buffer(self.model.filter, length, first=setting.first_step)

    def sense(self, step: int, reading: Vector | None) -> None:
        self.step = step
        self.reading = reading
        if reading is not None:
            self.buffer.add(step, self.name, reading)

    def send(self, slot: int) -> object | None:
        # A reading says all that its information pair does, in fewer bytes.
        return None if slot or self.reading is None else pack_reading(self.reading)

    def parse(self, sender: str, content: Any) -> Any:
        return parse_reading(content, self.model.sensors[sender].outputs)

    def receive(self, inbox: Inbox[Any]) -> None:
        for message in inbox:
            self.buffer.add(message.step, message.sender, message.content)

    def estimate(self) -> Estimate:
        return self.model.of_plant(self.buffer.close(self.step))
