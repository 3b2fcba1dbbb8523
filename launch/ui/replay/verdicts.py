"""The verdicts of a record whose summary has none."""

from typing import Any

import numpy as np

from launch.results.record.reader import Record
from launch.ui.replay.state import RecordedRunState

_STEPS_AT_ONCE = 200  # that are held in memory


def summary_with_verdicts(record: Record) -> dict[str, Any]:
    """The summary of `record`. If a simulation's lacks verdicts, they come from its tables."""
    summary = dict(record.summary)
    if "central_consistency" in summary["reference"] or record.config.log is not None:
        return summary
    run_state = RecordedRunState(record)
    with np.errstate(all="ignore"):
        for step in range(0, record.steps, _STEPS_AT_ONCE):
            run_state.advance(min(step + _STEPS_AT_ONCE, record.steps))
    summary["estimators"] = {
        key: row | {"consistency": run_state.verdict(key)}
        for key, row in summary["estimators"].items()
    }
    summary["reference"] = summary["reference"] | {"central_consistency": run_state.central.verdict}
    return summary
