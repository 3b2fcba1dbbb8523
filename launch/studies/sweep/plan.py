"""Every run of a sweep, checked before the first is made."""

import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from estimation.errors import UnboundedError
from launch.scenario import Scenario, find, log_source, resolve
from launch.scenario.keys import settings, value_of
from launch.scenario.resolve import FLAGS, RawScenario
from launch.studies.sweep.job import Job, Outcome
from launch.studies.sweep.table import COLUMNS, Row
from launch.studies.sweep.vary import LINK_KEY, parse_axis, with_loss
from launch.system.data_source import LogSource
from netem import parse_link
from netem.errors import InputError, located

MOST_TRIALS = 1_000_000
MOST_SETTINGS = 10_000


@dataclass(frozen=True)
class Trial:
    setting: dict[str, str]  # the varied values, by column
    run: int
    job: Job
    estimators: list[str]
    unbounded: list[str]  # those that have no design at this setting

    @property
    def fingerprint(self) -> str:
        return self.job.fingerprint

    def rows(self, outcome: Outcome) -> list[Row]:
        figures, rows = outcome.figures, []
        for key in self.estimators:
            found = figures.get("estimators", {}).get(key, {})
            status = "stopped" if outcome.stopped else "finished"
            status = "diverged" if "diverged_at" in found else status
            status = "unbounded" if key in self.unbounded else "failed" if outcome.error else status
            row = figures.get("reference", {}) | found
            row |= {"run": self.run, "seed": self.job.seed, "estimator": key, "status": status}
            row |= {"steps": figures.get("steps"), "scenario": self.fingerprint}
            rows.append(self.setting | {column: row.get(column) for column in COLUMNS})
        return rows


