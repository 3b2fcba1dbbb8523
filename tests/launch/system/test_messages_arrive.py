"""What an estimator sends arrives, or is an error at its sender, or is warned of."""

from pathlib import Path

import pytest
from commands import assert_same_run

import launch

SOURCE = """
import numpy as np
from nodes import Algorithm

class Gossip(Algorithm):
    def sense(self, step, reading):
        self.x = np.full(2, reading[0])

    def send(self, slot):
        return {MESSAGE}

    def receive(self, inbox):
        for message in inbox.current.values():
            self.x = (self.x + message[KEY]) / 2

    def estimate(self):
        return self.x
"""


@pytest.fixture
def gossip(run, cart):
    def with_message(key="'x'", value="self.x", extra="", **options):
        source = SOURCE.replace("MESSAGE", f"KEY: {value}").replace("KEY", key)
        Path("gossip.py").write_text(source + extra)
        return run(cart, algorithm="gossip.py:Gossip", base="none", **options)

    return with_message


def rejections(record):
    return [warning for warning in record.summary["warnings"] if "malformed" in warning]


@pytest.mark.parametrize("key", ["7", "(1, ('a', 2))", "2.5", "None", "np.int64(3)"])
def test_any_key_gives_the_result_of_a_text_key(gossip, key):
    record = gossip(key)
    assert record.summary["rejected"] == {}
    assert record.estimates.tobytes() == gossip().estimates.tobytes()


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("np.ma.array(self.x, mask=[0, 1])", "would lose its mask"),
        ("bytes(33_000_000)", "the limit is 32,000,000"),
        ("{1, 2}", "a set cannot be sent"),
    ],
)
def test_what_cannot_arrive_is_an_error_at_its_sender(gossip, value, cause):
    with pytest.raises(launch.RunError, match=f'sensor "a" failed in step 0: .*{cause}'):
        gossip(value=value)


def test_mostly_rejected_messages_are_warned_of_under_every_clock(gossip):
    fussy = "\n    def parse(self, sender, content):\n        return content['y']\n"
    inline = gossip(extra=fussy)
    lockstep = gossip(extra=fussy, clock="lockstep")
    assert_same_run(inline, lockstep)
    assert inline.summary["rejected"] == {"malformed": 6 * 20}
    assert rejections(inline) == rejections(lockstep)
    assert "had 120 of 120 messages rejected" in rejections(inline)[0]


def test_a_few_messages_that_are_not_finite_neither_end_the_run_nor_warn(gossip):
    record = gossip(value="self.x * (np.nan if self.name == 'a' and self.x[0] > 0.5 else 1)")
    assert record.summary["status"] == "finished"
    assert record.summary["rejected"]["malformed"] > 0
    assert not rejections(record)


def test_arrays_in_one_process_fare_as_bytes_do_on_a_slow_and_corrupting_link(run, cart):
    changes_what_it_sent = SOURCE.replace("{MESSAGE}", "[self.x]").replace("KEY", "0")
    changes_what_it_sent = changes_what_it_sent.replace("self.x = (self.x +", "self.x += (1 -")
    Path("gossip.py").write_text(changes_what_it_sent)
    inline, lockstep = (
        run(
            cart,
            algorithm=["gossip.py:Gossip", "consensus-hybrid"],
            base="kalman",
            link="rate 200kbit corrupt 20% duplicate 20%",
            steps=20,
            clock=clock,
        )
        for clock in ("inline", "lockstep")
    )
    assert {"corrupt", "duplicate"} <= set(inline.summary["rejected"])
    assert inline.summary["rejected"] == lockstep.summary["rejected"]
    assert_same_run(inline, lockstep)
