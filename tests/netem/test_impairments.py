"""Each impairment against its closed form, worked out here by other means."""

from itertools import groupby

import numpy as np
import pytest
from scipy import stats

from netem import parse_link
from netem.link import Link
from netem.mailbox import Mailbox
from netem.switch import Switch

ALPHA = 1e-4  # the probability that a statistical test fails a correct model
MS = 10**6
STEP = 100 * MS


def carried(spec, count, apart=STEP, size=100, ends=("a", "b"), seed=0):
    link = Link(parse_link(spec, period=0.1), seed, *ends)
    return [link.carry(k * apart, size, k) for k in range(count)]


def losses(spec, count, **options):
    return np.array([bool(first.lost) for first, *_ in carried(spec, count, **options)])


def delays(spec, count, **options):
    return np.array([first.delay for first, *_ in carried(spec, count, **options)]) / MS


def stationary(T):
    values, vectors = np.linalg.eig(np.transpose(T))
    distribution = vectors[:, np.argmax(values.real)].real
    return distribution / distribution.sum()


@pytest.mark.parametrize(
    ("spec", "T", "probabilities"),
    [
        ("loss 20%", [[1.0]], [0.2]),
        ("loss gemodel 10% 40%", [[0.9, 0.1], [0.4, 0.6]], [0, 1]),
        ("loss gemodel 10% 20% 80% 5%", [[0.9, 0.1], [0.2, 0.8]], [0.05, 0.8]),
        ("loss state 10% 30%", [[0.9, 0.1], [0.3, 0.7]], [0, 1]),
        (
            "loss state 5% 20% 30% 60% 4%",
            [[0.91, 0, 0.05, 0.04], [0, 0.4, 0.6, 0], [0.2, 0.3, 0.5, 0], [1, 0, 0, 0]],
            [0, 0, 1, 1],
        ),
        (
            "chain [[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]]",
            [[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]],
            [0, 0, 1],
        ),
    ],
)
def test_loss_has_its_rate_and_its_bursts(spec, T, probabilities):
    T, probabilities, count = np.array(T), np.array(probabilities, float), 40_000
    distribution, lost = stationary(T), losses(spec, count)
    rate = distribution @ probabilities
    assert parse_link(spec, period=0.1).mean_loss() == pytest.approx(rate, rel=1e-12)
    memory = np.linalg.inv(np.eye(len(T)) - T + distribution) - np.eye(len(T))
    variance = rate * (1 - rate) + 2 * (distribution * probabilities) @ memory @ probabilities
    assert abs(lost.mean() - rate) < stats.norm.isf(ALPHA / 2) * np.sqrt(variance / count)

    start, onward = (distribution * (1 - probabilities)) @ T * probabilities, T * probabilities
    at_least = np.array([(start @ np.linalg.matrix_power(onward, k)).sum() for k in range(4)])
    expected = -np.diff(at_least, append=0) / at_least[0]
    counts = np.bincount([min(len(list(run)), 4) for gone, run in groupby(lost) if gone])[1:]
    assert stats.chisquare(counts, expected * counts.sum()).pvalue > ALPHA


def _pareto(u):
    return np.minimum((stats.pareto(3).ppf(u) - 1.5) * 4 / 3, 4)


@pytest.mark.parametrize(
    ("name", "quantile"),
    [
        ("uniform", lambda u: 2 * u - 1),
        ("normal", lambda u: np.clip(stats.norm.ppf(u), -4, 4)),
        ("pareto", _pareto),
        ("paretonormal", lambda u: (np.clip(stats.norm.ppf(u), -4, 4) + 3 * _pareto(u)) / 4),
    ],
)
def test_a_delay_has_its_distribution_and_keeps_to_its_bound(name, quantile):
    spec = f"distribution {name} delay 50ms 10ms"
    drawn = delays(spec, 10_000)
    edges = 50 + 10 * quantile(np.linspace(0, 1, 21)[1:-1])
    assert stats.chisquare(np.bincount(np.searchsorted(edges, drawn))).pvalue > ALPHA
    assert drawn.max() <= parse_link(spec).longest_delay() / MS <= (60 if name == "uniform" else 90)


def test_only_a_packet_that_survives_is_doubled_and_its_copy_has_its_own_delay():
    packets = carried("loss 30% duplicate 20% delay 9ms 5ms", 5000)
    pairs = [packet for packet in packets if len(packet) == 2]
    assert stats.binomtest(len(pairs), 5000, 0.7 * 0.2).pvalue > ALPHA
    assert not any(a.lost or b.lost or a.delay == b.delay for a, b in pairs)
    assert [p[0].delay / MS for p in packets] == list(delays("loss 30% delay 9ms 5ms", 5000))


def test_reordered_packets_skip_the_delay_no_closer_than_the_gap():
    drawn = delays("delay 10ms reorder 25%", 4000)
    assert set(drawn) == {0, 10}
    assert stats.binomtest(int((drawn == 0).sum()), 4000, 0.25).pvalue > ALPHA
    assert list(delays("delay 1ms reorder 100% gap 3", 7)) == [1, 1, 0, 1, 1, 0, 1]


