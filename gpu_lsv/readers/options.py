"""Moved to gpu_lsv.readers.keywords."""

from gpu_lsv.readers.keywords import *  # noqa: F403
