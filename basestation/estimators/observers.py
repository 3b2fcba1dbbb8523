"""The classical observers (after Parisini's lecture notes)."""

import math
from typing import Any

import numpy as np

from basestation.estimator import Estimator
from basestation.estimators.gains import FixedGains
from basestation.estimators.kalman import buffer_length
from estimation import Buffer, Estimate, Matrix, ModelError, Prediction, Setting, Trait, Vector
from estimation.analysis import spectral_radius
from estimation.bucy import Bucy
from estimation.design import prediction
from estimation.design.error import mse_by_age
from estimation.design.poles import place
from estimation.design.solvers import solve_lyapunov
from estimation.design.stream import Stream
from estimation.traits import NOT_LINEAR, NOT_STEADY
from netem import Inbox


class OpenLoop(Estimator[Vector]):
    """The model alone, with no reading."""

    needs = "nothing"
    refuses = Trait.RANDOM
    _estimate: Estimate | None = None

    def estimate(self, step: int, inbox: Inbox[Vector]) -> Estimate:
        self._estimate = self.model.plant.prior(step, self._estimate)
        return self._estimate

    def predict(self) -> Prediction | None:
        plant = self.model.plant
        A = self.model.plant.A
        if plant.traits & NOT_STEADY:
            return None
        if not plant.Q.any() and abs(spectral_radius(A) - 1) < 1e-6:
            return None
        P = solve_lyapunov(lambda P: A @ P @ A.T, plant.Q)
        return Prediction(math.inf if P is None else float(np.trace(P)))


class Luenberger(FixedGains):
    """One gain, from poles that you place.

    `poles` has one pole for each mode that can be moved, or one for all. They are in the z-plane,
    or in the s-plane (in 1/s) if the plant is in continuous time.
    """

    refuses = NOT_STEADY

    def __init__(self, setting: Setting, *, poles: list[Any] | float | None = None) -> None:
        super().__init__(setting, setting.uplink_delay + 1)
        self.K = setting.once(_placed, _parse_poles(poles))

    def gain(self, age: int, oldest: int, arrived: list[bool]) -> Matrix:
        return self.K

    def predict(self) -> Prediction | None:
        if self.setting.traits & (Trait.TREE | Trait.GAPS):
            return None
        stream = self.setting.once(Stream.of)
        gains = np.array([self.K] * min(self.depth, stream.depth))
        return prediction.on_links(self.setting, mse_by_age(stream, gains))

    def gains(self) -> dict[str, Matrix]:
        return {"K": self.K, "L_predictor": self.model.plant.A @ self.K}


class KalmanBucy(Estimator[Vector]):
    """The continuous-time filter, with each reading held for a step.

    With `steady`, it uses the steady gain from the start. `buffer` is the number of steps that are
    kept for late readings.
    """

    refuses = NOT_LINEAR | Trait.VARYING | Trait.DISCRETE

    def __init__(
        self, setting: Setting, *, steady: bool = False, buffer: int | None = None
    ) -> None:
        super().__init__(setting)
        self._filter = Bucy(self.model)
        self._steady = self._filter.steady()[0] if steady else None
        if not steady:
            self._filter.pieces()  # This refuses a plant that is too stiff, before the run.
        self.buffer = Buffer(self._advance, buffer_length(setting, buffer), setting.first_step)

    def estimate(self, step: int, inbox: Inbox[Vector]) -> Estimate:
        for message in inbox:
            self.buffer.add(message.step, message.sender, message.content)
        return self.buffer.close(step)

    def predict(self) -> Prediction | None:
        floor = prediction.of_fusion(self.setting, whole_history=False)
        if floor is None or floor.kind == prediction.AT_LEAST:
            return floor
        # Holding a reading adds an error that vanishes with the period.
        return Prediction(float(np.trace(self._filter.steady()[0])), prediction.ABOUT)

    def gains(self) -> dict[str, Matrix]:
        return dict(zip(("P", "L"), self._filter.steady(), strict=True))

    def _advance(
        self, step: int, previous: Estimate | None, readings: dict[str, Vector]
    ) -> Estimate:
        """y(k) is held over the period that ends at k, so that the estimate is x(k|k)."""
        plant = self.model.plant
        if previous is None:
            return Estimate(plant.x0, plant.P0)
        y = self.model.stacked(readings)
        u = plant.input(step - 1)
        if self._steady is None:
            return self._filter.step(previous, y, u)
        return Estimate(self._filter.step_steady(self._steady, previous.x, y, u), self._steady)


def _parse_poles(poles: list[Any] | float | None) -> tuple[complex, ...]:
    try:
        words = poles if isinstance(poles, list) else [poles]
        parsed = tuple(complex(str(word).replace(" ", "").replace("i", "j")) for word in words)
    except ValueError:
        parsed = ()
    if not parsed or not np.isfinite(parsed).all():
        raise ModelError("give its poles, as in luenberger:poles=[0.5, 0.6+0.1j, 0.6-0.1j].")
    return parsed


def _placed(setting: Setting, poles: tuple[complex, ...]) -> Matrix:
    plant = setting.model.plant
    roots = np.array(poles)
    if plant.dynamics:
        roots = np.exp(roots * plant.dynamics.period)
    if np.abs(roots).max() >= 1:
        where = "left of the imaginary axis" if plant.dynamics else "inside the unit circle"
        raise ModelError(f"with these poles the error would not decay. Put them {where}.")
    # In units of their noise, the readings' own units do not matter either.
    deviations = np.sqrt(setting.model.R.diagonal())
    return np.asarray(place(plant.A, setting.model.C / deviations[:, None], roots) / deviations)
