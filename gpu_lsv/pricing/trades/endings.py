"""Moved."""

from gpu_lsv.pricing.endings import DEFAULT_PATHS, Endings, endings_of  # noqa: F401
