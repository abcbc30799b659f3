"""Quotes, curves and volatility surfaces."""
