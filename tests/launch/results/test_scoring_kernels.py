"""The compiled kernels of scoring and of the record give what their twins give."""

import sqlite3
from collections import Counter, defaultdict

import numpy as np
import pytest

from estimation.compiled import load_compiled
from launch.results.metrics import fate_counts, measures
from launch.results.record import parameters
from launch.results.record.table_rows import TableRows
from netem.packet import DELIVERED, DROPPED, IN_FLIGHT, LOST, Fate

OUTCOMES = (DELIVERED, LOST, DROPPED, IN_FLIGHT)
SPECIAL = [0.0, -0.0, -1e-12, -2.0, np.nan, np.inf, 1e200]


def compiled(name):
    return load_compiled(f"launch.results.{name}") or pytest.skip("the kernels are not compiled")


def odd_vector(random, size):
    """Values that may be special, in one of the layouts that an array can have."""
    values = random.exponential(size=size)
    for index in np.flatnonzero(random.random(size) < 0.1):
        values[index] = random.choice(SPECIAL)
    layouts = [
        values,
        np.diag(values).diagonal(),
        values[::-1],
        values.astype(">f8"),
        np.frombuffer(b"\0" + values.tobytes(), offset=1),
        np.arange(size),
    ]
    return layouts[random.integers(len(layouts))]


def outcome(function, *arguments):
    """The function's result, or None if it refuses the arguments."""
    try:
        return function(*arguments)
    except (ValueError, IndexError):
        return None


@np.errstate(all="ignore")
def test_the_measures_of_an_estimate_are_the_twins_on_any_array():
    kernel = compiled("metrics._measures")
    random = np.random.default_rng(1)
    for _ in range(1000):
        size = int(random.integers(1, 7))
        x = odd_vector(random, size)
        other = odd_vector(random, size + (random.random() < 0.05))
        root = random.normal(size=(size, size))
        P = root @ root.T + np.eye(size) if len(other) == size else None
        for name, arguments in [
            ("measure_error", (x, P, other)),
            ("measure_variances", (x,)),
            ("measure_variances", (x[:0],)),
            ("measure_by_state", (x, other)),
        ]:
            found = outcome(getattr(kernel, name), *arguments)
            expected = outcome(getattr(measures, name), *arguments)
            assert (found is None) == (expected is None)
            for ours, theirs in zip(found or (), expected or (), strict=True):
                assert ours is theirs or ours == pytest.approx(theirs, rel=1e-12, nan_ok=True)


def counted(module, batches):
    links = defaultdict(module.LinkCounts)
    totals = dict.fromkeys(("sent", "duplicated", *OUTCOMES), 0), Counter(), Counter()
    for batch in batches:
        module.count_fates(batch, links, *totals)
    return totals, {
        ends: (link.sent, link.lost, link.bursts, link.delay, link.last_lost)
        for ends, link in links.items()
    }


def test_fates_are_counted_as_by_the_twin_in_batches_of_any_size():
    kernel = compiled("metrics._fate_counts")
    random = np.random.default_rng(2)

    def one_of(*values):
        return values[random.integers(len(values))]

    fates = [
        Fate(
            step=0,
            slot=0,
            sender=one_of("a", "b"),
            receiver="c",
            number=number // 2,
            copy=one_of(0, 0, 1),
            size=8,
            fate=one_of(*OUTCOMES),
            reason=one_of(None, "", "loss", "cut"),
            delay=one_of(None, 0, int(random.integers(10**10))),
            delay_error=one_of(None, -5, int(random.integers(10**7))),
            network=one_of(0, 0, 1),
        )
        for number in range(2000)
    ]
    assert counted(kernel, [fates[:7], [], fates[7:]]) == counted(fate_counts, [fates])
    for malformed in (None, fates[0][:5]):
        with pytest.raises((TypeError, ValueError)):
            counted(kernel, [[malformed]])


def test_rows_become_the_twins_parameters():
    kernel = compiled("record._parameters")
    random = np.random.default_rng(3)
    for size in range(100):
        vector = odd_vector(random, size % 5)
        rows = [(None, vector, "é"), [1.5, np.eye(2).T, b"x"], (1, 2, 3, 4)[: 2 + size % 3]]
        found = outcome(kernel.flatten_rows, rows, 5, (7,), ("z",))
        assert repr(found) == repr(outcome(parameters.flatten_rows, rows, 5, (7,), ("z",)))
        assert (found is None) == (size % 3 != 1)


@pytest.mark.parametrize("count", [0, 1, 64, 150])
def test_rows_are_stored_in_order_with_nulls_and_blobs(count):
    db = sqlite3.connect(":memory:")
    db.execute("CREATE TABLE t (step INTEGER, reason TEXT, delay INTEGER, x BLOB)")
    vectors = [np.arange(k % 3, dtype="<f8") for k in range(count)]
    rows = TableRows("t", width=4, keyed=False)
    for step, x in enumerate(vectors):
        rows.add([(None, None, x)], before=(step,))
    rows.insert(db)
    expected = [(step, None, None, x.tobytes()) for step, x in enumerate(vectors)]
    assert db.execute("SELECT * FROM t ORDER BY rowid").fetchall() == expected
    db.close()
