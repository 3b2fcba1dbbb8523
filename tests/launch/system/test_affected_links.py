"""Stored results are marked as corrected where a link's spec is read differently."""

from pathlib import Path

import pytest

from launch.scenario import load
from launch.system.corrections import corrected_since

SHOWN = "qdisc netem 1: root limit 9 loss 9%"


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ({"uplink": f"{SHOWN} seed 4"}, "seed"),
        ({"fault": [f"3: link 1 2 {SHOWN} seed 4"]}, "seed"),
        ({"uplink": "trace gaps.csv"}, "trace"),
        ({"uplink": SHOWN}, None),
        ({"uplink": "loss 9% seed 4"}, None),
        ({"uplink": "trace plain.csv"}, None),
    ],
)
def test_only_runs_whose_packets_changed_are_corrected(flags, reason):
    Path("gaps.csv").write_text('delay_ms\n1\n""\n2\n')
    Path("plain.csv").write_text("delay_ms\n1\nlost\n2\n")
    found = corrected_since(1, load("ring", {"clock": "inline", **flags}).builder)
    assert bool(found) == bool(reason)
    assert all(reason in corrected.reason for corrected in found.values())
