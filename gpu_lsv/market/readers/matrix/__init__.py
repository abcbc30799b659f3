"""Matrices of vols."""
