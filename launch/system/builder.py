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
from launch.system.faults.schedule import Timetable
from launch.system.files import Document, Sources
from launch.system.links import Wiring
from launch.system.local_clock import Pace
from launch.system.registry import SIDES, Choice, choose
from launch.system.shards import Shards, role_of
from netem import LinkModel, parse_link
from netem.errors import InputError, located
from netem.packet import SECOND
from netem.switch import Switch
from nodes.node import Node

FAULT_FILES = "faults at {}"  # the key of the files that a step's faults name

# A step, and the base station's estimates in it.
Checkpoint = tuple[int, list[tuple[Vector, Matrix | None]]]


class Blueprint:
    """Building one checks the scenario: InputError names whatever is wrong with it."""

    def __init__(self, document: Document, sources: Sources) -> None:
        self.document, self.sources = document, sources
        self.steps: int = document["steps"]
        self.seed: int = document["seed"]
        self.clock: str = document["clock"]
        self.period: int = round(document["period"] * SECOND)  # in nanoseconds
        self.rounds: int = document["network"]["rounds"]
        self.model = build_model(document, sources)
        self.names = list(self.model.sensors)
        self.choices = {side: self._choices(side) for side in SIDES}
        feeds = [choice.kind.needs for choice in self.choices["base"]]
        self.wiring = wiring = Wiring(document, sources, any(FEEDS[f].acknowledged for f in feeds))
        self.links, self.warnings = wiring.links, wiring.warnings
        if feeds:
            wiring.check_routes()
        self.shards = Shards(document["proxies"], self.names, self.links)
        self.paces()
        self._faults = []
        for index, entry in enumerate(document["faults"]):
            with located(sources.place(f"faults[{index}]")):
                self._faults.append(parse_fault(entry["step"], entry["do"], self.names))
        with located(sources.place("faults")):
            wiring.changes = self.timetable().models
        self.setting = Setting(
            model=self.model,
            graph=wiring.graph,
            rounds=self.rounds,
            steps=self.steps,
            period=document["period"],
            link_delay=wiring.link_delay(self.packet_size("nodes")),
            uplink_delay=wiring.uplink_delay(self.packet_size("base")),
            perfect_links=wiring.perfect_links,
            rule=weights_rule(document, sources),
            gaps=document["log"] is not None,
            tree=wiring.tree,
            uplink=partial(wiring.chain, self.packet_size("base")),
        )
        if self.choices["nodes"]:
            with blaming(sources.place("network.weights"), ": "):
                self.setting.weight_matrix()

    @property
    def parties(self) -> list[str]:
        """Everyone who sends or receives packets."""
        return [*self.names, BASE]

    def party(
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
            feeds = {choice.channel: choice.feed(setting, name) for choice in self.choices["base"]}
            algorithms = {c.label: self._build(c, setting, name) for c in self.choices["nodes"]}
            return Node(setting, name, algorithms, feeds)
        estimators = {}
        for index, choice in enumerate(self.choices["base"]):
            own = setting
            # One that is sent whole estimates learns more from the next packet than its past.
            if checkpoint and not FEEDS[choice.kind.needs].cumulative:
                step, (x, P) = checkpoint[0], checkpoint[1][index]
                saved = Estimate(x, setting.model.plant.P0 if P is None else P)
                own = self.setting.rejoining(first, plant.forecast(step, saved, first - step))
            estimators[choice.label] = self._build(choice, own)
        return Station(setting, estimators, {c.label: c.channel for c in self.choices["base"]})

    def timetable(self, faults: Iterable[Fault] | None = None) -> Timetable:
        """A new one, with the scenario's faults unless others are given."""

        def parse(fault: Fault) -> LinkModel:
            read = partial(self.sources.read, FAULT_FILES.format(fault.step))
            return parse_link(str(fault.value), period=self.document["period"], read=read)

        faults = self._faults if faults is None else faults
        return Timetable(self.links, parse, self.document["sensors"], faults)

    @cached_property
    def held(self) -> dict[str, dict[str, list[int]]]:
        """For each algorithm that estimates some states only, which each sensor has.

        It builds every party, so whatever an estimator refuses comes out here.
        """
        self.party(BASE)
        built = {name: self.party(name).estimators for name in self.names}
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

    def paces(self) -> dict[str, Pace]:
        return {name: self.pace(name) for name in self.parties}

    def switch(self, began: int = 0, shard: str | None = None) -> Switch:
        """A netem that `began` after step 0 has lost its links' states, and draws new ones."""
        carrier = self.shards.carrier
        links = {ends: m for ends, m in self.links.items() if shard in (None, carrier[ends[0]])}
        return Switch(links, self.seed + (began << 64))

    def labels(self, name: str) -> list[str]:
        """The estimators that run at a party."""
        return [choice.label for choice in self.choices[side_of(name)]]

    def packet_size(self, side: str) -> int:
        """Enough bytes for a reading and for each estimator's matrix. Only a `rate` minds."""
        n, outputs = self.model.plant.states, max(s.outputs for s in self.model.sensors.values())
        matrices = sum(choice.channel != "readings" for choice in self.choices[side])
        return 14 + 8 * outputs + matrices * (40 + 4 * n * (n + 3))

    def _build(self, choice: Choice, setting: Setting, *name: str) -> Any:
        place = f"{self.sources.place(f'estimators.{choice.side}')}: {choice.label}"
        try:
            return choice.build(setting, *name)
        except ModelError as error:
            raise InputError(f"{place} cannot run: {error}") from None
        except user_code.FAILURES as error:
            raise InputError(f"{place} {user_code.explain(error)}") from error

    def pace(self, name: str) -> Pace:
        table = {} if name == BASE else self.document["sensors"][self.model.rank[name]]
        clock = table.get("clock") or {"offset": 0, "drift": 0, "jitter": 0}
        offset, jitter = (round(clock[key] * SECOND) for key in ("offset", "jitter"))
        if 2 * jitter >= self.period * (1 + clock["drift"]):
            raise InputError(
                f'{self.sources.place("sensors")}: the jitter of "{name}" should be under half a '
                f"step."
            )
        slots = 1 if name == BASE else self.rounds
        return Pace(self.period, slots, offset, clock["drift"], jitter, f"{self.seed} {name}")

    def _choices(self, side: str) -> list[Choice]:
        with located(self.sources.place(f"estimators.{side}")):
            return [
                choose(side, label, self.sources) for label in self.document["estimators"][side]
            ]


def side_of(name: str) -> str:
    return "base" if name == BASE else "nodes"


def title_of(name: str) -> str:
    """A party or netem, as messages name it. No two share a title."""
    if role_of(name) == NETEM:
        return f"netem {name.strip()}".strip()
    return "the base station" if name == BASE else f'sensor "{name}"'
