"""Arbitrage-free surfaces: fitted to quotes, built in, or a user's own."""
