"""A resolved scenario, and the model, links, nodes and station that it describes.

The launcher, its child processes and `launch check` all build from one, so they cannot disagree.
Sensor processes import this module: keep it light.
"""

from functools import cached_property, partial
from typing import Any

from basestation.station import Station
from estimation import ModelError, Setting
from estimation.feeds import FEEDS
from estimation.setting import BASE
from launch import user_code
from launch.catalogue import SIDES, Choice, choose
from launch.modelling import blaming, build_model, weights_rule
from launch.sources import Document, Sources
from launch.wiring import Wiring
from netem.errors import InputError, located
from netem.packet import SECOND
from netem.switch import Switch
from nodes.node import Node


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

    def party(self, name: str) -> Node | Station:
        if name == BASE:
            channels = {choice.label: choice.channel for choice in self.choices["base"]}
            return Station(self.setting, self._build("base"), channels)
        feeds = {choice.channel: choice.feed(self.setting, name) for choice in self.choices["base"]}
        return Node(self.setting, name, self._build("nodes", name), feeds)

    @cached_property
    def held(self) -> dict[str, dict[str, list[int]]]:
        """For each algorithm that estimates some states only, which each sensor has.

        It builds every party, so whatever an estimator refuses comes out here.
        """
        self.party(BASE)
        built = {name: self._build("nodes", name) for name in self.names}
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

    def switch(self) -> Switch:
        return Switch(self.links, self.seed)

    def labels(self, name: str) -> list[str]:
        """The estimators that run at a party."""
        return [choice.label for choice in self.choices[side_of(name)]]

    def packet_size(self, side: str) -> int:
        """Enough bytes for a reading and for each estimator's matrix. Only a `rate` minds."""
        n, outputs = self.model.plant.states, max(s.outputs for s in self.model.sensors.values())
        matrices = sum(choice.channel != "readings" for choice in self.choices[side])
        return 14 + 8 * outputs + matrices * (40 + 4 * n * (n + 3))

    def _build(self, side: str, *arguments: str) -> dict[str, Any]:
        built = {}
        for choice in self.choices[side]:
            place = f"{self.sources.place(f'estimators.{side}')}: {choice.label}"
            try:
                built[choice.label] = choice.build(self.setting, *arguments)
            except ModelError as error:
                raise InputError(f"{place} cannot run: {error}") from None
            except Exception as error:
                raise InputError(f"{place} {user_code.explain(error)}") from error
        return built

    def _choices(self, side: str) -> list[Choice]:
        with located(self.sources.place(f"estimators.{side}")):
            return [
                choose(side, label, self.sources) for label in self.document["estimators"][side]
            ]


def side_of(name: str) -> str:
    return "base" if name == BASE else "nodes"


def title_of(name: str) -> str:
    """A party as messages name it. No two parties share a title, nor any with "netem"."""
    return "the base station" if name == BASE else f'sensor "{name}"'
