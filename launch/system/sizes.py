"""How large a run's filters are, for estimates of its cost and for checks of its reports."""

from estimation.feeds import FEEDS
from estimation.setting import BASE
from launch.system.builder import SystemBuilder


def filter_sizes(builder: SystemBuilder, name: str) -> list[int]:
    """The number of states in each filter that the participant `name` runs.

    Its estimators come first, in order. A sensor's filters for the base station follow.
    """
    states = builder.model.plant.states
    labels = builder.config.labels(name)
    if name == BASE:
        return [states] * len(labels)
    partial = builder.state_indices
    own = [len(partial[label][name]) if label in partial else states for label in labels]
    return own + feed_filter_sizes(builder)


def feed_filter_sizes(builder: SystemBuilder) -> list[int]:
    """The number of states in each filter that every sensor runs for the base station."""
    channels = {spec.channel for spec in builder.specs["base"] if FEEDS[spec.kind.needs].cumulative}
    return [builder.model.plant.states] * len(channels)
