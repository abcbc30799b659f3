"""Moved."""

from gpu_lsv.payoffs.protocol import Payoff, kind_of, label_of, labelled  # noqa: F401
from gpu_lsv.payoffs.trade import Trade as Contract  # noqa: F401
from gpu_lsv.pricing.book import require_horizon as contracts_of  # noqa: F401
