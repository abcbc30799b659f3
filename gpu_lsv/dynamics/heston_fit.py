"""Choose Heston parameters for a surface, as the starting point of an LSV calibration."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.dynamics.heston_formula import Parameters, constant_parameters, heston_prices
from gpu_lsv.errors import InputError, require_choice
from gpu_lsv.market.black import implied_total_vol
from gpu_lsv.market.surfaces.surface import Surface

# The leverage makes up for what Heston misses, but it is hard to estimate when the variance sits
# at 0 or moves in step with the spot. So these limits are tighter than a plain Heston fit's.
_BOUNDS = {
    "v0": (1e-5, 25.0),
    "kappa": (0.2, 8.0),
    "theta": (1e-5, 25.0),
    "vol_of_vol": (0.05, 3.0),
    "rho": (-0.9, 0.9),
}
_MOST_FELLER_RATIO = 5.0  # of vol_of_vol² to 2 kappa theta
_PRIOR_WEIGHTS = np.array([0.5, 0.3, 0.5, 0.3, 0.3])  # in the order of `_coordinates`
_SHORTEST_EXPIRY = 0.04
_NEGLIGIBLE = 20.0  # prices good to about 1e-10, the least that `_vols` tells apart
_BUMP = 1e-6  # of a coordinate, for the Jacobian


@dataclass(frozen=True, kw_only=True)
class HestonFit:
    """`rms_bp` is how far `factor` alone, with no leverage, is from the surface's core quotes."""

    factor: Heston
    rms_bp: float
    warnings: tuple[str, ...]


def fit_heston(surface: Surface, **fixed: float) -> HestonFit:
    """Least squares on the surface's implied vols, within limits that suit an LSV calibration.

    Args:
        surface: The market. With cash dividends, the pure stock's vols are fitted.
        **fixed: Parameters held at the values given, such as `rho=-0.7`.
    """
    for name in fixed:
        require_choice("A fixed parameter", name, _BOUNDS)
    lowest = {name: low for name, (low, _) in _BOUNDS.items()}
    constant_parameters(Heston(**lowest | fixed))  # refuses a bad value before the search
    expiry, k, vol = _core_points(surface)
    rows = _sample(expiry, k)
    lower, upper = (_coordinates(*side) for side in zip(*_BOUNDS.values(), strict=True))
    best = _search(expiry[rows], k[rows], vol[rows], lower, upper, fixed)
    found = _parameters(best)._replace(**fixed)
    factor = Heston(**found._asdict())
    limits = [
        f"{name} = {getattr(factor, name):.3g}"
        for name, slack in zip(_BOUNDS, np.minimum(best - lower, upper - best), strict=True)
        if slack < 5e-3 and name not in fixed
    ]
    if "vol_of_vol" not in fixed and _feller_ratio(found) > 0.999 * _MOST_FELLER_RATIO:
        limits.append(f"vol_of_vol²/(2 kappa theta) = {_MOST_FELLER_RATIO:g}")
    warning = (
        f"The Heston fit stopped at its limit of {' and '.join(limits)}. The leverage makes up "
        "the difference on vanillas; give your own parameters for other dynamics."
    )
    rms = np.sqrt(np.mean((_vols([found], expiry, k)[0] - vol) ** 2))
    return HestonFit(factor=factor, rms_bp=float(1e4 * rms), warnings=(warning,) if limits else ())


