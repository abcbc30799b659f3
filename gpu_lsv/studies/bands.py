"""Summaries of independent replications, with confidence bands."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats

CONFIDENCE = 0.95


class Band(NamedTuple):
    """A statistic at each point, and its confidence interval."""

    center: Floats
    low: Floats
    high: Floats


def mean_band(samples: Floats) -> Band:
    """The mean of each row, with Student's interval."""
    from scipy.special import stdtrit

    count, mean = samples.shape[1], samples.mean(axis=1)
    half = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * samples.std(axis=1, ddof=1) / count**0.5
    return Band(mean, mean - half, mean + half)


def median_band(samples: Floats) -> Band:
    """The median of each row, between order statistics, which need no moments.

    The interval covers with at least the usual confidence from 6 samples on. With fewer it is
    their range.
    """
    from scipy.special import bdtr

    count, ordered = samples.shape[1], np.sort(samples, axis=1)
    misses = 2 * bdtr(np.arange(count), count, 0.5)
    left_out = max(int(np.count_nonzero(misses <= 1 - CONFIDENCE)) - 1, 0)
    return Band(np.median(samples, axis=1), ordered[:, left_out], ordered[:, -1 - left_out])


def moving_average(samples: Floats) -> Floats:
    """The mean of every three neighbouring rows."""
    return (samples[:-2] + samples[1:-1] + samples[2:]) / 3
