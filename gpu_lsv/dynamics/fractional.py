"""Riemann–Liouville noise Wᴴ(t) = √(2H) ∫ (t − s)^(H − ½) dB, whose variance is t^(2H)."""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dynamics.lognormal import Modes, mean_decay

LIFT_MODES = 12


def covariance(hurst: float, times: Floats) -> Floats:
    """Cov(Wᴴ(s), Wᴴ(t)) for all pairs of positive `times`."""
    from scipy.special import hyp2f1

    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    shape = hyp2f1(1, 0.5 - hurst, 1.5 + hurst, early / late)
    return 2 * hurst / (hurst + 0.5) * early ** (hurst + 0.5) * late ** (hurst - 0.5) * shape


def driver_loads(hurst: float, times: Floats, at: Floats) -> Floats:
    """Cov(Wᴴ(at), ΔB / √h) for each step of `times`, with shape (at, steps)."""
    primitive = np.maximum(at[:, None] - times, 0) ** (hurst + 0.5)
    return -np.sqrt(2 * hurst / np.diff(times)) / (hurst + 0.5) * np.diff(primitive, axis=1)


def exact_loads(hurst: float, times: Floats) -> tuple[Floats, Floats]:
    """Lower-triangular A and C such that Wᴴ = A Z₀ + C Z₁ at times[1:], where Z₀ = ΔB / √h."""
    along = driver_loads(hurst, times, times[1:])
    if hurst == 0.5:
        return along, np.zeros_like(along)
    rest = covariance(hurst, times[1:]) - along @ along.T
    rounding = np.diag(1e-14 * times[1:] ** (2 * hurst))
    return along, np.linalg.cholesky(rest + rounding).astype(float)


def lift(hurst: float, times: Floats) -> Modes:
    """Wᴴ with the latest step exact, and the kernel of earlier steps as a sum of exponentials."""
    from scipy.optimize import nnls
    from scipy.special import gamma, gammainc

    h, power, scale = np.diff(times), hurst + 0.5, np.sqrt(2 * hurst)
    shortest = float(np.median(h)) / 8
    rate = np.append(1e-6, np.geomspace(0.4, 2 * times[-1] / shortest, LIFT_MODES - 1)) / times[-1]
    lag = np.geomspace(shortest, times[-1], 200)
    relative = np.exp(-np.outer(lag, rate)) / (scale * lag[:, None] ** (hurst - 0.5))
    weight = nnls(relative, np.ones(lag.size), maxiter=1000)[0]
    rate, weight = rate[weight > 0], weight[weight > 0]

    end0 = scale * h**hurst / power
    end1 = h**hurst * (0.5 - hurst) / power
    # Each mode's innovation is projected on the step's own two normals.
    exponent = np.outer(h, rate)
    load0 = weight * np.sqrt(h)[:, None] * mean_decay(exponent)
    with_end = weight * scale * gamma(power) * gammainc(power, exponent) / rate**power
    load1 = (with_end - load0 * end0[:, None]) / np.maximum(end1, 1e-6 * h**hurst)[:, None]
    # The step's average of Wᴴ is projected on them too. It leans on early noise and the end on late
    # noise, so its second load is negative.
    within0, average_with_end = end0 / (power + 1), h ** (2 * hurst) * _average_with_end(hurst)
    within1 = (average_with_end - within0 * end0) / np.maximum(end1, 1e-6 * h**hurst)
    return Modes(
        rate=rate,
        loads=np.dstack([load0, load1]),
        end=np.column_stack([end0, end1]),
        within=np.column_stack([within0, within1]),
        unforeseen=h ** (2 * hurst) / (2 * power),
    )


def _average_with_end(hurst: float) -> float:
    """The mean of Cov(Wᴴ(u), Wᴴ(1)) over 0 < u < 1."""
    return 2 * hurst / ((hurst + 0.5) * (2 * hurst + 1))


def covariance_error(hurst: float, times: Floats, modes: Modes) -> float:
    """The largest error in Cov(Wᴴ, Wᴴ) and Cov(Wᴴ, B) at up to 33 times, in units of the end's."""
    steps = times.size - 1
    picked = np.unique(np.append(np.linspace(1, steps, 32).round().astype(int), max(steps - 1, 1)))
    loads = np.zeros((picked.size, steps, 2))
    for row, j in enumerate(picked):
        left = np.exp(-np.outer(times[j] - times[1:j], modes.rate))
        loads[row, : j - 1] = np.einsum("ik,ikn->in", left, modes.loads[: j - 1])
        loads[row, j - 1] = modes.end[j - 1]
    flat = loads.reshape(picked.size, -1)
    with_itself = flat @ flat.T - covariance(hurst, times[picked])
    misses = loads[:, :, 0] - driver_loads(hurst, times, times[picked])
    with_driver = np.cumsum(misses * np.sqrt(np.diff(times)), axis=1)
    deviation = times[-1] ** hurst
    errors = np.abs(with_itself).max() / deviation, np.abs(with_driver).max() / times[-1] ** 0.5
    return float(max(errors) / deviation)
