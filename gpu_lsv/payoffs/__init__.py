"""A trade as a program: its tracer, and its past fixings."""
