"""A user's code: estimators, a nonlinear model and a device's readings."""

import numpy as np

from basestation import Estimator
from estimation import Estimate, update
from nodes import Algorithm


class Blend(Algorithm):
    def __init__(self, setting, name, *, share=0.5):
        super().__init__(setting, name)
        self.share = share
        self.posterior = None

    def sense(self, step, reading):
        prior = self.plant.prior(step, self.posterior)
        self.x, self.P = update(prior, self.sensor.observation(step, reading))

    def send(self, slot):
        return self.x

    def receive(self, inbox):
        average = self.setting.weights(self.name).average(self.x, inbox.current)
        self.x = self.x + self.share * (average - self.x)

    def estimate(self):
        self.posterior = Estimate(self.x, self.P)
        return self.posterior


class Latest(Estimator):
    posterior = None

    def estimate(self, step, inbox):
        readings = {message.sender: message.content for message in inbox if message.step == step}
        self.posterior = self.model.filter(step, self.posterior, readings)
        return self.posterior


class Diverging(Estimator):
    needs = "estimates"

    def estimate(self, step, inbox):
        return np.full(self.model.plant.states, np.inf if step >= 3 else 0.0)


def swing(x, damping):
    return np.array([x[0] + 0.1 * x[1], damping * x[1] - 0.1 * np.sin(x[0])])


def swing_jacobian(x, damping):
    return np.array([[1, 0.1], [-0.1 * np.cos(x[0]), damping]])


def height(x, length):
    return length * np.cos(x[0])


def height_jacobian(x, length):
    return np.array([-length * np.sin(x[0]), 0])


def thermometer(step):
    return 20 + step
