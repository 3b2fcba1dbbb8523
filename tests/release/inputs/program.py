"""A user's program, which calls on every name in the five packages' `__all__`.

It leaves its numbers in `results`, and an object of each public class in `objects`.
"""

from pathlib import Path

import numpy as np

from basestation import Estimator
from estimation import (
    Buffer,
    Estimate,
    Graph,
    Information,
    Matrix,
    Model,
    ModelError,
    Plant,
    Prediction,
    Sensor,
    Setting,
    Trait,
    Vector,
    Weights,
    add_information,
    update,
)
from launch import InputError, Run, RunError, open_run, run
from netem import Delivery, Emulator, Endpoint, Inbox, LinkModel, Message, StepChain, parse_link
from netem import InputError as LinkError
from nodes import Algorithm


def raises(kind, function, *arguments, **options):
    try:
        function(*arguments, **options)
    except kind:
        return True
    return False


class Still(Algorithm[Vector]):
    refuses = Trait.NONLINEAR | Trait.RANDOM

    def sense(self, step, reading):
        pass

    def estimate(self):
        return self.plant.x0


class Blind(Estimator[Vector]):
    def estimate(self, step, inbox):
        return self.model.plant.x0


A: Matrix = np.array([[1, 0.1], [0, 1]])
y: Vector = np.array([0.4])
plant = Plant(A=A, Q=0.1, x0=[0, 1], P0=2, B=[0, 1], u=0.5, G=[0.5, 1])
sensor = Sensor(C=[1, 0], R=0.5, every=1, start=0)
sensors = {"a": sensor, "b": Sensor([0, 1], 0.2)}
model = Model(plant=plant, sensors=sensors, correlations={("a", "b"): 0.1})
graph = Graph(names=["a", "b"], arcs=[("a", "b"), ("b", "a")])
setting = Setting(model=model, graph=graph, rounds=2, steps=10, period=0.1)
prior = plant.prior(step=1, previous=Estimate(x=plant.x0, P=plant.P0))
pair = sensor.information(step=1, reading=y)
weights = Weights(neighbours={"b": 0.25})
prediction = Prediction(mse=1.5, kind="upper bound", stable=False)
buffer = Buffer(advance=model.filter, length=3, first=0)
buffer.close(step=0)
buffer.add(step=0, source="a", item=y)
message = Message(sender="a", step=1, slot=0, content=2.5)
inbox = Inbox(step=1, slot=0, messages=[Message("b", 0, 0, 1.5), message])
link = parse_link(spec="loss gemodel 10% 40% delay 1steps", period=0.1)
chain = link.step_chain(period=0.1)

with (
    Emulator(links={("a", "b"): "delay 1ms", ("b", "a"): LinkModel()}, seed=2) as emulator,
    Endpoint(address=emulator.address, token=emulator.token, name="a", timeout=60) as a,
    Endpoint(emulator.address, emulator.token, "b", timeout=60) as b,
):
    a.send(body=b"hello", to="b")
    delivery = b.receive(timeout=60)

ran = run(
    scenario="ring",
    steps=4,
    period=0.2,
    seed=3,
    clock="inline",
    rounds=2,
    link="loss 10%",
    uplink="loss 20%",
    downlink="none",
    weights="max-degree",
    fault=["2: cut 0 1"],
    set={"sensors.R": 0.5},
    bound=True,
    strict=False,
    proxies=1,
    algorithm="consensus-hybrid",
    base=["kalman"],
    nodes=3,
    plant="tracking",
    scheduler=None,
    outside=None,
    bind=None,
    out="program.db",
    overwrite=True,
)
opened = open_run(path="program.db")
tables = {"plant": {"A": A, "Q": 1}, "sensors": [{"C": [1, 0], "R": 1}]}
Path("broken.py").write_text(
    "from basestation import Estimator\n"
    "class Broken(Estimator):\n"
    "    def estimate(self, step, inbox):\n"
    "        return 1 / 0\n"
)

results = {
    "update": update(prior=prior, observation=sensor.observation(step=1, reading=y)),
    "add_information": add_information(prior=prior, pair=pair),
    "information": (Information.of(prior) + 2 * Information(eta=pair.eta, Y=pair.Y)).estimate(),
    "forecast": plant.forecast(step=1, estimate=prior, ahead=3),
    "filter": model.filter(step=0, previous=None, readings={"a": y, "b": y}),
    "buffer": buffer.look(step=1),
    "average": weights.average(own=y, heard={"b": 3 * y}),
    "weights": setting.weights(name="a").neighbours,
    "graph": [graph.adjacency(), graph.parts()],
    "traits": [Trait.CORRELATED in setting.traits, Trait.TREE in setting.traits],
    "bounded": prediction.bounded,
    "inbox": [inbox.current, len(inbox), list(inbox)],
    "link": [link.mean_loss(), link.longest_delay(), isinstance(chain, StepChain)],
    "chain": [chain.transition, chain.stationary, chain.method],
    "delivery": delivery == Delivery(sender="a", number=0, body=b"hello"),
    "fates": dict(emulator.fates["a", "b"]),
    "states": [ran.states(of="nodes/consensus-hybrid", where="1"), opened.states("central")],
    "frame": opened.to_pandas(table="truth")["x0"].to_numpy(),
    "from a dict": run(tables, steps=3, clock="inline").states("base/kalman"),
    "errors": [
        raises(ModelError, Plant, [[1, 2]], 1),
        raises(LinkError, parse_link, "loss lots"),
        raises(InputError, open_run, "absent.db"),
        raises(RunError, run, tables, clock="inline", base="broken.py:Broken"),
        issubclass(InputError, ValueError) and issubclass(ModelError, ValueError),
    ],
}
objects = {
    "basestation.Estimator": Blind(setting=setting),
    "estimation.Buffer": buffer,
    "estimation.Estimate": prior,
    "estimation.Graph": graph,
    "estimation.Information": pair,
    "estimation.Model": model,
    "estimation.Plant": plant,
    "estimation.Prediction": prediction,
    "estimation.Sensor": sensor,
    "estimation.Setting": setting,
    "estimation.Weights": weights,
    "launch.Run": Run(path="program.db"),
    "netem.Delivery": delivery,
    "netem.Emulator": emulator,
    "netem.Endpoint": a,
    "netem.Inbox": inbox,
    "netem.LinkModel": link,
    "netem.Message": message,
    "netem.StepChain": chain,
    "nodes.Algorithm": Still(setting=setting, name="a"),
}
