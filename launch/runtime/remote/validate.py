"""A device is anyone's code on anyone's machine, so its reports are checked before they count."""

import numpy as np

from launch.system.builder import SystemBuilder
from launch.system.sizes import filter_sizes
from launch.system.stepper import StepReport
from netem.sockets import Fields


def are_valid_reports(builder: SystemBuilder, name: str, fields: Fields, steps: range) -> bool:
    """`steps` are those that it has been given, and has not yet reported."""
    try:
        (listed,) = fields
        reports = [StepReport(*each) for each in listed]
        order = [report.step for report in reports]
        return (
            bool(reports)
            and all(_is_sound(builder, name, report) for report in reports)
            and order == sorted(set(order))
            and all(step in steps for step in order)
            and all(sent < steps.stop for report in reports for _, _, sent, _ in report.inbox)
        )
    except (TypeError, ValueError, AttributeError):
        return False


def _is_sound(builder: SystemBuilder, name: str, report: StepReport) -> bool:
    widths = filter_sizes(builder, name)[: len(builder.config.labels(name))]
    reading = (builder.model.sensors[name].outputs,)
    counts = [report.step, report.missed, report.late, *report.rejected.values()]
    counts += [
        *report.sent_bytes.values(),
        *(n for slot, _, size in report.unsent for n in (slot, size)),
    ]
    counts += [n for slot, _, step, sent in report.inbox for n in (slot, step, sent)]
    others = {sender for _, sender, _, _ in report.inbox} | {to for _, to, _ in report.unsent}
    return (
        all(type(count) is int and 0 <= count < 2**63 for count in counts)
        and all(type(key) is str for key in (*report.rejected, *report.sent_bytes))
        and others <= builder.shards.carrier.keys()
        and all(
            x.shape == (n,) and (P is None or P.shape == (n, n))
            for (x, P), n in zip(report.estimates, widths, strict=True)
        )
        and report.gated == ()  # type: ignore[comparison-overlap]
        and len(report.sensed) <= 1
        and all(
            y is None or (isinstance(y, np.ndarray) and y.shape == reading) for y in report.sensed
        )
    )
