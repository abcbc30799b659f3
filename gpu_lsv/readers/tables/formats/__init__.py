"""The ways in which a table can be saved, each turned into rows of cells."""
