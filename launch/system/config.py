"""A checked scenario, as frozen and typed data.

`launch.scenario` makes a `RunConfig` from what the user wrote, and everything else reads that.
It is stored in records and sent to other processes as plain tables, which have the keys of a
scenario file. A key that is added later needs a default here, so that older tables still load.
That default should be None, which leaves the fingerprints of stored sweeps unchanged.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

from estimation.setting import BASE
from netem.packet import SECOND

Tables = dict[str, Any]  # TOML or JSON tables, before they are checked or when they are stored
Clock = Literal["realtime", "lockstep", "inline"]
SpeedSetting = float | Literal["auto"]  # emulated seconds for each second of wall clock
# A number, a list, a list of rows, or the name of a file or function that gives the matrix.
MatrixSpec = float | Sequence[Any] | str

SLOWEST_SPEED = 1e-4
FASTEST_SPEED = 1000.0


@dataclass(frozen=True)
class PlantConfig:
    """The keys of [plant], which docs/models.md explains. None means that a key is not given."""

    A: MatrixSpec | None = None
    Q: MatrixSpec | None = None
    x0: MatrixSpec | None = None
    P0: MatrixSpec | None = None
    B: MatrixSpec | None = None
    u: MatrixSpec | Mapping[str, Any] | None = None
    G: MatrixSpec | None = None
    A_noise: MatrixSpec | None = None
    w: Mapping[str, Any] | None = None
    continuous: bool | None = None
    f: str | None = None
    f_jacobian: str | None = None
    args: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class ClockError:
    """How a sensor's clock differs from the true one."""

    offset: float = 0.0  # seconds
    drift: float = 0.0  # how much longer its steps are, as a share of the period
    jitter: float = 0.0  # seconds


@dataclass(frozen=True)
class DutyCycle:
    """When a sensor sleeps. All three are numbers of steps."""

    awake: int
    asleep: int
    phase: int = 0

    def is_awake(self, step: int) -> bool:
        return (step - self.phase) % (self.awake + self.asleep) < self.awake


@dataclass(frozen=True)
class SensorConfig:
    """The keys of one of the [[sensors]]. None means that a key is not given."""

    id: str
    C: MatrixSpec | None = None
    D: MatrixSpec | None = None
    R: MatrixSpec | None = None
    R_density: MatrixSpec | None = None
    gain: Mapping[str, Any] | None = None
    C_noise: MatrixSpec | None = None
    v: Mapping[str, Any] | None = None
    g: str | None = None
    g_jacobian: str | None = None
    args: Mapping[str, Any] | None = None
    clock: ClockError | None = None
    duty: DutyCycle | None = None
    every: int = 1
    start: int = 0

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        values = dict(table)
        if "clock" in table:
            values["clock"] = ClockError(**table["clock"])
        if "duty" in table:
            values["duty"] = DutyCycle(**table["duty"])
        return cls(**values)

    def to_table(self) -> Tables:
        table = given_keys(self)
        if self.clock:
            table["clock"] = asdict(self.clock)
        if self.duty:
            table["duty"] = asdict(self.duty)
        return table


@dataclass(frozen=True)
class Correlation:
    """The cross-covariance `R` of two sensors' noises."""

    between: Sequence[str]
    R: MatrixSpec


@dataclass(frozen=True)
class ScheduledFault:
    """One of the [[faults]], in the words that the user wrote."""

    step: int
    do: str


class Arc(NamedTuple):
    """A directed link between two sensors."""

    sender: str
    receiver: str
    delivery: float = 1.0  # the probability of delivery, on top of the link spec


class LinkOverride(NamedTuple):
    """A link spec for one directed link."""

    sender: str
    receiver: str
    link: str


@dataclass(frozen=True)
class NetworkConfig:
    """The keys of [network]. A topology, an edge list or a file has been turned into `arcs`."""

    rounds: int
    link: str
    uplink: str
    weights: MatrixSpec | None
    downlink: str | None
    overrides: tuple[LinkOverride, ...]
    arcs: tuple[Arc, ...]
    topology: Literal["tree"] | None = None  # A tree differs from its arcs: it has one uplink.

    @property
    def ends(self) -> list[tuple[str, str]]:
        """The sender and the receiver of each arc."""
        return [(arc.sender, arc.receiver) for arc in self.arcs]

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        values = dict(table)
        values["overrides"] = tuple(
            LinkOverride(entry["from"], entry["to"], entry["link"]) for entry in table["overrides"]
        )
        values["arcs"] = tuple(Arc(*entry) for entry in table["arcs"])
        return cls(**values)

    def to_table(self) -> Tables:
        table = _all_keys(self)
        table["overrides"] = [
            {"from": sender, "to": receiver, "link": link}
            for sender, receiver, link in self.overrides
        ]
        table["arcs"] = [list(arc if arc.delivery < 1 else arc[:2]) for arc in self.arcs]
        if self.topology is None:
            del table["topology"]
        return table