def test_a_rate_queues_packets_and_a_limit_drops_the_tail():
    # 100 bytes at 80 kbit/s take 10 ms, and one is offered every 5 ms.
    assert list(delays("rate 80kbit delay 1ms", 4, apart=5 * MS)) == [11, 16, 21, 26]
    spec = "rate 80kbit limit 3"
    packets = [first for (first,) in carried(spec, 1000, apart=5 * MS)]
    assert [p.lost for p in packets[:8]] == [None] * 5 + ["limit", None, "limit"]
    assert max(p.delay for p in packets if not p.lost) == parse_link(spec).longest_delay(100)
    assert list(losses("delay 250ms limit 2", 6)) == [False, False, True] * 2


def test_corruption_is_caught_by_the_checksum_and_a_duplicate_is_read_once():
    switch = Switch({("a", "b"): parse_link("corrupt 10% duplicate 30%")}, 0)
    sender, receiver = Mailbox("a", {}, 1, 0), Mailbox("b", {"": lambda _, what: what}, 1, 0)
    arrivals, heard = [], []
    for step in range(3000):
        switch.offer(*sender.pack(step, 0, ("b",), {"": step}), step)
        switch.release(step + 1, lambda _, batch: arrivals.extend(batch))
        heard += [m.content for m in receiver.open(step, 0, [p for _, p in arrivals])[""]]
        arrivals.clear()
    fates = switch.take_fates()
    corrupt = sum(fate.reason == "corrupt" for fate in fates)
    assert stats.binomtest(corrupt, len(fates), 0.1).pvalue > ALPHA
    assert heard == sorted({fate.step for fate in fates if fate.fate == "delivered"})
    assert receiver.rejected == {"corrupt": corrupt, "duplicate": len(fates) - corrupt - len(heard)}


def test_a_links_own_seed_replaces_the_runs():
    assert (losses("loss 50% seed 7", 99, seed=1) == losses("loss 50% seed 7", 99, seed=2)).all()
    assert (losses("loss 50% seed 7", 99) != losses("loss 50% seed 8", 99)).any()


def test_links_of_a_group_fail_together_whatever_traffic_each_carries():
    spec = "loss gemodel 10% 40% group room"
    every_step = losses(spec, 5000)
    other = Link(parse_link(spec), 0, "c", "d")
    for step in range(7, 5000, 3):
        assert {bool(other.carry(0, 1, step)[0].lost) for _ in range(2)} == {every_step[step]}
    assert abs(every_step.mean() - 0.2) < 3.9 * np.sqrt(0.16 * 3 / 5000)
    assert (losses(spec + "2", 5000) != every_step).any()


@pytest.mark.parametrize(
    ("spec", "method"),
    [
        ("loss gemodel 10% 40% delay 150ms 150ms", "exact"),
        ("loss 20% corrupt 10% delay 150ms 40ms distribution pareto reorder 30% limit 9", "exact"),
        ("chain [[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]] delay 1step", "exact"),
        ("loss gemodel 10% 20% 80% 5% delay 100ms 50ms", "fitted"),
        ("loss 10% duplicate 50% delay 100ms 90ms", "counted"),
    ],
)
def test_the_chain_over_steps_is_what_the_link_does(spec, method):
    chain = parse_link(spec, period=0.1).step_chain(0.1)
    size = len(chain.transition)
    states = [
        min((p.delay // STEP for p in both if not p.lost and p.flipped is None), default=size - 1)
        for both in carried(spec, 20_000, seed=5)
    ]
    counts = np.zeros((size, size))
    np.add.at(counts, (states[:-1], states[1:]), 1)
    visits = counts.sum(axis=1, keepdims=True)
    # Five deviations, since there are a hundred cells and a counted chain has an error of its own.
    spread = 5 * np.sqrt(visits * chain.transition * (1 - chain.transition)) + 1e-6
    assert (abs(counts - visits * chain.transition) <= spread).all()
    assert chain.stationary @ chain.transition == pytest.approx(chain.stationary)
    assert chain.method.startswith(method)


def test_simple_links_give_their_chain_to_the_last_digits():
    chain = parse_link("loss gemodel 30% 60% delay 100ms 50ms").step_chain(0.1)
    expected = [[0.35, 0.35, 0.3], [0.35, 0.35, 0.3], [0.3, 0.3, 0.4]]
    np.testing.assert_allclose(chain.transition, expected, rtol=1e-13)
    assert list(parse_link("none").step_chain(1).stationary) == [1, 0]
    assert list(parse_link("delay 2s").step_chain(1).stationary) == [0, 0, 1, 0]
    trace = parse_link("trace t", read=lambda _: b"delay_ms\n1\n1\nlost\n")
    assert trace.step_chain(1).transition.tolist() == [[0.5, 0.5], [1, 0]]
    assert trace.mean_loss() == pytest.approx(1 / 3)
