"""The `delay` clause that is nearest to measured delays."""

from typing import NamedTuple

import numpy as np

from netem.impairments.delay import DISTRIBUTIONS, Delay
from netem.packet import MILLISECOND

_QUANTILES = 2000
_MIDDLE = np.linspace(0.1, 0.9, 81)  # the levels of the quantiles on which a fit is judged
_FENCE = 3  # interquartile ranges above the upper quartile, which is Tukey's "far out"


class DelayFit(NamedTuple):
    model: Delay
    distance: float  # the RMS difference between its quantiles and the measured ones
    tail: int = 0  # how many of the longest delays were left out of the fit
    is_close: bool = True  # whether it describes the delays that it was fitted to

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
    """Fit all the delays, or else their bulk. If neither fit is close, the result says so.

    Args:
        delays: The delay of each packet that arrived, in nanoseconds.
    """
    whole = _least_squares(delays)
    if _is_close(whole.model, delays):
        return whole
    lower, upper = np.quantile(delays, [0.25, 0.75])
    # Rounded times may have no range between their quartiles.
    fence = upper + _FENCE * max(upper - lower, 0.05 * upper)
    bulk = [delay for delay in delays if delay <= fence]
    fit = _least_squares(bulk)
    return fit._replace(tail=len(delays) - len(bulk), is_close=_is_close(fit.model, bulk))


def _is_close(model: Delay, delays: list[int]) -> bool:
    """Return whether the middle quantiles are near the measured ones, for their spread or size."""
    measured = np.quantile(delays, _MIDDLE)
    error = np.abs(np.array([model.quantile(u) for u in _MIDDLE]) - measured).mean()
    # The second term allows for the sampling error of the quantiles.
    share = 0.07 + 0.4 / np.sqrt(len(delays))
    return bool(error <= max(share * np.ptp(measured), 0.05 * np.median(measured)))


def _least_squares(delays: list[int]) -> DelayFit:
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
