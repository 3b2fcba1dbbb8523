"""The summary's counts of packets and bytes agree with the record's table of packets."""

from pathlib import Path

import pytest
from recorded import random_walk, stored

import launch

FAILING = """
from basestation import Estimator

class Failing(Estimator):
    def estimate(self, step, inbox):
        return [1 / (5 - step)]
"""


def test_duplicates_and_corrupt_packets_are_counted_where_they_are_turned_away(run):
    result = run(random_walk(2), steps=50, uplink="loss 20% duplicate 30% corrupt 20%")
    packets, summary = stored(result, "packets"), result.summary
    delivered = packets.query("fate == 'delivered'")

    assert summary["packets"]["sent"] == 100
    assert summary["packets"]["duplicated"] == packets["copy"].sum() > 0
    assert summary["reasons"] == packets["reason"].value_counts().to_dict()
    assert summary["rejected"] == {
        "corrupt": (packets["reason"] == "corrupt").sum(),
        "duplicate": delivered.duplicated(["sender", "number"]).sum(),
    }


def test_bytes_count_once_for_a_broadcast_and_whether_they_are_lost_or_not(run):
    def bytes_for_each_message(sensors, steps, link):
        scenario = random_walk(sensors, estimators={"nodes": ["consensus-hybrid"]})
        result = run(scenario, steps=steps, link=link)
        size = result.summary["estimators"]["nodes/consensus-hybrid"]["bytes"] / (sensors * steps)
        assert 16 <= size < stored(result, "packets")["size"].min()
        return size

    assert bytes_for_each_message(2, 3, "none") == bytes_for_each_message(4, 7, "loss 50%")


def test_the_packets_of_a_step_that_was_not_finished_are_left_out(run):
    Path("failing.py").write_text(FAILING)
    with pytest.raises(launch.RunError):
        run(random_walk(2), base="failing.py:Failing", out="failed.db")
    summary = launch.open_run("failed.db").summary
    assert summary["steps"] == 5
    assert summary["packets"]["sent"] == 2 * 5
