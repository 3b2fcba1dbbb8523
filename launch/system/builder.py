"""From a `RunConfig` to the objects of a run: the model, the links, the nodes and the station.

The launcher, its child processes and `launch check` all build from the same configuration, so they
cannot disagree. Sensor processes import this module: keep it light.
"""

import copy
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

from basestation.station import Station
from estimation import Model, ModelError, Setting
from estimation.feeds import FEEDS
from estimation.setting import BASE
from launch.system import restart, user_code
from launch.system.build_model import build_model, located_model_errors, weights_rule
from launch.system.config import RunConfig
from launch.system.faults.parse import Fault, parse_fault
from launch.system.faults.schedule import FaultSchedule
from launch.system.files import ScenarioFiles
from launch.system.links import LinkTable
from launch.system.local_clock import LocalClock
from launch.system.names import NetemShard
from launch.system.registry import EstimatorSpec, find_estimator
from launch.system.restart import Checkpoint
from launch.system.shards import Shards
from netem import LinkModel, parse_link
from netem.errors import InputError, located
from netem.switch import Switch
from nodes.node import Node

FAULT_FILES = "faults at {}"  # the key of the files that a step's faults name


class SystemBuilder:
    """Holds what all parts of a run share, and makes the parts that have a state.

    Args:
        config: The checked scenario.
        files: The files that it names.
        model: Its model, if that has been built already.

    Raises:
        InputError: A file, a link spec, an estimator's name or a fault cannot be used.
    """

    def __init__(self, config: RunConfig, files: ScenarioFiles, model: Model | None = None) -> None:
        self.config = config
        self.files = files
        self.model = model or build_model(config, files)
        self.specs = {
            "nodes": self._specs("nodes", config.estimators.nodes),
            "base": self._specs("base", config.estimators.base),
        }
        feeds = [FEEDS[spec.kind.needs] for spec in self.specs["base"]]
        self.link_table = LinkTable(config, files, any(feed.acknowledged for feed in feeds))
        if feeds:
            self.link_table.check_routes()
        self.links = self.link_table.links
        self.shards = Shards(config.proxies, config.names, self.links)
        self._faults = self._parse_faults()
        with located(files.place("faults")):
            changed_links = self.fault_schedule().models
        self.setting = self._setting(changed_links)

    def reseeded(self, seed: int) -> Self:
        """The same network and designs, with other noises and other packet fates."""
        other = copy.copy(self)
        other.config = replace(self.config, seed=seed)
        return other

    def participant(
        self, name: str, first: int = 0, checkpoint: Checkpoint | None = None
    ) -> Node | Station:
        """A new sensor node, or a new base station.

        Args:
            name: A sensor's id, or BASE.
            first: The step in which it starts. It knows nothing of the readings before that.
            checkpoint: What the base station reported before it was restarted.
        """
        setting = restart.from_model(self.setting, first)
        if name == BASE:
            return self._station(setting, first, checkpoint)
        feeds = {spec.channel: spec.feed(setting, name) for spec in self.specs["base"]}
        algorithms = {spec.label: self._build(spec, setting, name) for spec in self.specs["nodes"]}
        return Node(setting, name, algorithms, feeds)

    def fault_schedule(self, faults: Iterable[Fault] | None = None) -> FaultSchedule:
        """A new schedule, which has the scenario's faults unless `faults` are given."""

        def parse(fault: Fault) -> LinkModel:
            read = partial(self.files.read, FAULT_FILES.format(fault.step))
            return parse_link(str(fault.value), period=self.config.period, read=read)

        faults = self._faults if faults is None else faults
        return FaultSchedule(self.links, parse, self.config.sensors, faults)

    def switch(self, first: int = 0, shard: NetemShard | None = None) -> Switch:
        """A new switch for netem.

        Args:
            first: The step in which netem starts.
            shard: The shard whose links it carries. By default it carries all links.
        """
        links = {
            (sender, receiver): model
            for (sender, receiver), model in self.links.items()
            if shard is None or self.shards.carrier[sender] == shard
        }
        return Switch(links, restart.netem_seed(self.config.seed, first))

    def local_clock(self, name: str) -> LocalClock:
        """The clock of the participant `name`."""
        return LocalClock.of(self.config, name)

    def local_clocks(self) -> dict[str, LocalClock]:
        return {name: self.local_clock(name) for name in self.config.participants}

    def packet_size(self, location: str) -> int:
        """Enough bytes for a reading and for each estimator's matrix. Only a `rate` uses it."""
        states = self.model.plant.states
        outputs = max(sensor.outputs for sensor in self.model.sensors.values())
        matrices = sum(spec.channel != "readings" for spec in self.specs[location])
        return 14 + 8 * outputs + matrices * (40 + 4 * states * (states + 3))

    def check_estimators(self) -> None:
        """Build every estimator once, so that one which refuses the model does so before the run.

        Raises:
            InputError: An estimator cannot run on this scenario.
        """
        _ = self.state_indices

    @cached_property
    def state_indices(self) -> dict[str, dict[str, list[int]]]:
        """For each algorithm that estimates only some states, the states of each sensor."""
        self.participant(BASE)
        built = {name: self.participant(name).estimators for name in self.config.names}
        every_state = range(self.model.plant.states)
        indices = {}
        for label in self.config.estimators.nodes:
            own = {name: estimators[label].states for name, estimators in built.items()}
            if all(states is None for states in own.values()):
                continue
            indices[label] = {
                name: list(map(int, every_state if states is None else states))
                for name, states in own.items()
            }
            covered = {state for states in indices[label].values() for state in states}
            if mismatch := covered ^ set(every_state):
                raise InputError(
                    f"{self.files.place('estimators.nodes')}: the sensors' states in {label} "
                    f"should cover the plant's and no more, which fails at x{min(mismatch)}."
                )
        return indices

    def _specs(self, location: str, labels: Iterable[str]) -> list[EstimatorSpec]:
        with located(self.files.place(f"estimators.{location}")):
            return [find_estimator(location, label, self.files) for label in labels]

    def _parse_faults(self) -> list[Fault]:
        faults = []
        for index, entry in enumerate(self.config.faults):
            with located(self.files.place(f"faults[{index}]")):
                faults.append(parse_fault(entry.step, entry.do, self.config.names))
        return faults

    def _setting(self, changed_links: dict[tuple[str, str], list[LinkModel]]) -> Setting:
        """What estimators may know. `changed_links` has the models that faults give to links."""
        config = self.config
        link_table = self.link_table
        setting = Setting(
            model=self.model,
            graph=link_table.graph,
            rounds=config.network.rounds,
            steps=config.steps,
            period=config.period,
            link_delay=link_table.link_delay(self.packet_size("nodes"), changed_links),
            uplink_delay=link_table.uplink_delay(self.packet_size("base"), changed_links),
            perfect_links=link_table.perfect_links,
            rule=weights_rule(config, self.files),
            gaps=config.log is not None,
            tree=link_table.tree,
            uplink=partial(link_table.chain, self.packet_size("base")),
        )
        if self.specs["nodes"]:
            with located_model_errors(self.files.place("network.weights"), ": "):
                setting.weight_matrix()
        return setting

    def _station(self, setting: Setting, first: int, checkpoint: Checkpoint | None) -> Station:
        estimators = {}
        for index, spec in enumerate(self.specs["base"]):
            own_setting = setting
            # An estimator that is sent whole estimates learns more from the next packet.
            if checkpoint and not FEEDS[spec.kind.needs].cumulative:
                own_setting = restart.from_checkpoint(self.setting, first, checkpoint, index)
            estimators[spec.label] = self._build(spec, own_setting)
        channels = {spec.label: spec.channel for spec in self.specs["base"]}
        return Station(setting, estimators, channels)

    def _build(self, spec: EstimatorSpec, setting: Setting, *name: str) -> Any:
        place = f"{self.files.place(f'estimators.{spec.location}')}: {spec.label}"
        try:
            return spec.build(setting, *name)
        except ModelError as error:
            raise InputError(f"{place} cannot run: {error}") from None
        except user_code.FAILURES as error:
            raise InputError(f"{place} {user_code.explain(error)}") from error
