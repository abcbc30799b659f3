"""Plots and output files."""
