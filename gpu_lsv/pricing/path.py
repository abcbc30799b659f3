"""Moved."""

from gpu_lsv.payoffs.ledger import Corridor  # noqa: F401
from gpu_lsv.payoffs.path import Path  # noqa: F401
