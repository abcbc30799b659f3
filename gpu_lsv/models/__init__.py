"""Stochastic volatility factors."""
