"""Turning reports and packets' fates into figures, in memory that does not grow with the run."""
