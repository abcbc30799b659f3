"""Markets in which the leverage under stochastic rates is known."""

import numpy as np

import gpu_lsv as lsv
from gpu_lsv.market.surfaces.surface import Surface

EQUITY_CURVES = lsv.Curves.from_rates(spot=100, rate=0.03, dividend_yield=0.01)
FX_CURVES = lsv.Curves.from_rates(spot=1.1, rate=0.03, dividend_yield=0.01)
EQUITY = {"hull_white": lsv.HullWhite(mean_reversion=0.05, vol=0.01, rho=0.3)}
FX = {
    "hull_white": lsv.HullWhite(mean_reversion=0.03, vol=0.01, rho=0.166),
    "foreign_hull_white": lsv.HullWhite(
        mean_reversion=0.05, vol=0.008, rho=0.551, rho_domestic=0.161
    ),
}
STILL = lsv.Heston(v0=1, kappa=1, theta=1, vol_of_vol=0.5, rho=0)
"""At mixing 0 its ξ is 1."""


def bond_vol(rate, t):
    return rate.vol * -np.expm1(-rate.mean_reversion * t) / rate.mean_reversion if rate else 0.0


def black_scholes_surface(vol, curves, horizon, hull_white, foreign_hull_white=None):
    """The market of a spot with a constant vol under these rates."""

    def sigma(t, spot):
        domestic, foreign = bond_vol(hull_white, t), bond_vol(foreign_hull_white, t)
        variance = vol**2 + domestic**2 + foreign**2 + 2 * hull_white.rho * vol * domestic
        if foreign_hull_white:
            rho, rho_domestic = foreign_hull_white.rho, foreign_hull_white.rho_domestic
            variance -= 2 * foreign * (rho * vol + rho_domestic * domestic)
        return np.sqrt(variance)

    return lsv.LocalVolSurface(sigma=sigma, curves=curves, horizon=horizon)


class HestonHullWhite(Surface):
    """The market of Heston with an independent short rate, by Fourier integrals.

    Under each expiry's forward measure, x is Heston's plus an independent Gaussian.
    """

    def __init__(self, heston, rate, curves, horizon):
        super().__init__(curves=curves, horizon=horizon)
        self.heston, self.rate = heston, rate
        self._quote_itself()

    def _transform(self, t, u):
        """E exp((½ + iu) x)."""
        h, z, a, s = self.heston, 0.5 + 1j * u, self.rate.mean_reversion, self.rate.vol
        b = h.kappa - h.rho * h.vol_of_vol * z
        d = np.sqrt(b**2 + h.vol_of_vol**2 * (z - z**2))
        g, decay = (b - d) / (b + d), np.exp(-d * t)
        level = h.kappa * h.theta * ((b - d) * t - 2 * np.log((1 - g * decay) / (1 - g)))
        slope = h.v0 * (b - d) * (1 - decay) / (1 - g * decay)
        rates = (s / a) ** 2 * (t + 2 * np.expm1(-a * t) / a - np.expm1(-2 * a * t) / (2 * a))
        return np.exp((level + slope) / h.vol_of_vol**2 + rates * (z**2 - z) / 2)

    def _integrals(self, t, k, *integrands):
        deviation = np.sqrt(self.heston.v0 * t)
        u = (np.arange(1500) + 0.5) * min(0.15, 0.04 / deviation) * max(1, 0.1 / deviation)
        waves = np.exp(np.outer(k, 0.5 - 1j * u)) * (u[1] - u[0]) / np.pi
        return [(waves @ integrand(u)).real for integrand in integrands]

    def local_vol_at(self, t, log_moneyness):
        deviation = np.sqrt(self.heston.v0 * t)
        k = np.clip(np.ravel(log_moneyness), -5 * deviation, 3 * deviation)
        later, earlier = (lambda u, s=s: self._transform(t * s, u) for s in (1.0001, 0.9999))
        growth, density = self._integrals(
            t,
            k,
            lambda u: (earlier(u) - later(u)) / (0.0002 * t) / (u**2 + 0.25),
            lambda u: self._transform(t, u),
        )
        return np.sqrt(2 * growth / density).reshape(np.shape(log_moneyness))

    def _implied_vol_at(self, expiry, log_moneyness):
        from gpu_lsv.market.black import implied_total_vol

        covered = np.array(
            [
                self._integrals(t, [k], lambda u, t=t: self._transform(t, u) / (u**2 + 0.25))[0][0]
                for t, k in zip(expiry, log_moneyness, strict=True)
            ]
        )
        price = np.minimum(np.exp(log_moneyness), 1) - covered
        return implied_total_vol(log_moneyness, price) / np.sqrt(expiry)


def central_spots(curves, vol, t):
    """Eleven spots across the central 95% of a lognormal distribution."""
    deviation = vol * np.sqrt(t)
    return curves.forward(t) * np.exp(deviation * np.linspace(-1.96, 1.96, 11) - deviation**2 / 2)
