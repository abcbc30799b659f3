"""The components of a system: the spot, the volatility factors and the rates."""
