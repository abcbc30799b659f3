"""Moved to gpu_lsv.spelling."""

from gpu_lsv.spelling import *  # noqa: F403
