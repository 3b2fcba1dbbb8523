"""Metrics from step reports and packet fates, in memory that does not grow with the run.

`Scorer` measures the estimators' errors, and `LiveRunState` follows progress and timing.
`summary` and `warnings` read both of them, and change neither.
"""