def _search(
    expiry: Floats, k: Floats, vol: Floats, lower: Floats, upper: Floats, fixed: dict[str, float]
) -> Floats:
    """The best coordinates, pulled toward a plain Heston model at the surface's level of vol."""
    from scipy.optimize import least_squares

    level = np.median(vol[np.argsort(np.abs(k) / np.sqrt(expiry))[: 1 + k.size // 4]])
    prior = np.clip(_coordinates(level**2, 1.5, level**2, 2 * level, 0.0), lower, upper)

    @lru_cache(maxsize=1)  # the search asks for the residuals and then the Jacobian at one point
    def linearised(point: tuple[float, ...], pull: float) -> tuple[Floats, Floats]:
        points = np.array(point) + _BUMP * np.eye(len(point) + 1, len(point), -1)
        models = [_parameters(row)._replace(**fixed) for row in points]
        misfit = (_vols(models, expiry, k) - vol) / (level * np.sqrt(k.size))
        excess = np.log([max(_feller_ratio(model) / _MOST_FELLER_RATIO, 1) for model in models])
        excess *= "vol_of_vol" not in fixed
        rows = np.column_stack([misfit, pull * _PRIOR_WEIGHTS * (points - prior), excess])
        return rows[0], (rows[1:] - rows[0]).T / _BUMP

    def residuals(point: Floats, pull: float) -> Floats:
        return linearised(tuple(point), pull)[0]

    def jacobian(point: Floats, pull: float) -> Floats:
        return linearised(tuple(point), pull)[1]

    # The pull follows the misfit: the worse Heston suits the surface, the less an extreme
    # parameter that gains a little is worth. A Heston surface gives its own parameters back.
    point, pull = prior, 0.01
    for _ in range(2):
        found = least_squares(
            residuals,
            point,
            jacobian,
            args=(pull,),
            bounds=(lower, upper),
            ftol=1e-4,
            max_nfev=50,
        )
        point, pull = found.x, max(float(np.linalg.norm(found.fun[: k.size])), 1e-3)
    return point


def _core_points(surface: Surface) -> tuple[Floats, Floats, Floats]:
    """Expiry, x and the pure stock's vol at the core quotes, or at the money if none is core."""
    quotes = surface.quotes
    if quotes is None:
        raise InputError("The surface has no quotes to fit Heston to; give Heston parameters.")
    if not quotes.core.any():
        at_the_money = np.zeros(len(quotes))
        return quotes.expiry, at_the_money, surface._implied_vol_at(quotes.expiry, at_the_money)
    own = replace(quotes, implied_vol=surface.quote_vols(), bid_vol=None, ask_vol=None)
    pure = own.select(quotes.core).pure()
    return pure.expiry, pure.log_moneyness, pure.implied_vol


def _sample(expiry: Floats, k: Floats) -> np.ndarray:
    """Up to 11 strikes at each of up to 10 expiries. Heston cannot follow the shortest smiles."""
    times = np.unique(expiry[expiry >= min(_SHORTEST_EXPIRY, expiry.max() / 4)])
    rows = []
    for time in times[_spread_out(np.sqrt(times), 10)]:
        smile = np.flatnonzero(expiry == time)
        smile = smile[np.argsort(k[smile], kind="stable")]
        rows.append(smile[_spread_out(k[smile], 11)])
    return np.concatenate(rows)


def _spread_out(values: Floats, most: int) -> np.ndarray:
    """The indices of at most `most` of the sorted `values`, about evenly spaced."""
    if values.size <= most:
        return np.arange(values.size)
    wanted = np.linspace(values[0], values[-1], most)
    return np.unique(np.abs(values[:, None] - wanted).argmin(axis=0))


def _vols(models: list[Parameters], expiry: Floats, k: Floats) -> Floats:
    # The small constant keeps the vol defined and smooth where the price is lost in rounding.
    price = heston_prices(models, expiry, k, _NEGLIGIBLE) + 1e-10 * np.exp(np.minimum(k, 0))
    return implied_total_vol(k, price) / np.sqrt(expiry)


def _coordinates(v0: float, kappa: float, theta: float, vol_of_vol: float, rho: float) -> Floats:
    return np.append(np.log([v0, kappa, theta, vol_of_vol]), rho)


def _parameters(point: Floats) -> Parameters:
    v0, kappa, theta, vol_of_vol = np.exp(point[:4]).tolist()
    return Parameters(v0, kappa, theta, vol_of_vol, rho=float(point[4]))


def _feller_ratio(heston: Parameters) -> float:
    return heston.vol_of_vol**2 / (2 * heston.kappa * heston.theta)