@dataclass(frozen=True)
class LogConfig:
    """The keys of [log]. All but the first two are options of the log reader."""

    file: str
    first_step: int = 0
    time: str | None = None
    sensor: str | None = None
    value: str | None = None
    interval: str | None = None
    missing: Sequence[str] | None = None
    date_order: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: Sequence[str] | None = None  # conditions on the rows, each COLUMN=VALUE

    @property
    def reader_options(self) -> dict[str, Any]:
        options = given_keys(self)
        del options["file"], options["first_step"]
        return options

    def to_table(self) -> Tables:
        table = _all_keys(self)
        if self.where is None:
            del table["where"]
        return table


@dataclass(frozen=True)
class EstimatorsConfig:
    """The labels of the estimators, such as "kalman:buffer=1", by where they run."""

    nodes: tuple[str, ...]
    base: tuple[str, ...]


@dataclass(frozen=True)
class RunConfig:
    """Everything that decides the result of a run, apart from the files that it names."""

    steps: int  # 0 for a run without end
    period: float  # seconds
    seed: int
    clock: Clock
    bound: bool
    strict: bool
    proxies: int
    plant: PlantConfig
    sensors: tuple[SensorConfig, ...]
    faults: tuple[ScheduledFault, ...]
    log: LogConfig | None
    correlations: tuple[Correlation, ...]
    network: NetworkConfig
    estimators: EstimatorsConfig
    speed: SpeedSetting | None = None  # of the real-time clock. None leaves it to the launcher.

    @property
    def period_ns(self) -> int:
        return round(self.period * SECOND)

    @property
    def states(self) -> int:
        """The size of the state. A scenario that is ready to run has x0 as a list."""
        assert isinstance(self.plant.x0, Sequence)
        return len(self.plant.x0)

    @cached_property
    def sensors_by_id(self) -> Mapping[str, SensorConfig]:
        return {sensor.id: sensor for sensor in self.sensors}

    @cached_property
    def names(self) -> list[str]:
        """The ids of the sensors, in the scenario's order."""
        return list(self.sensors_by_id)

    @property
    def participants(self) -> list[str]:
        """The sensors and the base station: everyone who sends or receives packets."""
        return [*self.names, BASE]

    def labels(self, name: str) -> tuple[str, ...]:
        """The estimators that run at the participant `name`."""
        return self.estimators.base if name == BASE else self.estimators.nodes

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any]) -> Self:
        """Load tables that have been checked already, or that `to_tables` wrote."""
        values = dict(tables)
        values["plant"] = PlantConfig(**tables["plant"])
        values["sensors"] = tuple(map(SensorConfig.from_table, tables["sensors"]))
        values["faults"] = tuple(ScheduledFault(**entry) for entry in tables["faults"])
        values["log"] = LogConfig(**tables["log"]) if tables["log"] else None
        values["correlations"] = tuple(Correlation(**entry) for entry in tables["correlations"])
        values["network"] = NetworkConfig.from_table(tables["network"])
        values["estimators"] = EstimatorsConfig(
            nodes=tuple(tables["estimators"]["nodes"]), base=tuple(tables["estimators"]["base"])
        )
        return cls(**values)

    def to_tables(self) -> Tables:
        """The form in which it is stored and sent. The matrices are shared, and not copied."""
        tables = _all_keys(self)
        if self.speed is None:
            del tables["speed"]
        return tables | {
            "plant": given_keys(self.plant),
            "sensors": [sensor.to_table() for sensor in self.sensors],
            "faults": [_all_keys(fault) for fault in self.faults],
            "log": self.log.to_table() if self.log else None,
            "correlations": [_all_keys(correlation) for correlation in self.correlations],
            "network": self.network.to_table(),
            "estimators": {
                "nodes": list(self.estimators.nodes),
                "base": list(self.estimators.base),
            },
        }


def given_keys(section: Any) -> Tables:
    """The fields of one of the dataclasses above that are not None."""
    return {key: value for key, value in _all_keys(section).items() if value is not None}


def _all_keys(section: Any) -> Tables:
    return {field.name: getattr(section, field.name) for field in fields(section)}
