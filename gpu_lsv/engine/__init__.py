"""A system of components on a time grid, and what a run of it records."""
