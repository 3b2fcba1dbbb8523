"""Metrics, the record of a run, and figures."""
