"""Term sheets that a user writes: parsed into a tree, which is then walked like any payoff."""
