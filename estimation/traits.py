"""What a scenario may have that an estimator may be unable to serve."""

from enum import Flag, auto


class Trait(Flag):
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
# What the usual families cannot serve.
NOT_LINEAR = Trait.NONLINEAR | Trait.RANDOM
NOT_ADDITIVE = NOT_LINEAR | Trait.CORRELATED  # Sensors' information pairs do not add.
NOT_STEADY = NOT_LINEAR | Trait.VARYING | Trait.MULTIRATE  # There is no one steady gain.
