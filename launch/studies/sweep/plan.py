"""Every run of a sweep, checked before the first is made."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from estimation.errors import UnboundedError
from launch.scenario import Scenario, find, log_source, resolve
from launch.scenario.keys import value_of
from launch.scenario.resolve import FLAGS, RawScenario, given_flags
from launch.scenario.workload import LONG_RUN, Workload, duration, warn_at_once
from launch.studies.progress import counting
from launch.studies.sweep.columns import COLUMNS, Row
from launch.studies.sweep.comparison import describe
from launch.studies.sweep.fingerprint import fingerprint
from launch.studies.sweep.job import Outcome, SweepJob
from launch.studies.sweep.tails import tail_growth
from launch.studies.sweep.vary import LINK_KEY, parse_axis, with_loss
from launch.system.config import RunConfig
from launch.system.corrections import REVISION
from launch.system.data_source import LogSource
from launch.system.files import ScenarioFiles
from netem import parse_link
from netem.errors import InputError, counted, located

MOST_TRIALS = 1_000_000
MOST_SETTINGS = 10_000

_MANY_SETTINGS = 200  # from which checking them takes seconds
_RUN_SECONDS = 0.005  # to build, score and save a run of any length


class _Measured(Exception):  # noqa: N818
    """The size of a setting is known, so its model need not be built."""


@dataclass(frozen=True)
class Trial:
    """One run of one setting."""

    setting: dict[str, str]  # the varied values, by column
    run: int
    job: SweepJob
    estimators: list[str]
    unbounded: list[str]  # the estimators that have no design at this setting
    tail_growth: float | None  # of the base station's error

    @property
    def fingerprint(self) -> str:
        return self.job.fingerprint

    def rows(self, outcome: Outcome) -> list[Row]:
        """Turn this run's `outcome` into a row for each estimator."""
        metrics = outcome.metrics
        rows = []
        for key in self.estimators:
            scores = metrics.get("estimators", {}).get(key, {})
            row = metrics.get("reference", {}) | scores
            row |= {
                "run": self.run,
                "seed": self.job.seed,
                "estimator": key,
                "status": self._status(key, scores, outcome),
                "steps": metrics.get("steps"),
                "growing": int(scores["growing"]) if "growing" in scores else None,
                "revision": REVISION,
                "scenario": self.fingerprint,
            }
            rows.append({column: row.get(column) for column in COLUMNS} | self.known_cells(key))
        return rows

    def known_cells(self, key: str) -> Row:
        """The cells in the row of the estimator `key` that do not depend on the run's outcome."""
        return {
            **self.setting,
            "tail_growth": self.tail_growth if key.startswith("base/") else None,
        }

    def _status(self, key: str, scores: Mapping[str, Any], outcome: Outcome) -> str:
        if key in self.unbounded:
            return "unbounded"
        if outcome.error:
            return "failed"
        if "diverged_at" in scores:
            return "diverged"
        return "stopped" if outcome.stopped else "finished"


