from itertools import groupby

import numpy as np
import pytest
from scipy import stats

from netem import parse_link
from netem.packet import Packet
from netem.switch import Switch

ALPHA = 1e-4  # the probability that a statistical test fails a correct model


def fates(spec, count, seed=0, **options):
    switch = Switch({("a", "b"): parse_link(spec, **options)}, seed)
    for step in range(count):
        switch.offer(Packet.sealed("a", None, step, 0, b""), step)
    switch.close()
    return sorted(switch.take_fates())


def test_bursts_and_the_gaps_between_them_are_geometric():
    lost = [fate.fate == "lost" for fate in fates("loss gemodel 10% 40%", 40_000)]
    runs = [(state, len(list(run))) for state, run in groupby(lost)][1:-1]
    for state, leaving in ((True, 0.4), (False, 0.1)):
        counts = np.bincount([min(n, 8) for s, n in runs if s == state])[1:]
        distribution = np.append(stats.geom.pmf(range(1, 8), leaving), stats.geom.sf(7, leaving))
        assert stats.chisquare(counts, distribution * counts.sum()).pvalue > ALPHA


def test_the_first_packet_meets_the_stationary_distribution():
    lost = sum(fates("loss gemodel 1% 3%", 1, seed)[0].fate == "lost" for seed in range(2000))
    assert stats.binomtest(lost, 2000, 0.25).pvalue > ALPHA


@pytest.mark.parametrize(("spec", "lost"), [("loss 0%", 0), ("loss 100%", 500), ("none", 0)])
def test_the_extremes_are_exact(spec, lost):
    assert sum(fate.fate == "lost" for fate in fates(spec, 500)) == lost


def test_jitter_is_uniform_and_never_negative():
    delays = np.array([fate.delay for fate in fates("delay 20ms 5ms", 5000)]) / 1e6
    assert 15 <= delays.min() < delays.max() < 25
    assert stats.kstest(delays, stats.uniform(15, 10).cdf).pvalue > ALPHA
    assert min(fate.delay for fate in fates("delay 1ms 5ms", 100)) == 0


def test_a_trace_starts_again_at_its_end():
    replayed = fates("trace t", 5, read=lambda _: b"delay_ms\n1\nlost\n")
    assert [fate.delay for fate in replayed] == [10**6, None, 10**6, None, 10**6]


def test_a_links_fates_do_not_depend_on_other_links_or_other_impairments():
    model = parse_link("loss 30% delay 5ms 5ms")
    busy = Switch({("a", "c"): model, ("a", "b"): model}, 0)
    for step in range(200):
        busy.offer(Packet.sealed("a", ("c",), step, 0, b""), step)
        busy.offer(Packet.sealed("a", None, step, 0, b""), step)
    busy.close()
    alone = fates("loss 30% delay 5ms 5ms", 200)
    assert sorted(fate for fate in busy.fates if fate.receiver == "b") == alone
    assert [f.fate for f in fates("loss 30%", 200)] == [f.fate for f in alone]
    assert fates("loss 30% delay 5ms 5ms", 200, seed=1) != alone


def test_a_packet_is_released_only_strictly_after_it_is_due_and_a_refusal_is_a_drop():
    switch = Switch({("a", "b"): parse_link("delay 100ns")}, 0)
    switch.offer(Packet.sealed("a", ("b", "z"), 0, 0, b""), 0)
    switch.release(100, lambda *_: pytest.fail("too early"))
    switch.release(101, lambda *_: "receiver stalled")
    assert [(fate.fate, fate.reason) for fate in switch.fates] == [
        ("dropped", "no such link"),
        ("dropped", "receiver stalled"),
    ]
