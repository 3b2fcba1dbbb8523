"""Finding estimators whose messages arrive, but are mostly rejected as malformed."""

from collections import Counter
from collections.abc import Iterator, Mapping

from launch.results.metrics.accuracy import Score
from launch.system.builder import SystemBuilder
from launch.system.names import title_of
from launch.system.stepper import MALFORMED_ON, PARSED_ON
from netem.errors import listed


class RejectedMessages:
    """Counts the messages of each channel, at each receiver that has rejected one of them.

    Args:
        builder: The system that is run.
    """

    def __init__(self, builder: SystemBuilder) -> None:
        self._channels = {
            spec.key: spec.channel for specs in builder.specs.values() for spec in specs
        }
        self._receivers = builder.config.participants
        self._counts: Counter[tuple[str, str]] = Counter()  # by a report's key and its receiver

    def take(self, receiver: str, rejected: Mapping[str, int]) -> dict[str, int]:
        """Count the entries by channel in a report's `rejected`, and return those by reason."""
        by_reason = {}
        for key, count in rejected.items():
            if key.startswith((MALFORMED_ON, PARSED_ON)):
                self._counts[key, receiver] += count
            else:
                by_reason[key] = count
        return by_reason

    def warnings(self, scores: Mapping[str, Score]) -> Iterator[str]:
        """Warn of each estimator in `scores`, unless its breakdown already explains it."""
        for key, channel in self._channels.items():
            bad = {name: self._counts[MALFORMED_ON + channel, name] for name in self._receivers}
            good = {name: self._counts[PARSED_ON + channel, name] for name in self._receivers}
            deaf = [name for name in self._receivers if bad[name] > good[name]]
            if deaf and scores[key].diverged_at is None:
                rejected = sum(bad[name] for name in deaf)
                arrived = rejected + sum(good[name] for name in deaf)
                yield (
                    f"{key} had {rejected:,} of {arrived:,} messages rejected as malformed at "
                    f"{listed(map(title_of, deaf))}, so its scores are nearly those without "
                    "messages. See that they hold no NaN or infinity, and that its parse method "
                    "accepts them."
                )
