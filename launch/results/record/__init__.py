"""The record of a run: one SQLite file, described in docs/records.md."""