class Plan:
    def __init__(
        self,
        source: str,
        ready: Mapping[str, Any],
        flags: Mapping[str, Any],
        vary: list[str],
        runs: int,
    ) -> None:
        axes = [parse_axis(text) for text in vary]
        if len({axis.key for axis in axes}) < len(axes):
            raise InputError("--vary names one key twice. Put its values in one list.")
        count = math.prod(len(axis.words) for axis in axes)
        if runs < 1 or count > MOST_SETTINGS or count * runs > MOST_TRIALS:
            raise InputError(
                f"--runs and --vary make {count:,} settings of {runs:,} runs. Give at least one "
                f"run, at most {MOST_SETTINGS:,} settings, and at most {MOST_TRIALS:,} runs in all."
            )
        # A column of results keeps its name, whatever is varied.
        self.keys = [f"vary.{axis.name}" if axis.name in COLUMNS else axis.name for axis in axes]
        self.trials: list[Trial] = []
        self.remarks: dict[str, None] = {}
        self.inputs: set[Path] = set()
        self._source, self._ready, self._origins = source, dict(ready), dict[Any, RawScenario]()
        self._flags = {name: value for name, value in flags.items() if value is not None}
        self._flags |= settings(self._flags.pop("set", ()))
        for words in product(*(axis.words for axis in axes)):
            setting = dict(zip(self.keys, words, strict=True))
            with located(f"With {describe(setting)}" if axes else "sweep"):
                self._add(
                    setting, {a.key: value_of(w) for a, w in zip(axes, words, strict=True)}, runs
                )
        self._order = {(t.fingerprint, t.run): (index, t) for index, t in enumerate(self.trials)}

    def trial_of(self, row: Row) -> Trial | None:
        return self._order.get((row["scenario"], row["run"]), (0, None))[1]

    def position(self, row: Row) -> tuple[int, int]:
        index, trial = self._order[row["scenario"], row["run"]]
        return index, trial.estimators.index(row["estimator"])

    def _add(self, setting: dict[str, str], values: dict[str, Any], runs: int) -> None:
        origin = self._origin(
            self._ready | {k: values.pop(k) for k in ("nodes", "plant") if k in values}
        )
        losses: dict[str, dict[str, Any]] = defaultdict(dict)
        for match in filter(None, map(LINK_KEY.fullmatch, list(values))):
            losses[match[1]][match[2]] = values.pop(match[0])
        flags = {
            name: value
            for name, value in self._flags.items()
            if FLAGS.get(name, name) not in values
        }
        flags |= values | {"clock": "inline"}
        scenario = resolve(origin, flags, to_run=False)
        for key, changes in losses.items():
            config = scenario.builder.config
            files = scenario.builder.files
            name = key.partition(".")[2]
            spec = getattr(config.network, name) or config.network.uplink
            model = parse_link(spec, period=config.period, read=partial(files.read, key))
            flags.pop(name, None)
            flags[key] = with_loss(spec, model, config.period, changes)
        scenario = resolve(origin, flags, to_run=False) if losses else scenario
        if not scenario.builder.config.steps:
            raise InputError("its runs would never end. Give --steps.")
        keys = [
            f"{location}/{c.label}"
            for location, choices in scenario.builder.specs.items()
            for c in choices
        ]
        if not keys:
            raise InputError("there is no estimator to score. Give --algorithm or --base.")
        if unbounded := _unbounded(scenario):
            kept = [
                label
                for label in scenario.builder.config.labels("base")
                if f"base/{label}" not in unbounded
            ]
            flags = {k: v for k, v in flags.items() if k not in ("base", FLAGS["base"])} | {
                "base": kept or ["none"]
            }
            scenario = resolve(origin, flags)
        scenario.builder.check_estimators()
        self.remarks |= dict.fromkeys(scenario.notes + [f"Warning: {w}" for w in scenario.warnings])
        self.inputs |= set(scenario.inputs)
        job, placed = (
            _job(scenario, setting),
            "geometric"
            in (origin.tables.get("network", {}).get("topology"), flags.get("network.topology")),
        )
        for run in range(runs):
            seed = scenario.builder.config.seed + run
            # Where the seed places the sensors, each run has its own network.
            own = _job(resolve(origin, flags | {"seed": seed}), setting) if placed and run else job
            self.trials.append(Trial(setting, run, own._replace(seed=seed), keys, unbounded))

    def _origin(self, ready: dict[str, Any]) -> RawScenario:
        if (key := repr(ready)) not in self._origins:
            origin = find(self._source, **ready)
            if isinstance(origin.tables.get("log"), dict):
                checked = resolve(origin, {"steps": 1}, to_run=False).builder.config.log
                assert checked
                origin = replace(origin, log=log_source.read(checked, origin.folder))
            self._origins[key] = origin
        return self._origins[key]


def describe(setting: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in setting.items())


def _unbounded(scenario: Scenario) -> list[str]:
    """That a design has no solution at some setting is a finding, and no reason to stop."""
    found = []
    for spec in scenario.builder.specs["base"]:
        try:
            spec.build(scenario.builder.setting)
        except UnboundedError:
            found.append(f"base/{spec.label}")
        except Exception:  # The blueprint says it better.
            continue
    return found


def _job(scenario: Scenario, setting: dict[str, str]) -> Job:
    builder, log = (
        scenario.builder,
        scenario.data_source if isinstance(scenario.data_source, LogSource) else None,
    )
    digest = hashlib.sha256(
        json.dumps([setting, _without_unset(builder.config.to_tables())], sort_keys=True).encode()
    )
    for data in (*builder.files.contents.values(), log.values.tobytes() if log else b""):
        digest.update(data)
    files = builder.files
    # With a letter in front, no spreadsheet takes it for a number.
    return Job(f"s{digest.hexdigest()[:15]}", builder.config, files.contents, files.origins, log, 0)


def _without_unset(table: dict[str, Any]) -> dict[str, Any]:
    """So that a key which a later version adds, and leaves unset, does not change a fingerprint."""
    inner = {k: _without_unset(v) if isinstance(v, dict) else v for k, v in table.items()}
    return {key: value for key, value in inner.items() if value not in (None, [], {})}
