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
        time, jitter, distribution = self.model.time, self.model.jitter, self.model.distribution
        shape = f" distribution {distribution}" if distribution != "uniform" else ""
        return f"delay {_written(time)}" + (f" {_written(jitter)}{shape}" if jitter else "")


def fit_delay(delays: list[int]) -> DelayFit:
    """Least squares on the quantiles, for each distribution. The mean is kept."""
    if min(delays) == max(delays):
        return DelayFit(Delay(delays[0]), 0.0)
    count = min(len(delays), _QUANTILES)
    shares = (np.arange(count) + 0.5) / count
    measured = np.quantile(np.array(delays, float), shares, method="inverted_cdf")
    fits = []
    for name, quantile in DISTRIBUTIONS.items():
        jitter, time = np.polyfit([quantile(u) for u in shares], measured, 1)
        model = Delay(max(0, round(time)), max(0, round(jitter)), name)
        misses = np.array([model.quantile(u) for u in shares]) - measured
        fits.append(DelayFit(model, float(np.sqrt(np.mean(misses**2)))))
    return min(fits, key=lambda fit: fit.distance)


def _written(nanoseconds: int) -> str:
    return f"{float(f'{nanoseconds / MILLISECOND:.4g}'):.10g}ms"
