"""Every directed link of a scenario, and what estimators may know about the links."""

from collections.abc import Mapping
from functools import partial

from estimation.chain import Chain
from estimation.errors import ModelError
from estimation.graph import Graph, Tree
from estimation.setting import BASE
from launch.system.config import LinkOverride, RunConfig
from launch.system.files import ScenarioFiles
from netem import InputError, LinkModel, parse_link
from netem.coupling import Coupling, coupling_of
from netem.errors import listed, located

ChangedLinks = Mapping[tuple[str, str], list[LinkModel]]  # the models that faults give to links


class LinkTable:
    """The model of each directed link, by sender and receiver.

    Args:
        config: The checked scenario.
        files: The files that its link specs name.
        downlinks: Whether the base station sends anything to the sensors.
    """

    def __init__(self, config: RunConfig, files: ScenarioFiles, downlinks: bool) -> None:
        network = config.network
        self.warnings: list[str] = []
        self.graph = Graph(config.names, network.ends)
        self.tree = Tree(self.graph, config.names[0]) if network.topology == "tree" else None
        self._period = config.period
        self._period_ns = config.period_ns
        self._rounds = network.rounds
        self._files = files
        self._chains: dict[tuple[int, int], Chain] = {}  # by model and packet size
        self._parsed: list[LinkModel] = []

        link = self._parse("network.link", network.link)
        uplink = self._parse("network.uplink", network.uplink)
        downlink = self._parse("network.downlink", network.downlink) if network.downlink else uplink
        uplinked = config.names[:1] if self.tree else config.names
        self.links = {
            (sender, receiver): link.delivering(delivery) if delivery < 1 else link
            for sender, receiver, delivery in network.arcs
        }
        self.links |= {(name, BASE): uplink for name in uplinked}
        self.links |= {(BASE, name): downlink for name in uplinked}
        self._override(network.overrides)
        if not downlinks:
            self.links = {ends: model for ends, model in self.links.items() if ends[0] != BASE}
        self._check_groups()

    @property
    def perfect_links(self) -> bool:
        """Whether every packet between sensors arrives within its own slot."""
        models = {id(self.links[arc]): self.links[arc] for arc in self.graph.arcs}
        slot = self._period_ns // self._rounds
        return not any(
            model.mean_loss() or model.longest_delay() >= slot or "limit" in model.impairments
            for model in models.values()
        )

    def check_routes(self) -> None:
        """Refuse a tree on which some reading cannot reach the base station within its step."""
        if self.tree is None:
            return
        if cut_off := [name for name in self.graph.names if name not in self.tree.depths]:
            raise InputError(
                f"{self._files.place('network')}: no links lead from {listed(cut_off)} to the "
                f'tree\'s root, "{self.tree.root}". Add some.'
            )
        if self._rounds <= self.tree.height:
            raise InputError(
                f"{self._files.place('network.rounds')} is {self._rounds}, but each hop up this "
                f"tree takes a slot, and so does the uplink. Give at least {self.tree.height + 1}."
            )

    def link_delay(self, size: int, changed: ChangedLinks) -> int:
        """The most steps by which a packet of `size` bytes between sensors can be late."""
        delay = self._longest_delay(size, changed, uplinks=False)
        return self._steps_late(delay, slot=self._rounds - 1)

    def uplink_delay(self, size: int, changed: ChangedLinks) -> int:
        """The most steps by which a reading can be late on its whole way to the base station."""
        hops = self.tree.height if self.tree else 0
        # On a tree, one packet can carry the reports of all the sensors.
        combined_size = size * len(self.graph.names)
        hop_delay = self._longest_delay(combined_size, changed, uplinks=False)
        # A report that misses its slot waits for its parent's next one, which is a step later.
        fits_in_slot = hop_delay < self._period_ns // self._rounds
        steps_per_hop = 0 if fits_in_slot else hop_delay // self._period_ns + 1
        last_delay = self._longest_delay(combined_size if hops else size, changed, uplinks=True)
        return hops * steps_per_hop + self._steps_late(last_delay, slot=min(hops, self._rounds - 1))

    def chain(self, size: int, name: str) -> Chain:
        """The Markov chain of the uplink of sensor `name`, for packets of `size` bytes."""
        model = self.links[name, BASE]
        key = id(model), size if "rate" in model.impairments else 0
        if key not in self._chains:
            try:
                steps = model.step_chain(self._period, size)
            except InputError as error:
                raise ModelError(str(error)) from None
            self._chains[key] = Chain(steps.transition, steps.stationary, steps.method, model.group)
        return self._chains[key]

    def coupling(self, changed: ChangedLinks, *, with_base: bool) -> Coupling:
        """The strongest on the base station's links, or else on the links between sensors."""
        links = self._every_model(changed)
        models = {id(model): model for ends, model in links if (BASE in ends) == with_base}
        return coupling_of(models.values())

    def _every_model(self, changed: ChangedLinks) -> list[tuple[tuple[str, str], LinkModel]]:
        """Each link's ends, with each model that it has at some time."""
        later = [(ends, model) for ends, models in changed.items() for model in models]
        return [*self.links.items(), *later]

    def _longest_delay(self, size: int, changed: ChangedLinks, *, uplinks: bool) -> int:
        """In nanoseconds, over the uplinks or else over the links between sensors."""
        delays = (
            model.longest_delay(size)
            for (sender, receiver), model in self._every_model(changed)
            if sender != BASE and (receiver == BASE) == uplinks
        )
        return max(delays, default=0)

    def _steps_late(self, delay: int, slot: int) -> int:
        sent = slot * self._period_ns // self._rounds
        return int((sent + delay) // self._period_ns)

    def _override(self, overrides: tuple[LinkOverride, ...]) -> None:
        parsed: dict[str, LinkModel] = {}
        for index, (sender, receiver, spec) in enumerate(overrides):
            key = f"network.overrides[{index}]"
            if (sender, receiver) not in self.links:
                raise InputError(
                    f'{self._files.place(key)}: there is no link from "{sender}" to '
                    f'"{receiver}". Add it to the network, or remove the override.'
                )
            if spec not in parsed:
                parsed[spec] = self._parse(f"{key}.link", spec)
            self.links[sender, receiver] = parsed[spec]

    def _parse(self, key: str, spec: str) -> LinkModel:
        files = self._files
        with located(files.place(key)):
            read = partial(files.read, key)
            model = parse_link(spec, period=self._period, read=read, strict=files.strict)
        self.warnings += [f"{files.place(key)}: {warning}" for warning in model.warnings]
        files.notes += [note for note in model.notes if note not in files.notes]
        self._parsed.append(model)
        return model

    def _check_groups(self) -> None:
        first_of_group: dict[str, LinkModel] = {}
        for model in self._parsed:
            if model.group is None:
                continue
            if not model.moves_with(first_of_group.setdefault(model.group, model)):
                raise InputError(
                    f'{self._files.place("network")}: the links of group "{model.group}" '
                    "differ in their chain or seed, so they cannot share it. Make those the same, "
                    "or use two groups."
                )
