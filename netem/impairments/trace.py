"""`trace`: the fates of recorded packets, replayed in order and then again from the start."""

from dataclasses import dataclass, field
from itertools import cycle
from random import Random

from netem.errors import InputError, located
from netem.files import decode_text
from netem.impairments.base import Impairment, Passage, Stage
from netem.packet import MILLISECOND
from netem.tables import find_table, numbers
from netem.words import LONGEST_DELAY, Words

_COLUMNS = ("delayms", "delaysteps")
_WANTED = 'a delay, or the word "lost"'


@dataclass(frozen=True)
class Trace(Impairment):
    delays: tuple[int | None, ...] = field(repr=False)  # None for a lost packet

    def start(self, random: Random) -> Stage:
        delays = cycle(self.delays)

        def stage(passage: Passage) -> None:
            if (delay := next(delays)) is None:
                passage.lost = "trace"
            else:
                passage.delay += delay

        return stage

    def longest_delay(self) -> int:
        return max(filter(None, self.delays), default=0)


def parse(words: Words) -> Impairment:
    """trace FILE"""
    name = words.take("the trace file's name")
    data = words.read(name)
    with located(name):
        table = find_table(decode_text(data), lambda names: any(c in names for c in _COLUMNS))
        if table is None:
            raise InputError('there is no header. Start the file with "delay_ms" or "delay_steps".')
        found = [index for index, column in enumerate(table.columns) if column in _COLUMNS]
        if len(found) > 1:
            raise InputError("there is more than one column of delays. Keep one.")
        if not table.rows:
            raise InputError(f"there are no packets. Add a row for each: {_WANTED}.")
        unit = MILLISECOND if table.columns[found[0]] == "delayms" else words.step()
        cells = [(row.line, row.cell(found[0])) for row in table.rows]
        arrived = [(line, text) for line, text in cells if text.lower() != "lost"]
        delays = {}
        for (line, text), delay in zip(arrived, numbers(arrived, _WANTED), strict=True):
            if not 0 <= delay * unit <= LONGEST_DELAY:
                raise InputError(f'line {line}: "{text}" is not from 0 to a year. Give {_WANTED}.')
            delays[line] = round(delay * unit)
        return Trace(tuple(delays.get(line) for line, _ in cells))
