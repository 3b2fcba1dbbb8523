"""Sensors on other machines: Dask's workers, and devices that join by hand."""
