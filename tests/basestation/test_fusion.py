import numpy as np
import pytest
from oracle import assert_close, columns, conditional_in_run, uplink_arrivals


@pytest.mark.parametrize("plant", [{}, {"P0": 0}, {"P0": 0, "Q": [[0.01, 0.02], [0.02, 0.04]]}])
def test_with_no_loss_fusing_estimates_is_the_central_filter(run, cart, plant):
    cart["plant"] |= plant
    result = run(cart, algorithm="none", base="fusion-estimates")
    x, P = conditional_in_run(result, 19, lambda *_: True)
    assert_close(columns(result.estimates, "x")[-1], x)
    assert_close(columns(result.estimates, "var")[-1], P.diagonal())


def test_under_loss_and_reordering_it_adds_each_senders_newest_estimate_less_the_held(run, cart):
    result = run(
        cart, algorithm="none", base="fusion-estimates", uplink="loss 30% delay 150ms 150ms"
    )
    arrivals, inv = uplink_arrivals(result), np.linalg.inv

    def held_pair(sensor, step, by):
        newest = max((k for (k, s), at in arrivals.items() if s == sensor and at <= by), default=-1)
        x, P = conditional_in_run(result, step, lambda k, s: s == sensor and k <= newest)
        return np.column_stack([inv(P) @ x, inv(P)])

    A, x, P = np.array(cart["plant"]["A"]), np.array([0.0, 1]), np.eye(2)
    for step, ours in enumerate(result.states("base/fusion-estimates")):
        pair = np.column_stack([inv(P) @ x, inv(P)])
        pair += sum(held_pair(s, step, step) - held_pair(s, step, step - 1) for s in "abc")
        P = inv(pair[:, 1:])
        x = P @ pair[:, 0]
        assert_close(ours, x)
        x, P = A @ x, A @ P @ A.T + 0.01 * np.eye(2)
