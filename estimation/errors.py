"""What the mathematics refuses."""


class ModelError(ValueError):
    """A model is malformed, or is one that the chosen estimator cannot serve.

    Raised from an estimator's constructor, it stops the run before it starts.
    """


class UnboundedError(ModelError):
    """A design's equations have no solution, because no gains keep the error bounded."""
