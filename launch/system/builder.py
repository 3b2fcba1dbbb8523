"""From a `RunConfig` to the objects of a run: the model, the links, the nodes and the station.

The launcher, its child processes and `launch check` all build from the same configuration, so they
cannot disagree. Sensor processes import this module: keep it light.
"""

import copy
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

from basestation.station import Station
from estimation import Model, ModelError, Setting, Trait
from estimation.feeds import FEEDS
from estimation.setting import BASE
from launch.system import restart, user_code
from launch.system.build_model import build_model, located_model_errors, weights_rule
from launch.system.config import RunConfig
from launch.system.copies import Layout, NetworkCopy, Sharing, Specs, interfering, plan_copies
from launch.system.faults.parse import Fault, parse_fault
from launch.system.faults.schedule import FaultSchedule
from launch.system.files import ScenarioFiles
from launch.system.links import ChangedLinks, LinkTable
from launch.system.local_clock import LocalClock
from launch.system.names import NetemShard
from launch.system.registry import EstimatorSpec, find_estimator
from launch.system.restart import Checkpoint
from launch.system.shards import Shards
from netem import LinkModel, parse_link
from netem.errors import InputError, listed, located
from netem.network import Network, ParallelNetworks
from netem.switch import Switch
from netem.wire import wire_format
from nodes.node import Node

FAULT_FILES = "faults at {}"  # the key of the files that a step's faults name


