"""Real time against `inline`, and the figures that say how well it kept time.

A busy machine can disturb any run. So a run is judged only if its own timing figures show no
disturbance. Otherwise it is repeated with longer steps, and the test fails if none is long enough.
"""

import signal
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from commands import started, summary_so_far
from recorded import arrival_steps, random_walk, stored

import launch

PERIODS = (0.15, 0.4, 1.2, 3.0)  # seconds

SLOW_ESTIMATOR = """
import time
from basestation import Estimator

class Slow(Estimator):
    def estimate(self, step, inbox):
        if step == 1:
            time.sleep({seconds})
        return [0.0]
"""


def first_undisturbed(attempt, is_undisturbed):
    """The first run of `attempt(period)` whose timing passes `is_undisturbed`."""
    timings = []
    for period in PERIODS:
        result = attempt(period)
        timings.append(result.summary["timing"])
        if is_undisturbed(timings[-1]):
            return result
    pytest.fail(f"No run had the expected timing, even with steps of {period} s: {timings}")


def kept_time(timing):
    return timing["missed_deadlines"] == 0 and timing["late_packets"] == 0


@pytest.mark.parametrize("slots_late", [0, 1])
def test_with_long_slots_real_time_computes_what_inline_does(run, cart, slots_late):
    def attempt(period, clock="realtime"):
        # A sender on time is at most half a slot late, so no packet is due near a slot's end.
        slot_ms = 1000 * period / 2
        spec = f"loss 25% delay {(slots_late + 0.04) * slot_ms}ms {0.02 * slot_ms}ms"
        return run(cart, clock=clock, period=period, steps=7, rounds=2, link=spec, uplink=spec)

    real = first_undisturbed(attempt, kept_time)
    inline = attempt(real.scenario["period"], "inline")

    # A packet that the host holds up in the last step is never read, so nothing counts it as late.
    for table in ("inbox", "estimates"):
        ours, theirs = (stored(result, table).query("step < 6") for result in (real, inline))
        assert set(ours["place"]) == {"a", "b", "c", "base"}
        assert ours.equals(theirs)


@pytest.mark.parametrize("speed", [0.01, 50])
def test_at_another_speed_real_time_computes_what_inline_does(run, cart, speed):
    def attempt(wall_period, clock="realtime"):
        period = wall_period * speed
        spec = f"loss 25% delay {1040 * period}ms"
        options = {"period": period, "steps": 6, "rounds": 1, "link": spec, "uplink": spec}
        return run(cart, clock=clock, speed=speed, **options)

    real = first_undisturbed(attempt, kept_time)
    wall_period = real.scenario["period"] / speed
    inline = attempt(wall_period, "inline")

    assert real.summary["timing"]["speed"] == speed
    assert real.summary["timing"]["elapsed_s"] >= 6 * wall_period
    for table in ("inbox", "estimates"):
        ours, theirs = (stored(result, table).query("step < 5") for result in (real, inline))
        assert len(ours)
        assert ours.equals(theirs)


def test_a_process_that_is_behind_misses_deadlines_and_still_reads_each_packet_in_its_own_step(run):
    def attempt(period):
        Path("slow.py").write_text(SLOW_ESTIMATOR.format(seconds=2.6 * period))
        uplink = f"delay {1040 * period}ms"
        options = {"period": period, "steps": 8, "uplink": uplink, "base": "slow.py:Slow"}
        return run(random_walk(2), clock="realtime", speed=1, rounds=2, **options)

    # It wakes 4.6 periods into the run, which is over half a step late for steps 2, 3 and 4.
    result = first_undisturbed(
        attempt,
        lambda timing: timing["missed_by"] == {"base": 3 / 8} and not timing["late_packets"],
    )

    arrivals = {packet: step for packet, step in arrival_steps(result).items() if step < 7}
    assert arrivals == {(name, step): step + 1 for name in "ab" for step in range(6)}
    # In a step, each sensor has two deadlines and the base station has one.
    assert result.summary["timing"]["missed_deadlines"] == pytest.approx(3 / (5 * 8))
    assert any("deadline" in warning for warning in result.summary["warnings"])


def run_with_netem_stopped(period):
    """A run in which the host does not let netem work for four steps."""
    path = f"{period}.db"
    network = "--nodes", 3, "--speed", 1, "--rounds", 1, "--link", "none", "--uplink", "none"
    with started("ring", *network, "--steps", 0, "--period", period, "--out", path) as launcher:
        netem = psutil.Process(summary_so_far(path, steps=1)["pids"]["netem"])
        netem.suspend()
        time.sleep(4 * period)
        netem.resume()
        summary_so_far(path, steps=summary_so_far(path, steps=1)["steps"] + 6)
        launcher.send_signal(signal.SIGINT)
        launcher.communicate(timeout=90)
    return launch.open_run(path)


def test_a_stalled_proxy_shows_in_the_delay_error_and_in_late_packets():
    result = first_undisturbed(
        run_with_netem_stopped, lambda timing: not timing["missed_deadlines"]
    )
    timing, period_ms = result.summary["timing"], 1000 * result.scenario["period"]

    errors_ms = stored(result, "packets")["delay_error_ns"].dropna() / 1e6
    for name, share in (("p50", 0.5), ("p99", 0.99)):
        percentile = np.quantile(errors_ms, share, method="inverted_cdf")
        assert timing["delay_error_ms"][name] == pytest.approx(percentile, rel=0.01, abs=0.001)

    # The links have no delay, so a packet that is read in a later step was held up by the host.
    inbox = stored(result, "inbox")
    steps_late = inbox["step"] - inbox["sent_step"]
    assert timing["late_packets"] == pytest.approx((steps_late > 0).mean())
    assert errors_ms.min() >= 0
    assert 2.5 * period_ms <= errors_ms.max() <= (steps_late.max() + 1) * period_ms


def test_virtual_time_has_no_timing_errors(run, cart):
    timing = run(cart, link="delay 5ms 5ms").summary["timing"]
    assert kept_time(timing)
    assert timing["missed_by"] == {}
    assert timing["delay_error_ms"] == {"p50": 0, "p99": 0}
