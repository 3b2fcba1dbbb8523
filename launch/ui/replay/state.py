"""A run's standing, read back step by step from its record. It runs none of the scenario's code."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import numpy as np

from estimation import Vector
from estimation.setting import BASE
from launch.results.metrics.accuracy import HISTORY, Mean
from launch.results.metrics.run_state import RunState
from launch.results.record.reader import Record
from launch.results.record.schema import from_blob
from launch.system.faults.schedule import Ends, FaultSchedule
from launch.system.names import NETEM, location_of
from netem import LinkModel
from netem.packet import Fate

Track = dict[str, tuple[Vector, Vector]]  # by estimator: x and its variances in one step

_BY_STEP = ("truth", "central", "readings", "estimates", "away", "inbox")


class RecordedRunState(RunState):
    def __init__(self, record: Record) -> None:
        config = record.config
        links = config.network.ends
        links += [ends for name in config.names for ends in ((name, BASE), (BASE, name))]
        fault_schedule = FaultSchedule(links, lambda _: LinkModel(), config.sensors)
        super().__init__(config, fault_schedule, record.summary["estimators"])
        self.record, self.began = record, 0.0
        self.latest: dict[Ends, Fate] = {}  # each link's last packet
        self.place = self.names[0]  # the sensor whose estimates `track` has, beside the base's
        self.track: deque[Track] = deque(maxlen=HISTORY)
        self.errors: dict[str, dict[str, float | None]] = {}  # the last step's, by place and key
        # For each step, by sensor: how many steps late its report reached the base station.
        self.lateness: deque[dict[str, int]] = deque(maxlen=HISTORY)
        self._read: dict[str, int] = defaultdict(int)  # by table, the last row that was
        self._starts: deque[int] = deque(maxlen=HISTORY)  # each step's first row of estimates
        self.take_news(record)

    @property
    def elapsed(self) -> float:
        return float(self.steps * self.config.period)

    @property
    def missed_deadlines(self) -> float:
        return float(self.record.summary["timing"]["missed_deadlines"])

    def take_news(self, record: Record) -> None:
        """From the record opened afresh. Timing and a log's scores are known only in total."""
        self.record, summary = record, record.summary
        for fault in record.faults[len(self.fault_schedule.faults) :]:
            self.fault_schedule.add(fault)
        pids = summary["pids"]
        self.pids = {NETEM: pids["netem"], BASE: pids["base"], **pids["nodes"]}
        self.pids = {name: pid for name, pid in self.pids.items() if pid}
        self.missed = {name: Mean(m, 1) for name, m in summary["timing"]["missed_by"].items()}
        self.late = Mean(summary["timing"]["late_packets"], 1)
        for key, row in summary["estimators"].items():
            if row.get("rmse_unseen") is not None:
                self.scores[key].unseen = Mean(row["rmse_unseen"] ** 2, 1)
                self.hold[key.partition("/")[0]] = Mean(row["hold_rmse_unseen"] ** 2, 1)

    def advance(self, until: int) -> None:
        """Take in the steps before `until`."""
        tables: dict[str, dict[int, list[Any]]] = {table: defaultdict(list) for table in _BY_STEP}
        row = self._read["estimates"]
        for table, by_step in tables.items():
            for step, *fields in self._rows(table, until):
                by_step[step].append(fields)
        for step in range(self.steps, until):
            self._starts.append(row)
            row += len(tables["estimates"][step])
            self._take_step(step, *(by_step[step] for by_step in tables.values()))
        for fate in map(Fate._make, self._rows("packets", until)):
            self.traffic.add(fate)
            self.latest[fate.sender, fate.receiver] = fate

    def watch(self, place: str) -> None:
        """Have `track` be another sensor's."""
        self.place, first = place, self.steps - len(self.track)
        self.track = deque(({} for _ in self.track), HISTORY)
        query = (
            "SELECT step, place, estimator, x, variance FROM estimates "
            "WHERE rowid > ? AND rowid <= ? AND place IN (?, ?)"
        )
        span = self._starts[0] if self._starts else 0, self._read["estimates"]
        for step, *row in self.record.rows(query, *span, place, BASE):
            self.track[step - first] |= self._tracked(*row)

    def _rows(self, table: str, until: int) -> Iterator[Any]:
        """Those that are new, in the order in which they were written."""
        keyed = table in ("truth", "central")  # Their rowid is the step.
        query = f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid"
        rows = self.record.rows(query, self.steps - 1 if keyed else self._read[table])
        for self._read[table], *row in takewhile(lambda row: row[1] < until, rows):
            yield row

    def _tracked(self, place: str, label: str, x: bytes, variance: bytes | None) -> Track:
        x_, variance_ = (self.record.vector(blob, place, label) for blob in (x, variance))
        return {f"{location_of(place)}/{label}": (x_, variance_)}

    def _take_step(self, step: int, *tables: list[Any]) -> None:
        truths, centrals, readings, estimates, away, inbox = tables
        track: Track = {}
        self.errors = defaultdict(dict)
        for place, label, x, variance, squared, nees in estimates:
            key = f"{location_of(place)}/{label}"
            if place in (self.place, BASE):
                track |= self._tracked(place, label, x, variance)
            self.errors[place][key], score = squared, self.scores[key]
            if not self.on_log:
                score.squared_error.add(math.nan if squared is None else squared, 0)
                # The shares of an estimate that is in pieces add up to one error.
                whole = place == BASE or label not in self.record.state_indices
                score.squared_error.count = score.squared_error.count + 1 if whole else step + 1
            if nees is not None:
                score.nees.add(nees)
        for label, squared in away:
            mean = self.scores[f"nodes/{label}"].squared_error
            mean.add(math.nan if squared is None else squared, step + 1 - mean.count)
        for score in self.scores.values():
            score.end_step()
        if self.on_log:
            seen = {name: from_blob(y)[0] for name, y in readings}
            truth = np.array([seen.get(name, np.nan) for name in self.names])
        else:
            truth = from_blob(truths[0][0])
            self.central.squared_error.add(float(((from_blob(centrals[0][0]) - truth) ** 2).sum()))
            self.central.end_step()
        self.recent.append((truth, {key: x for key, (x, _) in track.items()}))
        self.track.append(track)
        self.lateness.append({})
        for place, _, sender, sent, _ in inbox:
            if place == BASE and step - sent < len(self.lateness):
                self.lateness[sent - step - 1].setdefault(sender, step - sent)
        self.steps = step + 1
