"""A run's state, read back step by step from its record. It runs none of the scenario's code."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from estimation import Vector
from estimation.setting import BASE
from launch.results.metrics.accuracy import HISTORY, Mean, RunScores
from launch.results.metrics.consistency import Verdict, judge_without_series
from launch.results.metrics.run_state import RunState
from launch.results.record.reader import Record
from launch.results.record.schema import from_blob
from launch.system.faults.schedule import Ends, FaultSchedule
from launch.system.names import NETEM, ProcessName, location_of
from netem import LinkModel
from netem.packet import Fate

Track = dict[str, tuple[Vector, Vector]]  # by estimator: x and its variances in one step


class _StepRows(NamedTuple):
    """The rows of one step without their step column. Each field is named after its table."""

    truth: list[Any]
    central: list[Any]
    readings: list[Any]
    estimates: list[Any]
    away: list[Any]
    inbox: list[Any]


class RecordedRunState(RunState):
    """The state of a run after the steps that `advance` has read from `record`."""

    def __init__(self, record: Record) -> None:
        config = record.config
        links = config.network.ends
        links += [ends for name in config.names for ends in ((name, BASE), (BASE, name))]
        fault_schedule = FaultSchedule(links, lambda _: LinkModel(), config.sensors)
        super().__init__(config, fault_schedule, RunScores(record.summary["estimators"]))
        self.record = record
        self.began = 0.0
        self.latest: dict[Ends, Fate] = {}  # each link's last packet
        self.place = self.names[0]  # the sensor whose estimates `track` has, beside the base's
        self.track: deque[Track] = deque(maxlen=HISTORY)
        self.errors: dict[str, dict[str, float | None]] = {}  # the last step's, by place and key
        # For each step, by sensor: how many steps late its report reached the base station.
        self.lateness: deque[dict[str, int]] = deque(maxlen=HISTORY)
        self._last_rowid: dict[str, int] = defaultdict(int)  # that was read, by table
        # For each step, the rowid after which its estimates start.
        self._estimate_offsets: deque[int] = deque(maxlen=HISTORY)
        self.refresh(record)

    @property
    def elapsed(self) -> float:
        return float(self.steps * self.config.period)

    @property
    def missed_deadlines(self) -> float:
        return float(self.record.summary["timing"]["missed_deadlines"])

    @property
    def speed(self) -> float:
        return float(self.record.summary["timing"].get("speed") or 1)

    def is_silent(self, name: ProcessName) -> bool:
        return False  # A record has only complete steps.

    def verdict(self, key: str) -> Verdict | None:
        if not self.on_log:
            return super().verdict(key)
        row = self.record.summary["estimators"][key]
        verdict: Verdict | None = row.get("consistency", judge_without_series(row["nis"]))
        return verdict

    def refresh(self, record: Record) -> None:
        """Switch to the same record, opened again after it has grown.

        The timing, and the scores on a log, are known only as totals, so they are updated here.
        """
        self.record = record
        summary = record.summary
        for fault in record.faults[len(self.fault_schedule.faults) :]:
            self.fault_schedule.add(fault)
        pids = summary["pids"]
        every_pid: dict[ProcessName, int | None] = {
            NETEM: pids["netem"],
            BASE: pids["base"],
            **pids["nodes"],
        }
        self.pids = {name: pid for name, pid in every_pid.items() if pid}
        missed_by = summary["timing"]["missed_by"]
        self.missed = {name: Mean(share, 1) for name, share in missed_by.items()}
        self.late = Mean(summary["timing"]["late_packets"], 1)
        for key, row in summary["estimators"].items():
            if row.get("nis") is not None:
                self.scores[key].nis = Mean(row["nis"], 1)
            if row.get("rmse_unseen") is not None:
                self.scores[key].held_out_error = Mean(row["rmse_unseen"] ** 2, 1)
                self.scores[key].hold = Mean(row["hold_rmse_unseen"] ** 2, 1)

    def advance(self, until: int) -> None:
        """Take in the steps before `until`."""
        steps = {
            step: _StepRows._make([] for _ in _StepRows._fields)
            for step in range(self.steps, until)
        }
        offset = self._last_rowid["estimates"]
        for index, table in enumerate(_StepRows._fields):
            for step, *fields in self._new_rows(table, until):
                if step in steps:
                    steps[step][index].append(fields)
        for step, rows in steps.items():
            self._estimate_offsets.append(offset)
            offset += len(rows.estimates)
            self._add_step(step, rows)
        for fate in starmap(Fate, self._new_rows("packets", until)):
            self.traffic.add(fate)
            self.latest[fate.sender, fate.receiver] = fate

    def watch(self, place: str) -> None:
        """Fill `track` with the estimates of the sensor `place`, and follow that sensor."""
        self.place = place
        self.track = deque(({} for _ in self.track), HISTORY)
        first_step = self.steps - len(self.track)
        query = (
            "SELECT step, place, estimator, x, variance FROM estimates "
            "WHERE rowid > ? AND rowid <= ? AND place IN (?, ?)"
        )
        offset = self._estimate_offsets[0] if self._estimate_offsets else 0
        rows = self.record.rows(query, offset, self._last_rowid["estimates"], place, BASE)
        for step, *row in rows:
            self.track[step - first_step] |= self._track_entry(*row)

    def _new_rows(self, table: str, until: int) -> Iterator[Any]:
        """Yield the unread rows before the step `until`, in the order of their writing."""
        rowid_is_step = table in ("truth", "central")
        last_read = self.steps - 1 if rowid_is_step else self._last_rowid[table]
        query = f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid"
        for rowid, *row in self.record.rows(query, last_read):
            if row[0] >= until:
                return
            self._last_rowid[table] = rowid
            yield row

    def _track_entry(self, place: str, label: str, x: bytes, variance: bytes | None) -> Track:
        estimate = self.record.vector(x, place, label)
        variances = self.record.vector(variance, place, label)
        return {f"{location_of(place)}/{label}": (estimate, variances)}

    def _add_step(self, step: int, rows: _StepRows) -> None:
        self._add_errors(step, rows)
        track: Track = {}
        for place, label, x, variance, _, _ in rows.estimates:
            if place in (self.place, BASE):
                track |= self._track_entry(place, label, x, variance)
        self.track.append(track)
        if self.on_log:
            readings = {name: from_blob(y)[0] for name, y in rows.readings}
            reference = np.array([readings.get(name, np.nan) for name in self.names])
        else:
            reference = from_blob(rows.truth[0][0])
            error = from_blob(rows.central[0][0]) - reference
            self.central.add_step(error, from_blob(rows.central[0][1]))
        self.recent.append((reference, {key: x for key, (x, _) in track.items()}))
        self._add_lateness(step, rows.inbox)
        self.steps = step + 1

    def _add_errors(self, step: int, rows: _StepRows) -> None:
        self.errors = defaultdict(dict)
        for place, label, _, variance, squared_error, nees in rows.estimates:
            key = f"{location_of(place)}/{label}"
            score = self.scores[key]
            self.errors[place][key] = squared_error
            if nees is not None:
                score.add_nees(place, nees)
            if self.on_log:
                continue
            if variance is not None:
                score.add_variances(step, from_blob(variance).tolist())
                if squared_error is None:  # SQLite stores NaN as NULL.
                    score.add_nees(place, math.nan)
            if place != BASE and label in self.record.state_indices:
                _add_share(score.squared_error, step, squared_error)
            else:
                score.squared_error.add(math.nan if squared_error is None else squared_error)
        for label, squared_error in rows.away:
            _add_share(self.scores[f"nodes/{label}"].squared_error, step, squared_error)
        for score in self.scores.values():
            score.end_step()

    def _add_lateness(self, step: int, inbox: list[Any]) -> None:
        self.lateness.append({})
        for place, _, sender, sent_step, *_ in inbox:
            steps_late = step - sent_step
            if place == BASE and steps_late < len(self.lateness):
                self.lateness[-1 - steps_late].setdefault(sender, steps_late)


def _add_share(mean: Mean, step: int, squared_error: float | None) -> None:
    """Add a share of a partial-state estimate's error. The shares of a step count as one value."""
    mean.total += math.nan if squared_error is None else squared_error
    mean.count = step + 1
