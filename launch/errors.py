"""The failure of a run whose input was good."""


class RunError(RuntimeError):
    """A process crashed or stuck, or the record could not be written. What was recorded is kept."""
