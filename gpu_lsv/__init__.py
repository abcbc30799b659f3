"""Calibrate and simulate local stochastic volatility models with particles."""
