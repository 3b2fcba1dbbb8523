"""Every directed link of a scenario, and what estimators may know of them."""

from functools import partial

from estimation.chain import Chain
from estimation.errors import ModelError
from estimation.graph import Graph, Tree
from estimation.setting import BASE
from launch.system.files import Document, ScenarioFiles
from netem import InputError, LinkModel, parse_link
from netem.errors import listed, located
from netem.packet import SECOND


class LinkTable:
    def __init__(self, document: Document, sources: ScenarioFiles, downlinks: bool) -> None:
        network, names = document["network"], [sensor["id"] for sensor in document["sensors"]]
        self.warnings: list[str] = []
        self.graph = Graph(names, ((a, b) for a, b, *_ in network["arcs"]))
        self.tree = Tree(self.graph, names[0]) if network.get("topology") == "tree" else None
        self._period, self._rounds, self._sources = document["period"], network["rounds"], sources
        self.changes: dict[tuple[str, str], list[LinkModel]] = {}  # that timetabled faults make
        self._chains: dict[int, Chain] = {}
        self._parsed: list[LinkModel] = []

        link, uplink = (self._link(f"network.{key}", network[key]) for key in ("link", "uplink"))
        downlink = (
            self._link("network.downlink", spec) if (spec := network.get("downlink")) else uplink
        )
        uplinked = names[:1] if self.tree else names
        self.links = {(a, b): link.delivering(*p) if p else link for a, b, *p in network["arcs"]}
        self.links |= {(name, BASE): uplink for name in uplinked}
        self.links |= {(BASE, name): downlink for name in uplinked}
        self._override(network["overrides"])
        if not downlinks:
            self.links = {ends: model for ends, model in self.links.items() if ends[0] != BASE}
        self._check_groups()

    @property
    def perfect_links(self) -> bool:
        models = {id(self.links[arc]): self.links[arc] for arc in self.graph.arcs}.values()
        slot = round(self._period * SECOND) // self._rounds
        return all(
            not m.mean_loss() and m.longest_delay() < slot and "limit" not in m.impairments
            for m in models
        )

    def check_routes(self) -> None:
        """Refuse a tree on which some reading cannot reach the base station within its step."""
        if self.tree is None:
            return
        if cut_off := [name for name in self.graph.names if name not in self.tree.depths]:
            raise InputError(
                f"{self._sources.place('network')}: no links lead from {listed(cut_off)} to the "
                f'tree\'s root, "{self.tree.root}". Add some.'
            )
        if self._rounds <= self.tree.height:
            raise InputError(
                f"{self._sources.place('network.rounds')} is {self._rounds}, but each hop up this "
                f"tree takes a slot, and so does the uplink. Give at least {self.tree.height + 1}."
            )

    def link_delay(self, size: int) -> int:
        """The most steps by which a packet of `size` bytes between sensors can be late."""
        return self._steps_late(self._longest(False, size), self._rounds - 1)

    def uplink_delay(self, size: int) -> int:
        """The same for a reading on its whole way to the base station."""
        hops = self.tree.height if self.tree else 0
        hop, step = self._longest(False, size * len(self.graph.names)), round(self._period * SECOND)
        # A report that misses its slot waits for its parent's next, which is a whole step on.
        waits = 0 if hop < step // self._rounds else hop // step + 1
        last = self._longest(True, size * (len(self.graph.names) if hops else 1))
        return hops * waits + self._steps_late(last, min(hops, self._rounds - 1))

    def chain(self, size: int, name: str) -> Chain:
        """A sensor's uplink, for designs."""
        model = self.links[name, BASE]
        if id(model) not in self._chains:
            try:
                steps = model.step_chain(self._period, size)
            except InputError as error:
                raise ModelError(str(error)) from None
            self._chains[id(model)] = Chain(
                steps.transition, steps.stationary, steps.method, model.group
            )
        return self._chains[id(model)]

    def _longest(self, uplinks: bool, size: int) -> int:
        every = [*self.links.items(), *((e, m) for e, ms in self.changes.items() for m in ms)]
        models = (m for (a, b), m in every if a != BASE and (b == BASE) == uplinks)
        return max((model.longest_delay(size) for model in models), default=0)

    def _steps_late(self, delay: int, slot: int) -> int:
        step: int = round(self._period * SECOND)
        return int((slot * step // self._rounds + delay) // step)

    def _override(self, overrides: list[dict[str, str]]) -> None:
        parsed: dict[str, LinkModel] = {}
        for index, override in enumerate(overrides):
            key, ends = f"network.overrides[{index}]", (override["from"], override["to"])
            if ends not in self.links:
                raise InputError(
                    f'{self._sources.place(key)}: there is no link from "{ends[0]}" to '
                    f'"{ends[1]}". Add it to the network, or remove the override.'
                )
            if (spec := override["link"]) not in parsed:
                parsed[spec] = self._link(f"{key}.link", spec)
            self.links[ends] = parsed[spec]

    def _link(self, key: str, spec: str) -> LinkModel:
        sources, place = self._sources, self._sources.place(key)
        with located(place):
            model = parse_link(spec, period=self._period, read=partial(sources.read, key))
        self.warnings += [f"{place}: {warning}" for warning in model.warnings]
        sources.notes += [note for note in model.notes if note not in sources.notes]
        self._parsed.append(model)
        return model

    def _check_groups(self) -> None:
        first: dict[str, LinkModel] = {}
        for model in self._parsed:
            if model.group is not None and not model.moves_with(
                first.setdefault(model.group, model)
            ):
                raise InputError(
                    f'{self._sources.place("network")}: the links of group "{model.group}" '
                    "differ in their chain or seed, so they cannot share it. Make those the same, "
                    "or use two groups."
                )
