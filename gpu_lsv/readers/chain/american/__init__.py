"""American quotes, turned into European ones."""
