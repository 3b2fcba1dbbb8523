"""Answers that share no code and no recursion with the product."""

import numpy as np


def root(M):
    values, vectors = np.linalg.eigh(np.atleast_2d(M))
    return vectors * np.sqrt(np.where(values > 1e-14 * values.max(), values, 0))


def conditional(A, Q, x0, P0, step, readings, drift=None):
    """The mean and covariance of x(step), by one least-squares solve over all the noise.

    `readings` are (k, C, R, y), with NaN in y for a missing part. A and Q may be functions of k,
    and `drift(k)` is a known term that is added to x(k+1).
    """
    n = len(x0)
    means, loadings = [np.array(x0, float)], [np.hstack([root(P0), np.zeros((n, n * step))])]
    for k in range(step):
        Ak = A(k) if callable(A) else A
        means.append(Ak @ means[-1] + (drift(k) if drift else 0))
        loadings.append(Ak @ loadings[-1])
        loadings[-1][:, n * (k + 1) : n * (k + 2)] = root(Q(k) if callable(Q) else Q)
    rows, targets = [np.eye(n * (step + 1))], [np.zeros(n * (step + 1))]
    for k, C, R, y in readings:
        if (have := np.isfinite(y)).any():
            L = np.linalg.cholesky(R[np.ix_(have, have)])
            rows.append(np.linalg.solve(L, C[have] @ loadings[k]))
            targets.append(np.linalg.solve(L, y[have] - C[have] @ means[k]))
    orthogonal, triangular = np.linalg.qr(np.vstack(rows))
    spread = np.linalg.solve(triangular.T, loadings[step].T).T
    return means[step] + spread @ (orthogonal.T @ np.concatenate(targets)), spread @ spread.T


def assert_close(actual, expected, tolerance=1e-9):
    """Relative to the largest entry that is expected."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def covariance(value, size):
    return value * np.eye(size) if np.ndim(value) == 0 else np.array(value, float)


def columns(table, prefix):
    """The columns prefix0, prefix1, … of a structured array, as a matrix."""
    names = [name for name in table.dtype.names if name.rstrip("0123456789") == prefix]
    return np.column_stack([table[name] for name in names])


def uplink_arrivals(run):
    """For each (step, sensor) whose packet reached the base station, the step in which it did."""
    period_ms = run.scenario["period"] * 1000
    arrivals = {}
    for row in run.packets[(run.packets["to"] == "base") & (run.packets["fate"] == "delivered")]:
        key, step = (row["step"], row["from"]), row["step"] + int(row["delay_ms"] // period_ms)
        arrivals[key] = min(step, arrivals.get(key, step))
    return arrivals


def conditional_in_run(run, step, has):
    """`conditional` for a recorded run, given the readings (k, sensor) for which `has` is true."""
    plant = run.scenario["plant"]
    n = len(plant["x0"])
    sensors = {sensor["id"]: sensor for sensor in run.scenario["sensors"]}
    readings = []
    for row, y in zip(run.readings, columns(run.readings, "y"), strict=True):
        if row["step"] <= step and has(row["step"], row["sensor"]):
            C = np.array(sensors[row["sensor"]]["C"], float)
            R = covariance(sensors[row["sensor"]]["R"], len(C))
            readings.append((row["step"], C, R, y[: len(C)]))
    Q, P0 = covariance(plant["Q"], n), covariance(plant["P0"], n)
    return conditional(np.atleast_2d(plant["A"]), Q, plant["x0"], P0, step, readings)
