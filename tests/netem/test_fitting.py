import json
from pathlib import Path

import numpy as np
import pytest

from netem import parse_link
from netem.fitting import fit_link
from netem.fitting.loss import fit_loss
from netem.link import Link
from netem.traces import Recording


def drawn(spec, count):
    link = Link(parse_link(spec, period=0.1), 3, "a", "b")
    states = (link.carry(0, 1, 0)[0] for _ in range(count))
    return Recording([None if state.lost else state.delay for state in states])


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        ("loss 10%", "independent"),
        ("loss gemodel 5% 30%", "Gilbert"),
        ("loss gemodel 3% 10% 70% 4%", "Gilbert-Elliott"),
    ],
)
def test_the_loss_model_and_its_parameters_are_recovered(spec, name):
    fit = fit_link(drawn(spec, 100_000))
    assert fit.best.name == name
    # Every parameter rests on 2,000 events or more, so a tenth is over four deviations.
    found, true = ([float(w[:-1]) for w in s.split() if "%" in w] for s in (fit.link, spec))
    assert found == pytest.approx(true, rel=0.1)


@pytest.mark.parametrize("name", ["uniform", "normal", "pareto", "paretonormal"])
def test_the_delay_is_recovered(name):
    fit = fit_link(drawn(f"delay 50ms 10ms distribution {name}", 20_000))
    delay = parse_link(fit.link).impairments["delay"]
    assert delay.distribution == name
    assert [delay.time, delay.jitter] == pytest.approx([50e6, 10e6], abs=0.4e6)


def test_the_likelihood_is_that_of_the_plain_forward_recursion():
    lost = np.array([d is None for d in drawn("loss gemodel 3% 10% 70% 4%", 3000).delays])
    fit = fit_loss(lost)[-1]
    T, probabilities = np.array(fit.model.transition), np.array(fit.model.losses)
    belief, total = np.array([T[1, 0], T[0, 1]]) / (T[1, 0] + T[0, 1]), 0
    for gone in lost:
        belief = belief * (probabilities if gone else 1 - probabilities)
        total += np.log(belief.sum())
        belief = belief / belief.sum() @ T
    assert fit.bic == pytest.approx(4 * np.log(3000) - 2 * total, rel=1e-10)


def test_a_chain_is_recovered_and_saved_in_a_form_that_a_link_takes(cli):
    T = np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]])
    rows = (
        "lost" if d is None else str(d / 1e6) for d in drawn(f"chain {T.tolist()}", 30_000).delays
    )
    Path("t.csv").write_text("delay_ms\n" + "\n".join(rows))
    result = json.loads(cli("fit-link", "t.csv", "--period", 0.1, "-o", "c.csv", "--json").stdout)
    for spec in ("chain c.csv", result["chain"]["link"]):
        found = parse_link(spec, period=0.1).step_chain(0.1).transition
        np.testing.assert_allclose(found, T, atol=4 * np.sqrt(0.25 / 8000))
    assert "best explained by Gilbert loss" in cli("fit-link", "t.csv").stdout


@pytest.mark.parametrize(
    ("rows", "link"),
    [
        ("0", "none"),
        ("lost", "loss 100%"),
        ("5 5", "delay 5ms"),
        ("0 lost " * 9, "loss gemodel 100% 100%"),
    ],
)
def test_degenerate_traces_get_a_fit_too(cli, rows, link):
    Path("t.csv").write_text("\n".join(["delay_ms", *rows.split()]))
    assert json.loads(cli("fit-link", "t.csv", "--json").stdout)["link"] == link
    assert link in cli("fit-link", "t.csv").stdout


def test_starlinks_spec_reproduces_its_rate_and_bursts(cli, real_data):
    result = json.loads(cli("fit-link", real_data / "ping/starlink.txt", "--json").stdout)
    assert (result["packets"], result["lost"], result["mean_burst"]) == (10_337, 337, 16.85)
    # Some 3,000 bursts, whose mean length then has a deviation of 3%.
    lost = np.array([d is None for d in drawn(result["link"].split(" delay")[0], 1_500_000).delays])
    assert lost.mean() == pytest.approx(337 / 10_337, rel=0.1)
    assert lost.sum() / (lost[1:] & ~lost[:-1]).sum() == pytest.approx(16.85, rel=0.1)


def test_a_heavy_tail_is_left_out_of_the_fit_and_that_is_said(cli):
    delays = [*np.linspace(20, 30, 97), 900, 2500, 7000]
    Path("t.csv").write_text("\n".join(["delay_ms", *map(str, delays)]))
    result = json.loads(cli("fit-link", "t.csv", "--json").stdout)
    delay = parse_link(result["link"]).impairments["delay"]
    assert [delay.time, delay.jitter] == pytest.approx([25e6, 5e6], rel=0.02)
    assert "3 slow packets of 100" in result["notes"][-1]


def test_delays_that_nothing_fits_get_the_trace_instead_of_a_spec(cli):
    Path("t.csv").write_text("rtt_ms\n" + "10\n11\n300\n310\n" * 50)
    printed = cli("fit-link", "t.csv", "--rtt", "full").stdout
    assert "No distribution fits" in printed
    assert '"trace t.csv rtt full"' in printed
    assert '"delay' not in printed
