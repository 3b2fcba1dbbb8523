"""Starting a filter in the middle of a run, with no readings from before."""

from estimation.gaussian import Estimate
from estimation.model import Model
from estimation.traits import Trait


def state_before(model: Model, step: int, first: int = 0) -> Estimate | None:
    """Give the `previous` argument of `Model.filter` for a filter that starts at `step`.

    Args:
        model: The plant and its sensors.
        step: The first step that will be filtered.
        first: The step that the plant's x0 and P0 belong to.

    Returns:
        The model's own prediction for the step before, or None if the filter needs none.
    """
    if step == first or Trait.RANDOM in model.traits:
        return None
    return model.plant.forecast(first, model.plant.prior(first, None), step - 1 - first)
