"""A resolved scenario, and the model, links, nodes and station that it describes.

The launcher, its child processes and `launch check` all build from one, so they cannot disagree.
Sensor processes import this module: keep it light.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from basestation.station import Station
from estimation import Graph, Model, ModelError, Plant, Sensor, Setting
from estimation.setting import BASE
from launch.catalogue import SIDES, Choice, choose
from netem import InputError, LinkModel, parse_link
from netem.errors import located
from netem.packet import SECOND
from netem.switch import Switch
from nodes.node import Node

Document = dict[str, Any]  # a scenario file's tables, with defaults filled in and arcs spelt out


class Sources:
    """The files that a scenario names, which travel with it and go into its record."""

    def __init__(self, files: dict[str, bytes]) -> None:
        self.files = files
        self.notes: list[str] = []  # about what was read from them

    def read(self, key: str, name: str) -> bytes:
        """The file that the scenario calls `name` under the dotted `key`."""
        return self.files[self.entry(key, name) if self.entry(key, name) in self.files else name]

    def place(self, key: str) -> str:
        """Where the user set the dotted `key`, for messages."""
        return key

    @staticmethod
    def entry(key: str, name: str) -> str:
        """A flag's file is kept apart, since the scenario's folder may hold another of its name."""
        return f"{key}: {name}"


class Blueprint:
    """Building one checks the scenario: InputError names whatever is wrong with it."""

    def __init__(self, document: Document, sources: Sources) -> None:
        self.document, self.sources = document, sources
        self.steps: int = document["steps"]
        self.seed: int = document["seed"]
        self.clock: str = document["clock"]
        self.period: int = round(document["period"] * SECOND)  # in nanoseconds
        self.rounds: int = document["network"]["rounds"]
        self.warnings: list[str] = []
        self.model = self._model()
        self.names = list(self.model.sensors)
        self.choices = {side: self._choices(side) for side in SIDES}
        self.links = self._links()
        self.setting = Setting(
            model=self.model,
            graph=Graph(self.names, ((a, b) for a, b, *_ in document["network"]["arcs"])),
            rounds=self.rounds,
            steps=self.steps,
            period=document["period"],
            link_delay=self._steps_late("nodes", last_slot=self.rounds - 1),
            uplink_delay=self._steps_late("base", last_slot=0),
        )

    @property
    def parties(self) -> list[str]:
        """Everyone who sends or receives packets."""
        return [*self.names, BASE]

    def party(self, name: str) -> Node | Station:
        if name == BASE:
            return Station(self.setting, self._build("base"))
        feeds = dict.fromkeys(choice.kind.needs for choice in self.choices["base"])
        uplinked = (name, BASE) in self.links
        return Node(self.setting, name, self._build("nodes", name), feeds if uplinked else ())

    def switch(self) -> Switch:
        return Switch(self.links, self.seed)

    def labels(self, name: str) -> list[str]:
        """The estimators that run at a party."""
        return [choice.label for choice in self.choices[side_of(name)]]

    def _build(self, side: str, *arguments: str) -> dict[str, Any]:
        built = {}
        for choice in self.choices[side]:
            with self._blaming(f"estimators.{side}", f": {choice.label} cannot run: "):
                built[choice.label] = choice.build(self.setting, *arguments)
        return built

    def _model(self) -> Model:
        with self._blaming("plant", "."):
            plant = Plant(**self.document["plant"])
        sensors = {}
        for index, entry in enumerate(self.document["sensors"]):
            with self._blaming(f"sensors[{index}]", "."):
                sensors[entry["id"]] = Sensor(**{k: v for k, v in entry.items() if k != "id"})
        with self._blaming("", ""):
            return Model(plant, sensors)

    def _choices(self, side: str) -> list[Choice]:
        with located(self.sources.place(f"estimators.{side}")):
            return [choose(side, label) for label in self.document["estimators"][side]]

    def _links(self) -> dict[tuple[str, str], LinkModel]:
        network = self.document["network"]
        link = self._link("network.link", network["link"])
        uplink = self._link("network.uplink", network["uplink"])
        uplinked = self.names[:1] if network.get("topology") == "tree" else self.names
        links = {(a, b): link.delivering(*p) if p else link for a, b, *p in network["arcs"]}
        links |= {(name, BASE): uplink for name in uplinked}
        parsed: dict[str, LinkModel] = {}
        for index, override in enumerate(network["overrides"]):
            key, ends = f"network.overrides[{index}]", (override["from"], override["to"])
            if ends not in links:
                raise InputError(
                    f'{self.sources.place(key)}: there is no link from "{ends[0]}" to "{ends[1]}". '
                    "Add it to the network, or remove the override."
                )
            if (spec := override["link"]) not in parsed:
                parsed[spec] = self._link(f"{key}.link", spec)
            links[ends] = parsed[spec]
        _check_groups([link, uplink, *parsed.values()], self.sources.place("network"))
        return links

    def _link(self, key: str, spec: str) -> LinkModel:
        place = self.sources.place(key)
        with located(place):
            read = partial(self.sources.read, key)
            model = parse_link(spec, period=self.document["period"], read=read)
        self.warnings += [f"{place}: {warning}" for warning in model.warnings]
        self.sources.notes += [note for note in model.notes if note not in self.sources.notes]
        return model

    def _steps_late(self, side: str, last_slot: int) -> int:
        size = self.packet_size(side)
        delays = (m.longest_delay(size) for (_, to), m in self.links.items() if side_of(to) == side)
        return (last_slot * self.period // self.rounds + max(delays, default=0)) // self.period

    def packet_size(self, side: str) -> int:
        """Enough bytes for a reading and for each estimator's matrix. Only a `rate` minds."""
        n, outputs = self.model.plant.states, max(s.outputs for s in self.model.sensors.values())
        matrices = sum(getattr(c.kind, "needs", "") != "readings" for c in self.choices[side])
        return 30 + 9 * outputs + matrices * (40 + 4 * n * (n + 3))

    @contextmanager
    def _blaming(self, key: str, joint: str) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            raise InputError(f"{self.sources.place(key)}{joint}{error}") from None


def _check_groups(models: list[LinkModel], place: str) -> None:
    first: dict[str, LinkModel] = {}
    for model in models:
        if model.group is not None and not model.moves_with(first.setdefault(model.group, model)):
            raise InputError(
                f'{place}: the links of group "{model.group}" differ in their chain or seed, so '
                "they cannot share it. Make those the same, or use two groups."
            )


def side_of(name: str) -> str:
    return "base" if name == BASE else "nodes"


def title_of(name: str) -> str:
    """A party as messages name it. No two parties share a title, nor any with "netem"."""
    return "the base station" if name == BASE else f'sensor "{name}"'