class SystemBuilder:
    """Holds what all parts of a run share, and makes the parts that have a state.

    Args:
        config: The checked scenario.
        files: The files that it names.
        model: Its model, if that has been built already.
        layout: The copies of the network that a record had. By default they are planned. A record
            of format 1 has an empty layout, which means one network for all the estimators.

    Attributes:
        copies: The copies of the network. Most runs have one.
        setting: What holds for the run as a whole. An estimator is given that of its own copy.

    Raises:
        InputError: A file, a link spec, an estimator's name or a fault cannot be used.
    """

    def __init__(
        self,
        config: RunConfig,
        files: ScenarioFiles,
        model: Model | None = None,
        *,
        layout: Layout | None = None,
    ) -> None:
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
        self._format_1 = layout is not None and not layout
        if layout is None:
            layout = plan_copies(self.specs, self._sharing(changed_links))
        groups = [self._specs_of(keys) for keys in layout] or [self.specs]
        self._sizes = {
            location: max(self._packet_size(specs[location]) for specs in groups)
            for location in self.specs
        }
        self.setting = self._setting(self._sizes, changed_links)
        self.copies = [
            NetworkCopy(number, specs, self._setting_of_copy(specs, changed_links))
            for number, specs in enumerate(groups)
        ]
        self.wire_format = wire_format(len(self.copies))

    def reseeded(self, seed: int) -> Self:
        """The same network and designs, with other noises and other packet fates."""
        other = copy.copy(self)
        other.config = replace(self.config, seed=seed)
        return other

    def setting_for(self, spec: EstimatorSpec) -> Setting:
        """The setting of the estimator `spec`, which is that of its copy of the network."""
        return next((each.setting for each in self.copies if spec.key in each.keys), self.setting)

    def participants(
        self, name: str, first: int = 0, checkpoint: Checkpoint | None = None
    ) -> list[Node | Station]:
        """A new `participant` for each copy of the network."""
        return [self.participant(name, first, checkpoint, network) for network in self.copies]

    def participant(
        self,
        name: str,
        first: int = 0,
        checkpoint: Checkpoint | None = None,
        network: NetworkCopy | None = None,
    ) -> Node | Station:
        """A new sensor node, or a new base station.

        Args:
            name: A sensor's id, or BASE.
            first: The step in which it starts. It knows nothing of the readings before that.
            checkpoint: What the base station reported before it was restarted.
            network: The copy of the network whose estimators it runs. By default it runs all.
        """
        network = network or NetworkCopy(0, self.specs, self.setting)
        if name == BASE:
            return self._station(network, first, checkpoint)
        specs = network.specs
        setting = restart.from_model(network.setting, first)
        feeds = {spec.channel: spec.feed(setting, name) for spec in specs["base"]}
        algorithms = {spec.label: self._build(spec, setting, name) for spec in specs["nodes"]}
        return Node(setting, name, algorithms, feeds)

    def sharing_warnings(self, fault_schedule: FaultSchedule) -> list[str]:
        """Warn of estimators that share packets, although the links call for separate copies.

        The copies are fixed before the run, so a live fault in `fault_schedule` can cause this.
        """
        sharing = self._sharing(fault_schedule.models)
        crowded = [spec for each in self.copies for spec in interfering(each.specs, sharing)]
        if not crowded:
            return []
        remedy = "Run the scenario again."
        if not self._format_1:
            remedy = "Run again with every link fault given in advance, by --fault."
        return [
            f"{listed(spec.key for spec in crowded)} shared packets on links where one estimator "
            f"affects another, so their scores may differ from those of each alone. {remedy}"
        ]

    def fault_schedule(self, faults: Iterable[Fault] | None = None) -> FaultSchedule:
        """A new schedule, which has the scenario's faults unless `faults` are given."""

        def parse(fault: Fault) -> LinkModel:
            read = partial(self.files.read, FAULT_FILES.format(fault.step))
            spec = str(fault.value)
            return parse_link(spec, period=self.config.period, read=read, strict=self.files.strict)

        faults = self._faults if faults is None else faults
        return FaultSchedule(self.links, parse, self.config.sensors, faults)

    def switch(self, first: int = 0, shard: NetemShard | None = None) -> Network:
        """A new switch for netem, or one for each copy of the network, all with the same seed.

        Args:
            first: The step in which netem starts.
            shard: The shard whose links it carries. By default it carries all links.
        """
        links = {
            (sender, receiver): model
            for (sender, receiver), model in self.links.items()
            if shard is None or self.shards.carrier[sender] == shard
        }
        seed = restart.netem_seed(self.config.seed, first)
        switches = [Switch(links, seed) for _ in self.copies]
        return switches[0] if len(switches) == 1 else ParallelNetworks(switches)

    def local_clock(self, name: str) -> LocalClock:
        """The clock of the participant `name`."""
        return LocalClock.of(self.config, name)

    def local_clocks(self) -> dict[str, LocalClock]:
        return {name: self.local_clock(name) for name in self.config.participants}

    def packet_size(self, location: str) -> int:
        """Enough bytes for a reading and for the matrices of one copy. Only a `rate` uses it."""
        return self._sizes[location]

    def check_estimators(self) -> None:
        """Build every estimator once, so that one which refuses the model does so before the run.

        Raises:
            InputError: An estimator cannot run on this scenario.
        """
        _ = self.state_indices

    @cached_property
    def state_indices(self) -> dict[str, dict[str, list[int]]]:
        """For each algorithm that estimates only some states, the states of each sensor."""
        self.participants(BASE)
        built = {
            name: ChainMap(*(dict(node.estimators) for node in self.participants(name)))
            for name in self.config.names
        }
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

    def _specs_of(self, keys: Sequence[str]) -> Specs:
        return {
            location: [spec for spec in specs if spec.key in keys]
            for location, specs in self.specs.items()
        }

    def _sharing(self, changed_links: ChangedLinks) -> Sharing:
        link_table = self.link_table
        return Sharing(
            between_sensors=link_table.coupling(changed_links, with_base=False),
            with_base=link_table.coupling(changed_links, with_base=True),
            routed=bool(link_table.tree and link_table.tree.height),
            missing_readings=self.config.log is not None or Trait.MULTIRATE in self.model.traits,
        )

    def _packet_size(self, specs: Sequence[EstimatorSpec]) -> int:
        states = self.model.plant.states
        outputs = max(sensor.outputs for sensor in self.model.sensors.values())
        channels = [spec.channel for spec in specs if spec.channel != "readings"]
        # Format 1 counted a feed once for each estimator that used it.
        matrices = len(channels if self._format_1 else set(channels))
        return 14 + 8 * outputs + matrices * (40 + 4 * states * (states + 3))

    def _setting_of_copy(self, specs: Specs, changed_links: ChangedLinks) -> Setting:
        """The run's own setting if that fits the copy, so that designs are computed once."""
        sizes = self._sizes | {
            location: self._packet_size(own) for location, own in specs.items() if own
        }
        return self.setting if sizes == self._sizes else self._setting(sizes, changed_links)

    def _setting(self, sizes: Mapping[str, int], changed_links: ChangedLinks) -> Setting:
        """What estimators may know, if each location's packets have these `sizes` in bytes."""
        config = self.config
        link_table = self.link_table
        setting = Setting(
            model=self.model,
            graph=link_table.graph,
            rounds=config.network.rounds,
            steps=config.steps,
            period=config.period,
            link_delay=link_table.link_delay(sizes["nodes"], changed_links),
            uplink_delay=link_table.uplink_delay(sizes["base"], changed_links),
            perfect_links=link_table.perfect_links,
            rule=weights_rule(config, self.files),
            gaps=config.log is not None,
            tree=link_table.tree,
            uplink=partial(link_table.chain, sizes["base"]),
        )
        if self.specs["nodes"]:
            with located_model_errors(self.files.place("network.weights"), ": "):
                setting.weight_matrix()
        return setting

    def _station(self, network: NetworkCopy, first: int, checkpoint: Checkpoint | None) -> Station:
        setting = restart.from_model(network.setting, first)
        estimators = {}
        for spec in network.specs["base"]:
            own_setting = setting
            # An estimator that is sent whole estimates learns more from the next packet.
            if checkpoint and not FEEDS[spec.kind.needs].cumulative:
                index = self.config.estimators.base.index(spec.label)
                own_setting = restart.from_checkpoint(network.setting, first, checkpoint, index)
            estimators[spec.label] = self._build(spec, own_setting)
        channels = {spec.label: spec.channel for spec in network.specs["base"]}
        return Station(setting, estimators, channels)

    def _build(self, spec: EstimatorSpec, setting: Setting, *name: str) -> Any:
        place = f"{self.files.place(f'estimators.{spec.location}')}: {spec.label}"
        try:
            return spec.build(setting, *name)
        except ModelError as error:
            raise InputError(f"{place} cannot run: {error}") from None
        except user_code.FAILURES as error:
            raise InputError(f"{place} {user_code.explain(error)}") from error
