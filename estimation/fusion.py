"""Fusing local filters' estimates into one (Brighenti, Maddalena and Tassarolo, 2008, 2.4.1.2)."""

import numpy as np

from estimation.gaussian import Estimate, Information
from estimation.kalman import add_information
from estimation.linalg import symmetric, whitener
from estimation.model import Plant


class EstimateFusion:
    """Adds to a fused prior whatever each source has learnt since it was last heard.

    With no loss this is the central filter. Under loss a source's news spans several steps and
    shares their process noise with the others', so the fused P is not an error covariance.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._fused: Estimate | None = None
        # A source that has never been heard is held at what the model alone predicts.
        self._unheard: Estimate | None = None
        self._held: dict[str, Estimate] = {}
        self._newest: dict[str, int] = {}
        self._news: dict[str, Estimate] = {}

    def add(self, step: int, source: str, estimate: Estimate) -> None:
        """Take in a source's x(k|k) for k = `step`, unless a newer one is already here."""
        if step > self._newest.get(source, -1):
            self._newest[source] = step
            self._news[source] = estimate

    def close(self, step: int) -> Estimate:
        """End `step`, and return the fused estimate. Call it once for every step."""
        plant = self._plant
        prior = plant.prior(step, self._fused)
        self._unheard = plant.prior(step, self._unheard)
        self._held = {source: plant.prior(step, held) for source, held in self._held.items()}

        # Pairs are taken about the fused prior's mean, so a large state costs no digits.
        gained = Information(np.zeros_like(prior.x), np.zeros_like(prior.P))
        for source, news in sorted(self._news.items()):
            for k in range(self._newest[source] + 1, step + 1):
                news = plant.prior(k, news)
            held = self._held.get(source, self._unheard)
            gained += _pair_about(prior, news) - _pair_about(prior, held)
            self._held[source] = news
        self._news.clear()

        shift, P = add_information(Estimate(np.zeros_like(prior.x), prior.P), gained)
        self._fused = Estimate(prior.x + shift, P)
        return self._fused


def _pair_about(origin: Estimate, estimate: Estimate) -> Information:
    # Every filter of one plant is certain of the same directions, so where P is singular an
    # inverse on its range is all that is needed.
    W = whitener(estimate.P)
    Y = symmetric(W.T @ W)
    return Information(Y @ (estimate.x - origin.x), Y)
