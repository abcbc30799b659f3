"""Prices on fresh paths under a frozen leverage."""
