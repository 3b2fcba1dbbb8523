"""A device's own readings, for `launch node --readings examples/thermometer.py:read`.

Put the call to your hardware here. This one makes up a slow wave, and now and then has nothing.
"""

import math


def read(step: int) -> float | None:
    return None if step % 10 == 9 else 20 + math.sin(step / 20)
