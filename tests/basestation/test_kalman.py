"""The buffered filter, through whole runs, against the from-scratch conditional mean."""

import numpy as np
import pytest
from oracle import assert_close, columns, conditional_in_run, uplink_arrivals

from basestation.estimators.kalman import Kalman
from basestation.station import Station
from estimation import Graph, Model, Plant, Sensor, Setting
from estimation.feeds.readings import Readings
from nodes.node import Node

UPLINK = "loss gemodel 20% 40% delay 200ms 200ms"
G = np.array([[0.1], [0.7], [1 / 3]])


def scenario(unit=1.0, **plant):
    return {
        "steps": 25,
        "plant": {
            "A": [[0.9, 0.2, 0], [0, 1, 0.1], [0.1, 0, 0.7]],
            "Q": 0.3 * unit**2,
            "x0": np.array([1, -2, 3]) * unit,
            "P0": 2 * unit**2,
            **plant,
        },
        "sensors": [
            {"id": "a", "C": [1, 2, 4], "R": 0.5 * unit**2},
            {"id": "b", "C": [[1, 0, 0], [0, 1, 1]], "R": np.array([[1, 0.6], [0.6, 2]]) * unit**2},
            {"id": "c", "C": [[0, 1, 0]], "R": 0.1 * unit**2, "every": 3, "start": 2},
        ],
        "estimators": {"base": ["kalman", "kalman:buffer=1", "kalman:buffer=2"]},
    }


CASES = {
    "plain": scenario(),
    "certain start": scenario(P0=0),
    "vague start": scenario(P0=1e6),
    "singular A": scenario(A=[[0, 1, 0], [0, 0, 1], [0, 0, 0]]),
    "Q of rank one, asymmetric by round-off": scenario(Q=G @ (0.7 * G.T), P0=0),
    "no process noise": scenario(Q=0),
    "unstable": scenario(A=np.diag([1.3, 0.5, 0.7])),
    "micro units": scenario(1e-6),
    "mega units": scenario(1e6),
}


@pytest.mark.parametrize("case", CASES)
def test_kalman_is_the_conditional_mean_of_what_arrived_within_its_buffer(run, case):
    result = run(CASES[case], uplink=UPLINK)
    arrivals = uplink_arrivals(result)
    assert {arrival - step for (step, _), arrival in arrivals.items()} == {0, 1, 2, 3}
    for label, length in (("kalman", 99), ("kalman:buffer=1", 1), ("kalman:buffer=2", 2)):
        rows = result.estimates[result.estimates["estimator"] == label]
        for now in range(0, 25, 3):

            def has(k, sensor, now=now, length=length):
                return arrivals.get((k, sensor), np.inf) <= min(now, k + length - 1)

            x, P = conditional_in_run(result, now, has)
            assert_close(columns(rows, "x")[now], x)
            assert_close(columns(rows, "var")[now], P.diagonal())


def test_a_reading_with_a_missing_part_crosses_the_wire_and_its_other_part_is_used():
    model = Model(Plant(np.eye(2), 1), {"a": Sensor(np.eye(2), [[1, 0.9], [0.9, 1]])})
    setting = Setting(model=model, graph=Graph("a", []))
    node, station = (
        Node(setting, "a", {}, {"r": Readings(setting, "a")}),
        Station(setting, {"k": Kalman(setting)}, {"k": "r"}),
    )
    node.begin(0, np.array([np.nan, 4.0]))
    station.begin(0, None)
    station.receive(0, node.send(0))
    ((x, P),) = station.finish()
    assert_close(x, [0, 2])
    assert_close(P, np.diag([1, 0.5]))
