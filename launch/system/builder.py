"""A resolved scenario, and the model, links, nodes and station that it describes.

The launcher, its child processes and `launch check` all build from one, so they cannot disagree.
Sensor processes import this module: keep it light.
"""

from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

from basestation.station import Station
from estimation import Estimate, Matrix, ModelError, Setting, Trait, Vector
from estimation.feeds import FEEDS
from estimation.setting import BASE
from launch.system import user_code
from launch.system.build_model import blaming, build_model, weights_rule
from launch.system.faults.parse import NETEM, Fault, parse_fault
from launch.system.faults.schedule import FaultSchedule
from launch.system.files import Document, ScenarioFiles
from launch.system.links import LinkTable
from launch.system.local_clock import LocalClock
from launch.system.registry import LOCATIONS, EstimatorSpec, choose
from launch.system.shards import Shards, role_of
from netem import LinkModel, parse_link
from netem.errors import InputError, located
from netem.packet import SECOND
from netem.switch import Switch
from nodes.node import Node

FAULT_FILES = "faults at {}"  # the key of the files that a step's faults name

# A step, and the base station's estimates in it.
Checkpoint = tuple[int, list[tuple[Vector, Matrix | None]]]


class SystemBuilder:
    """Building one checks the scenario: InputError names whatever is wrong with it."""

    def __init__(self, document: Document, sources: ScenarioFiles) -> None:
        self.document, self.sources = document, sources
        self.steps: int = document["steps"]
        self.seed: int = document["seed"]
        self.clock: str = document["clock"]
        self.period: int = round(document["period"] * SECOND)  # in nanoseconds
        self.rounds: int = document["network"]["rounds"]
        self.model = build_model(document, sources)
        self.names = list(self.model.sensors)
        self.choices = {location: self._choices(location) for location in LOCATIONS}
        feeds = [spec.kind.needs for spec in self.choices["base"]]
        self.link_table = link_table = LinkTable(
            document, sources, any(FEEDS[f].acknowledged for f in feeds)
        )
        self.links, self.warnings = link_table.links, link_table.warnings
        if feeds:
            link_table.check_routes()
        self.shards = Shards(document["proxies"], self.names, self.links)
        self.local_clocks()
        self._faults = []
        for index, entry in enumerate(document["faults"]):
            with located(sources.place(f"faults[{index}]")):
                self._faults.append(parse_fault(entry["step"], entry["do"], self.names))
        with located(sources.place("faults")):
            link_table.changes = self.fault_schedule().models
        self.setting = Setting(
            model=self.model,
            graph=link_table.graph,
            rounds=self.rounds,
            steps=self.steps,
            period=document["period"],
            link_delay=link_table.link_delay(self.packet_size("nodes")),
            uplink_delay=link_table.uplink_delay(self.packet_size("base")),
            perfect_links=link_table.perfect_links,
            rule=weights_rule(document, sources),
            gaps=document["log"] is not None,
            tree=link_table.tree,
            uplink=partial(link_table.chain, self.packet_size("base")),
        )
        if self.choices["nodes"]:
            with blaming(sources.place("network.weights"), ": "):
                self.setting.weight_matrix()

    @property
    def participants(self) -> list[str]:
        """Everyone who sends or receives packets."""
        return [*self.names, BASE]

    def participant(
        self, name: str, first: int = 0, checkpoint: Checkpoint | None = None
    ) -> Node | Station:
        """One that starts at step `first` knows the model alone, and any `checkpoint`."""
        setting, plant = self.setting, self.model.plant
        if first and Trait.RANDOM in setting.traits:
            setting = setting.rejoining(
                first, self.model.of_plant(self.model.lifted.at(first).unconditional)
            )
        elif first:
            setting = setting.rejoining(first, plant.forecast(0, plant.prior(0, None), first))
        if name != BASE:
            feeds = {spec.channel: spec.feed(setting, name) for spec in self.choices["base"]}
            algorithms = {c.label: self._build(c, setting, name) for c in self.choices["nodes"]}
            return Node(setting, name, algorithms, feeds)
        estimators = {}
        for index, spec in enumerate(self.choices["base"]):
            own = setting
            # One that is sent whole estimates learns more from the next packet than its past.
            if checkpoint and not FEEDS[spec.kind.needs].cumulative:
                step, (x, P) = checkpoint[0], checkpoint[1][index]
                saved = Estimate(x, setting.model.plant.P0 if P is None else P)
                own = self.setting.rejoining(first, plant.forecast(step, saved, first - step))
            estimators[spec.label] = self._build(spec, own)
        return Station(setting, estimators, {c.label: c.channel for c in self.choices["base"]})

    def fault_schedule(self, faults: Iterable[Fault] | None = None) -> FaultSchedule:
        """A new one, with the scenario's faults unless others are given."""

        def parse(fault: Fault) -> LinkModel:
            read = partial(self.sources.read, FAULT_FILES.format(fault.step))
            return parse_link(str(fault.value), period=self.document["period"], read=read)

        faults = self._faults if faults is None else faults
        return FaultSchedule(self.links, parse, self.document["sensors"], faults)

    @cached_property
    def held(self) -> dict[str, dict[str, list[int]]]:
        """For each algorithm that estimates some states only, which each sensor has.

        It builds every party, so whatever an estimator refuses comes out here.
        """
        self.participant(BASE)
        built = {name: self.participant(name).estimators for name in self.names}
        held, every = {}, range(self.model.plant.states)
        for label in self.labels(self.names[0]):
            states = {name: built[name][label].states for name in self.names}
            if any(each is not None for each in states.values()):
                held[label] = {n: [*map(int, every if s is None else s)] for n, s in states.items()}
                if odd := set(every) ^ {state for each in held[label].values() for state in each}:
                    raise InputError(
                        f"{self.sources.place('estimators.nodes')}: the sensors' states in {label} "
                        f"should cover the plant's and no more, which fails at x{min(odd)}."
                    )
        return held

    def widths(self, name: str) -> list[int]:
        """The size of the state in each filter that a party runs, or sends the base station."""
        n = self.model.plant.states
        if name == BASE:
            return [n] * len(self.choices["base"])
        own = [
            len(self.held[label][name]) if label in self.held else n for label in self.labels(name)
        ]
        return own + self.feed_widths()

    def feed_widths(self) -> list[int]:
        """Those of the filters that each sensor runs for the base station's sake."""
        feeds = {c.channel for c in self.choices["base"] if FEEDS[c.kind.needs].cumulative}
        return [self.model.plant.states] * len(feeds)

    def local_clocks(self) -> dict[str, LocalClock]:
        return {name: self.local_clock(name) for name in self.participants}

    def switch(self, began: int = 0, shard: str | None = None) -> Switch:
        """A netem that `began` after step 0 has lost its links' states, and draws new ones."""
        carrier = self.shards.carrier
        links = {ends: m for ends, m in self.links.items() if shard in (None, carrier[ends[0]])}
        return Switch(links, self.seed + (began << 64))

    def labels(self, name: str) -> list[str]:
        """The estimators that run at a party."""
        return [spec.label for spec in self.choices[location_of(name)]]

    def packet_size(self, location: str) -> int:
        """Enough bytes for a reading and for each estimator's matrix. Only a `rate` minds."""
        n, outputs = self.model.plant.states, max(s.outputs for s in self.model.sensors.values())
        matrices = sum(spec.channel != "readings" for spec in self.choices[location])
        return 14 + 8 * outputs + matrices * (40 + 4 * n * (n + 3))

    def _build(self, spec: EstimatorSpec, setting: Setting, *name: str) -> Any:
        place = f"{self.sources.place(f'estimators.{spec.location}')}: {spec.label}"
        try:
            return spec.build(setting, *name)
        except ModelError as error:
            raise InputError(f"{place} cannot run: {error}") from None
        except user_code.FAILURES as error:
            raise InputError(f"{place} {user_code.explain(error)}") from error

    def local_clock(self, name: str) -> LocalClock:
        table = {} if name == BASE else self.document["sensors"][self.model.rank[name]]
        clock = table.get("clock") or {"offset": 0, "drift": 0, "jitter": 0}
        offset, jitter = (round(clock[key] * SECOND) for key in ("offset", "jitter"))
        if 2 * jitter >= self.period * (1 + clock["drift"]):
            raise InputError(
                f'{self.sources.place("sensors")}: the jitter of "{name}" should be under half a '
                f"step."
            )
        slots = 1 if name == BASE else self.rounds
        return LocalClock(self.period, slots, offset, clock["drift"], jitter, f"{self.seed} {name}")

    def _choices(self, location: str) -> list[EstimatorSpec]:
        with located(self.sources.place(f"estimators.{location}")):
            return [
                choose(location, label, self.sources)
                for label in self.document["estimators"][location]
            ]


def location_of(name: str) -> str:
    return "base" if name == BASE else "nodes"


def title_of(name: str) -> str:
    """A party or netem, as messages name it. No two share a title."""
    if role_of(name) == NETEM:
        return f"netem {name.strip()}".strip()
    return "the base station" if name == BASE else f'sensor "{name}"'
