"""A calibrated model of one or more assets, as data."""
