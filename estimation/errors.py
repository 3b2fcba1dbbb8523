"""The errors that models, estimators and designs raise."""


class ModelError(ValueError):
    """A model is malformed, or the chosen estimator does not support it.

    Raised from an estimator's constructor, it stops the run before it starts.
    """


class UnboundedError(ModelError):
    """A design's equations have no solution, because no gains keep the error bounded."""
