"""A device is anyone's code on anyone's machine, so its reports are checked before they count."""

from collections.abc import Sequence

import numpy as np

from launch.system.builder import SystemBuilder
from launch.system.sizes import filter_sizes
from launch.system.stepper import StepReport
from netem.sockets import Fields


def are_valid_reports(builder: SystemBuilder, name: str, fields: Fields, steps: range) -> bool:
    """Whether a message of reports is safe to read and to score.

    Args:
        builder: Describes the run.
        name: The device's sensor.
        fields: The fields of the message, as they came.
        steps: The steps that the device has been given, and has not yet reported.
    """
    try:
        (entries,) = fields
        reports = [StepReport(*entry) for entry in entries]
        reported = [report.step for report in reports]
        return (
            bool(reports)
            and all(_is_well_formed(builder, name, report) for report in reports)
            and reported == sorted(set(reported))
            and all(step in steps for step in reported)
            and all(sent < steps.stop for report in reports for _, _, sent, _ in report.inbox)
        )
    except (TypeError, ValueError, AttributeError):
        return False


def _is_well_formed(builder: SystemBuilder, name: str, report: StepReport) -> bool:
    senders = {sender for _, sender, _, _ in report.inbox}
    receivers = {receiver for _, receiver, _ in report.unsent}
    return (
        all(type(count) is int and 0 <= count < 2**63 for count in _counts(report))
        and all(type(key) is str for key in (*report.rejected, *report.sent_bytes))
        and senders | receivers <= builder.shards.carrier.keys()
        and _networks_fit(builder, report.inbox_networks, len(report.inbox))
        and _networks_fit(builder, report.unsent_networks, len(report.unsent))
        and _estimates_fit(builder, name, report)
        and report.gated == ()  # type: ignore[comparison-overlap]
        and _own_reading_fits(builder, name, report)
    )


def _counts(report: StepReport) -> list[int]:
    """Every value in a report that must be a whole number."""
    counts = [report.step, report.missed, report.late]
    counts += report.rejected.values()
    counts += report.sent_bytes.values()
    for slot, _, size in report.unsent:
        counts += [slot, size]
    for slot, _, sent_step, sent_slot in report.inbox:
        counts += [slot, sent_step, sent_slot]
    return counts


def _networks_fit(builder: SystemBuilder, networks: Sequence[int], entries: int) -> bool:
    """Whether each entry names a copy of the network. With one copy, none does."""
    copies = len(builder.copies)
    return (
        type(networks) is tuple
        and len(networks) == (entries if copies > 1 else 0)
        and all(type(number) is int and 0 <= number < copies for number in networks)
    )


def _estimates_fit(builder: SystemBuilder, name: str, report: StepReport) -> bool:
    sizes = filter_sizes(builder, name)[: len(builder.config.labels(name))]
    return all(
        x.shape == (n,) and (P is None or P.shape == (n, n))
        for (x, P), n in zip(report.estimates, sizes, strict=True)
    )


def _own_reading_fits(builder: SystemBuilder, name: str, report: StepReport) -> bool:
    shape = (builder.model.sensors[name].outputs,)
    return len(report.own_reading) <= 1 and all(
        y is None or (isinstance(y, np.ndarray) and y.shape == shape) for y in report.own_reading
    )
