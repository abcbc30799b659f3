"""Where the particles live and how their sums are taken."""
