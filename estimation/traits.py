"""The features of a scenario that some estimators do not support."""

from enum import Flag, auto


class Trait(Flag):
    """A feature of a scenario. An estimator lists in `refuses` those that it does not support.

    Combine traits with `|`. `Trait(0)` is the empty set.

    Attributes:
        INPUTS: The plant has a known input u.
        VARYING: A, B, Q, C or R changes with time.
        NONLINEAR: The plant or a sensor is nonlinear.
        CORRELATED: The noises of different sensors are correlated.
        RANDOM: The model has random matrices, or noise that is correlated in time.
        DISCRETE: The plant is given in discrete time, so it has no continuous-time model.
        MULTIRATE: Some sensor does not take a reading at every step.
        GAPS: Readings may be missing at steps that are not known in advance.
        SEVERAL: There is more than one sensor.
        TREE: Some readings reach the base station through other sensors.
    """

    INPUTS = auto()
    VARYING = auto()
    NONLINEAR = auto()
    CORRELATED = auto()
    RANDOM = auto()
    DISCRETE = auto()
    MULTIRATE = auto()
    GAPS = auto()
    SEVERAL = auto()
    TREE = auto()

    @property
    def words(self) -> str:
        """The traits as a phrase for an error message."""
        return " or ".join(_WORDS[trait] for trait in self)


_WORDS = {
    Trait.INPUTS: "known inputs",
    Trait.VARYING: "matrices that change with time",
    Trait.NONLINEAR: "a nonlinear model",
    Trait.CORRELATED: "noise that is correlated across sensors",
    Trait.RANDOM: "random matrices or noise that is correlated in time",
    Trait.DISCRETE: "a plant in discrete time",
    Trait.MULTIRATE: "sensors that skip steps",
    Trait.GAPS: "a log with readings missing",
    Trait.SEVERAL: "more than one uplink",
    Trait.TREE: "a tree",
}

NOTHING = Trait(0)
# The sets of traits that common families of estimators refuse.
NOT_LINEAR = Trait.NONLINEAR | Trait.RANDOM
NOT_ADDITIVE = NOT_LINEAR | Trait.CORRELATED  # Sensors' information pairs do not add.
NOT_STEADY = NOT_LINEAR | Trait.VARYING | Trait.MULTIRATE  # There is no one steady gain.
