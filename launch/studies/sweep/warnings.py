"""What a reader of a sweep's results should know before trusting them."""

from collections import defaultdict
from collections.abc import Iterator

from launch.results.metrics.consistency import SERIOUS_FACTOR
from launch.studies.sweep.comparison import Finding, describe
from launch.studies.sweep.verdicts import OVERCONFIDENT
from netem.errors import listed

_MOST_SETTINGS = 3  # that a warning names
_CENTRAL = "The central filter"


def sweep_warnings(findings: list[Finding]) -> list[str]:
    """Return a warning for each kind of trouble that `findings` show, with names and settings."""
    settings: dict[str, set[str]] = defaultdict(set)
    troubled: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for finding in findings:
        setting = describe(finding["compared_at"])
        for name in (finding["estimator"], _CENTRAL):
            settings[name].add(setting)
        for name, trouble in _troubles(finding):
            troubled[name, trouble][setting] = None
    # Estimators that have one trouble at the same settings share a warning.
    alike: dict[tuple[str, str], list[str]] = defaultdict(list)
    for (name, trouble), where in troubled.items():
        place = "" if where.keys() == settings[name] else _place(list(where))
        alike[place, trouble].append(name)
    return [f"{', '.join(names)}{place}: {trouble}" for (place, trouble), names in alike.items()]


def _place(settings: list[str]) -> str:
    more = len(settings) - _MOST_SETTINGS
    return f" (at {'; '.join(settings[:_MOST_SETTINGS])}{f'; and {more} more' if more > 0 else ''})"


def _troubles(finding: Finding) -> Iterator[tuple[str, str]]:
    """Yield the name of an estimator, and a sentence about it, for each trouble in `finding`."""
    name = finding["estimator"]
    if finding["corrected_since"]:
        yield (
            name,
            f"some rows were made before a correction ({finding['corrected_since']}). They are "
            "counted with the newer ones. Add --overwrite to the sweep to run them again.",
        )
    if "diverged" in finding["troubles"]:
        yield name, "diverged to numbers that are not finite. The means leave those runs out."
    if finding["growing"]:
        yield name, "diverges. The error keeps growing, while the central filter's does not."
    factor = finding["nees"] or finding["nis"] or 0
    overconfident = f"overconfident by a factor of {SERIOUS_FACTOR:g} or more"
    if finding["consistency"] == OVERCONFIDENT and factor >= SERIOUS_FACTOR:
        yield name, f"{overconfident}. Do not rely on the reported covariance."
    elif finding["overconfident_at"]:
        yield name, f"{overconfident} at these sensors: {listed(finding['overconfident_at'])}."
    on_log = "mse" not in finding  # No ratio to the central filter is ever shown there.
    if finding["central_consistency"] == OVERCONFIDENT and not on_log:
        yield _CENTRAL, "overconfident, so it is no reference, and no ratio to it is shown."
    if finding["heavy_tails"] == "theory":
        yield (
            name,
            "the 95% intervals cannot be trusted. Long outages on this unstable plant give the "
            "squared error heavy tails, with no finite steady variance, so the mean of the runs is "
            'usually too low. "launch design" gives the mean or bounds on it.',
        )
    elif finding["heavy_tails"]:
        yield (
            name,
            "the 95% intervals cannot be trusted. The errors have heavy tails: a few runs carry "
            "the mean. Use more --runs or more --steps.",
        )
