"""The particle scheme and its estimators."""
