"""The fingerprint of a setting. Stored tables are resumed by it, so it must never change."""

import hashlib
import json

from launch.system.builder import SystemBuilder
from launch.system.config import Tables
from launch.system.data_source import LogSource

FINGERPRINT_LENGTH = 16


def fingerprint(setting: dict[str, str], builder: SystemBuilder, log: LogSource | None) -> str:
    """Hash the varied values in `setting`, the configuration and files of `builder`, and `log`."""
    tables = _without_unset(builder.config.to_tables())
    digest = hashlib.sha256(json.dumps([setting, tables], sort_keys=True).encode())
    for data in builder.files.contents.values():
        digest.update(data)
    if log:
        digest.update(log.values.tobytes())
    # With a letter in front, no spreadsheet takes it for a number.
    return f"s{digest.hexdigest()}"[:FINGERPRINT_LENGTH]


def _without_unset(table: Tables) -> Tables:
    """Drop unset keys, so that one which a later version adds does not change a fingerprint."""
    kept = {}
    for key, value in table.items():
        if isinstance(value, dict):
            value = _without_unset(value)
        if value not in (None, [], {}):
            kept[key] = value
    return kept
