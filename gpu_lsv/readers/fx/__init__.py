"""FX runs."""
