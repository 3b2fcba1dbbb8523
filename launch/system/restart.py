"""What a participant or netem starts from, when it starts after step 0."""

from typing import NamedTuple

from estimation import Estimate, Matrix, Setting, Trait, Vector


class Checkpoint(NamedTuple):
    """The last estimates that the base station reported. It goes on from them after a restart."""

    step: int
    estimates: list[tuple[Vector, Matrix | None]]  # in the order of its estimators


def from_model(setting: Setting, first: int) -> Setting:
    """The setting of an estimator that starts in step `first`, and knows only the model."""
    if first == 0:
        return setting
    model = setting.model
    if Trait.RANDOM in setting.traits:
        prior = model.of_plant(model.lifted.at(first).unconditional)
    else:
        prior = model.plant.forecast(0, model.plant.prior(0, None), first)
    return setting.rejoining(first, prior)


def from_checkpoint(setting: Setting, first: int, checkpoint: Checkpoint, index: int) -> Setting:
    """The setting of the base station's estimator number `index`, restarted in step `first`."""
    plant = setting.model.plant
    step, estimates = checkpoint
    x, P = estimates[index]
    saved = Estimate(x, plant.P0 if P is None else P)
    return setting.rejoining(first, plant.forecast(step, saved, first - step))


def netem_seed(seed: int, first: int) -> int:
    """The seed of the netem that starts in step `first` of a run with the given `seed`.

    A restarted netem has lost the states of its links. With the run's own seed it would repeat the
    losses and delays of the first steps. So the step goes into the bits above the lowest 64, where
    it cannot give the seed of another run. A netem that starts in step 0 has the run's seed.
    """
    return seed + (first << 64)
