"""Buffers are sized from the links, so a reading is used however late its link makes it."""

import pytest
from recorded import arrival_steps, random_walk, random_walk_mean, stored

STEPS = 70
SLOW = "delay 40steps"  # far more than the spare steps that every buffer has


@pytest.mark.parametrize(
    "keys",
    [
        {"network": {"uplink": SLOW}},
        {"network": {"uplink": "delay 25steps 25steps"}},
        {"network": {"overrides": [{"from": "b", "to": "base", "link": SLOW}]}},
        {"faults": [{"step": 5, "do": f"link b base {SLOW}"}]},
    ],
    ids=["constant", "jitter", "override", "fault"],
)
def test_the_base_station_uses_every_reading_that_a_slow_uplink_brings(run, keys):
    result = run(random_walk(2, **keys), steps=STEPS)

    packets = stored(result, "packets").query("fate == 'delivered'")
    delivered = set(zip(packets["sender"], packets["step"], strict=True))
    assert max(at - sent for (_, sent), at in arrival_steps(result).items()) >= 40
    assert set(arrival_steps(result)) == delivered
    expected = random_walk_mean(result, STEPS - 1, delivered)
    assert result.states("base/kalman")[-1, 0] == pytest.approx(expected, rel=1e-9)


def test_the_delays_of_a_trees_hops_add_up(run):
    # Only the deepest sensor reads anything, so the estimate rests on readings that took each hop.
    network = {"topology": "tree", "edges": [["a", "b"], ["b", "c"]]}
    scenario = random_walk(3, network=network)
    for sensor in scenario["sensors"][:2]:
        sensor["start"] = STEPS
    result = run(scenario, steps=STEPS, link="delay 20steps", uplink="delay 20steps")

    expected = random_walk_mean(result, STEPS - 1, {("c", step) for step in range(STEPS - 60)})
    assert result.states("base/kalman")[-1, 0] == pytest.approx(expected, rel=1e-9)