class Plan:
    """Lists the trials of a sweep.

    Args:
        source: A scenario file, or the name of a preset.
        preset: The `nodes` and `plant` of a preset.
        flags: The flags that override the scenario. None means that a flag is not given.
        vary: The text of each `--vary KEY=a,b`.
        runs: The number of seeds for each setting.
        here: Whether the runs are made on this machine, whose memory must then hold each.

    Raises:
        InputError: Some setting cannot be run.
    """

    def __init__(
        self,
        source: str,
        preset: Mapping[str, Any],
        flags: Mapping[str, Any],
        vary: list[str],
        runs: int,
        *,
        here: bool = True,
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
        self.remarks: dict[str, None] = {}  # the notes and warnings, as an ordered set
        self.inputs: set[Path] = set()
        self._source = source
        self._here = here
        self._preset = dict(preset)
        self._raw_scenarios: dict[str, RawScenario] = {}
        self._flags = given_flags(flags)
        self._axes = axes
        self._warn_of_size(count, runs)
        for words in counting(product(*(axis.words for axis in axes)), "checking", count):
            with self._at(words) as (setting, values):
                self._add(setting, values, runs)
        self._indices = {
            (trial.fingerprint, trial.run): index for index, trial in enumerate(self.trials)
        }

    def trial_of(self, row: Row) -> Trial | None:
        """The trial that `row` belongs to, or None if it is from another sweep."""
        index = self._indices.get((row["scenario"], row["run"]))
        return None if index is None else self.trials[index]

    def position(self, row: Row) -> tuple[int, int]:
        """The key by which `row` is sorted in the finished table."""
        index = self._indices[row["scenario"], row["run"]]
        return index, self.trials[index].estimators.index(row["estimator"])

    @contextmanager
    def _at(self, words: Sequence[str]) -> Iterator[tuple[dict[str, str], dict[str, Any]]]:
        """The setting that has one of `words` on each axis, and its values. Errors name it."""
        setting = dict(zip(self.keys, words, strict=True))
        with located(f"With {describe(setting)}" if words else "sweep"):
            pairs = zip(self._axes, words, strict=True)
            yield setting, {axis.key: value_of(word) for axis, word in pairs}

    def _warn_of_size(self, count: int, runs: int) -> None:
        """Judge the sweep by its first and last settings, before any model is built."""
        corners = dict.fromkeys(tuple(axis.words[end] for axis in self._axes) for end in (0, -1))
        seconds = []

        def measure(config: RunConfig, files: ScenarioFiles) -> None:
            self._check_memory(config, files)
            step = Workload.foreseen(config, files).step_seconds
            seconds.append(_RUN_SECONDS + step * config.steps)
            raise _Measured

        for words in corners:
            with self._at(words) as (_, values), suppress(_Measured):
                self._resolve(self._raw_for(values), values, measure)
        total = count * runs * sum(seconds) / len(seconds)
        if total > LONG_RUN or count >= _MANY_SETTINGS:
            warn_at_once(
                f"Warning: This sweep has {counted(count, 'setting')} of {counted(runs, 'run')}, "
                f"and needs roughly {duration(total)} of computing. Every setting is checked first."
            )

    def _check_memory(self, config: RunConfig, files: ScenarioFiles) -> None:
        if self._here:
            Workload.foreseen(config, files).check_memory(sensors_here=True)

    def _raw_for(self, values: dict[str, Any]) -> RawScenario:
        """Take the keys of a preset out of `values`, and return the scenario that they give."""
        varied_preset = {key: values.pop(key) for key in ("nodes", "plant") if key in values}
        return self._raw_scenario(self._preset | varied_preset)

    def _add(self, setting: dict[str, str], values: dict[str, Any], runs: int) -> None:
        """Add the trials of one setting. `values` has its parsed values, by dotted key."""
        raw = self._raw_for(values)
        scenario, flags = self._resolve(raw, values, self._check_memory)
        if not scenario.builder.config.steps:
            raise InputError("its runs would never end. Give --steps.")
        estimators = [
            f"{location}/{spec.label}"
            for location, specs in scenario.builder.specs.items()
            for spec in specs
        ]
        if not estimators:
            raise InputError("there is no estimator to score. Give --algorithm or --base.")
        unbounded = _unbounded(scenario)
        if unbounded:
            labels = scenario.builder.config.estimators.base
            bounded = [label for label in labels if f"base/{label}" not in unbounded]
            flags.pop("base", None)
            flags.pop(FLAGS["base"], None)
            flags["base"] = bounded or ["none"]
            scenario = resolve(raw, flags, review=self._check_memory)
        scenario.builder.check_estimators()
        self.remarks |= dict.fromkeys(scenario.remarks)
        self.inputs |= set(scenario.inputs)

        job = _job(scenario, setting)
        topologies = (raw.tables.get("network", {}).get("topology"), flags.get("network.topology"))
        growth = tail_growth(scenario.builder.setting) if scenario.builder.specs["base"] else None
        for run in range(runs):
            seed = scenario.builder.config.seed + run
            # Where the seed places the sensors, each run has its own network.
            if run and "geometric" in topologies:
                job = _job(resolve(raw, flags | {"seed": seed}, review=self._check_memory), setting)
            trial = Trial(
                setting=setting,
                run=run,
                job=job._replace(seed=seed),
                estimators=estimators,
                unbounded=unbounded,
                tail_growth=growth,
            )
            self.trials.append(trial)

    def _resolve(
        self,
        raw: RawScenario,
        values: dict[str, Any],
        review: Callable[[RunConfig, ScenarioFiles], None],
    ) -> tuple[Scenario, dict[str, Any]]:
        """Return the scenario with the varied `values`, and the flags that give it."""
        losses: dict[str, dict[str, Any]] = defaultdict(dict)
        for match in filter(None, map(LINK_KEY.fullmatch, list(values))):
            key, quantity = match.groups()
            losses[key][quantity] = values.pop(match[0])
        flags = {
            name: value
            for name, value in self._flags.items()
            if FLAGS.get(name, name) not in values
        }
        flags |= values | {"clock": "inline"}
        scenario = resolve(raw, flags, to_run=False, review=review)
        config = scenario.builder.config
        files = scenario.builder.files
        for key, changes in losses.items():
            name = key.removeprefix("network.")
            spec = getattr(config.network, name) or config.network.uplink
            model = parse_link(spec, period=config.period, read=partial(files.read, key))
            flags.pop(name, None)
            flags[key] = with_loss(spec, model, config.period, changes)
        if losses:
            scenario = resolve(raw, flags, to_run=False)
        return scenario, flags

    def _raw_scenario(self, preset: dict[str, Any]) -> RawScenario:
        """Read the scenario and its log once, for all the settings that share them."""
        key = repr(preset)
        if key not in self._raw_scenarios:
            raw = find(self._source, **preset)
            if isinstance(raw.tables.get("log"), dict):
                log_config = resolve(raw, {"steps": 1}, to_run=False).builder.config.log
                assert log_config
                raw = replace(raw, log=log_source.read(log_config, raw.folder))
            self._raw_scenarios[key] = raw
        return self._raw_scenarios[key]


def _unbounded(scenario: Scenario) -> list[str]:
    """List the estimators whose design has no solution. That is a result, and not an error."""
    found = []
    for spec in scenario.builder.specs["base"]:
        try:
            spec.build(scenario.builder.setting_for(spec))
        except UnboundedError:
            found.append(f"base/{spec.label}")
        except Exception:  # `check_estimators` reports it, with a better message.
            continue
    return found


def _job(scenario: Scenario, setting: dict[str, str]) -> SweepJob:
    builder = scenario.builder
    log = scenario.data_source if isinstance(scenario.data_source, LogSource) else None
    return SweepJob(
        fingerprint=fingerprint(setting, builder, log),
        config=builder.config,
        files=builder.files.contents,
        disk_paths=builder.files.disk_paths,
        log=log,
        seed=builder.config.seed,
    )
