"""Stocks and their indices, for the tests and the benchmarks of a local correlation."""

from dataclasses import replace

import numpy as np

import gpu_lsv as lsv
from gpu_lsv.model.local_correlation import common_noise

RATE, INDEX_SPOT = 0.03, 5000.0
_UNUSED = lsv.Heston(v0=0.04, kappa=1.0, theta=0.04, vol_of_vol=0.3, rho=0.0)


def stocks(count, **settings):
    """Heston LSV, with vols from 24 to 35%, a skew each, and yields from 0 to 3.6%."""
    assets = {}
    for number, place in enumerate(np.linspace(0, 1, count)):
        vol, spot = 0.24 + 0.11 * place, 50 + 90 * place
        surface = lsv.LocalVolSurface(
            sigma=lambda t, s, vol=vol, spot=spot: vol * (1 - 0.35 * np.tanh(2 * np.log(s / spot))),
            curves=lsv.Curves.from_rates(spot=spot, rate=RATE, dividend_yield=0.036 * place),
            horizon=1,
        )
        factor = lsv.Heston(v0=vol**2, kappa=1.5, theta=vol**2, vol_of_vol=0.5, rho=-0.5)
        assets[f"S{number}"] = lsv.calibrate(surface, factor, seed=number, threads=1, **settings)
    return assets


def market_model(surface):
    """A model that is there only for its market."""
    return lsv.calibrate(surface, _UNUSED, mixing=0, particles=256, steps_per_year=24, threads=1)


def local_vol_model(sigma, curves):
    return market_model(lsv.LocalVolSurface(sigma=sigma, curves=curves, horizon=1))


def index_of(assets, vol, skew):
    """Their equally weighted index. Its local vol rises by up to the share `skew` as it falls."""
    times = np.arange(1, 17) / 16
    growth = np.mean([one.curves.forward(times) / one.curves.spot for one in assets.values()], 0)
    curves = lsv.Curves.from_forwards(
        spot=INDEX_SPOT, expiry=times, forward=INDEX_SPOT * growth, discount=np.exp(-RATE * times)
    )
    return lsv.Index(
        model=local_vol_model(
            lambda t, level: vol * (1 - skew * np.tanh(np.log(level / INDEX_SPOT) / 0.3)), curves
        )
    )


def with_its_own_smile(known, paths):
    """The basket with no local correlation, and an index at the vols that `known` gives it."""
    index = index_of(known.assets, 0.24, 0.4)
    surface = index.model.surface
    expiry = np.repeat([0.03, 0.06, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1], 15)
    x = np.tile(np.linspace(-3.6, 2.4, 15), 10) * 0.24 * np.sqrt(expiry)
    strike, curves = surface.curves.spot_at(expiry, x), surface.curves
    listed = lsv.Quotes(expiry=expiry, strike=strike, implied_vol=0.24 + 0 * x, curves=curves)
    placeholder = replace(index.model, quotes=listed, surface_vol=listed.implied_vol)
    check = replace(known, index=lsv.Index(model=placeholder)).check(paths=paths, threads=1).index
    quotes = replace(listed, implied_vol=check.model_vol.filled(0.24)).select(check.resolved)
    own = lsv.Index(model=market_model(lsv.fit_surface(quotes)))
    return replace(known, local_correlation=None, index=own)


def mean_correlations(basket, times, deviations=2.0):
    """The index's x within so many deviations at each time, and the members' correlation there."""
    local, times = basket.local_correlation, np.array(times)
    common = common_noise(basket.correlation, local.index.members)
    x = local.frames(times).positions(np.linspace(-deviations, deviations, 9) / 2)
    return x, common.correlation_at(local.read(times[:, None], x, common.lowest_lambda))
