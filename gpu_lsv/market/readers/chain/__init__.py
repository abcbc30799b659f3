"""Option chains with prices."""
