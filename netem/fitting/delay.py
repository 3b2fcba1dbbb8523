"""The `delay` clause that is nearest to measured delays."""

from typing import NamedTuple

import numpy as np

from netem.impairments.delay import DISTRIBUTIONS, Delay
from netem.packet import MILLISECOND

_QUANTILES = 2000


class DelayFit(NamedTuple):
    model: Delay
    distance: float  # the RMS difference between its quantiles and the measured ones

    @property
    def spec(self) -> str:
        model = self.model
        spec = f"delay {_written(model.time)}"
        if model.jitter:
            spec += f" {_written(model.jitter)}"
            if model.distribution != "uniform":
                spec += f" distribution {model.distribution}"
        return spec


def fit_delay(delays: list[int]) -> DelayFit:
    """Fit each distribution by least squares on the quantiles, which keeps the mean."""
    if min(delays) == max(delays):
        return DelayFit(Delay(delays[0]), 0.0)
    count = min(len(delays), _QUANTILES)
    levels = (np.arange(count) + 0.5) / count
    measured = np.quantile(np.array(delays, float), levels, method="inverted_cdf")
    fits = []
    for name, quantile in DISTRIBUTIONS.items():
        jitter, time = np.polyfit([quantile(u) for u in levels], measured, 1)
        model = Delay(max(0, round(time)), max(0, round(jitter)), name)
        residuals = np.array([model.quantile(u) for u in levels]) - measured
        fits.append(DelayFit(model, float(np.sqrt(np.mean(residuals**2)))))
    return min(fits, key=lambda fit: fit.distance)


def _written(nanoseconds: int) -> str:
    rounded = float(f"{nanoseconds / MILLISECOND:.4g}")
    return f"{rounded:.10g}ms"
