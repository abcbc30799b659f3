"""How a price responds to the market, how far it may be off, and the mixing that fits touches."""
