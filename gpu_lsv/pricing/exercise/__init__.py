"""Early exercise: a rule fitted on one set of paths, and a bound on what it misses."""
