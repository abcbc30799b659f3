"""The reverse sweep's benchmark: python bench/adjoint.py [SECTION ...]

GPU_LSV_MARKET_DATA names the folder of the real quotes. The section `dal` needs the package
dal-python, which gpu-lsv itself never uses. Times are CPU-seconds on one thread.
"""

import os
import time
from functools import partial

import adjoint_cases as cases
import numpy as np
from output import publish, run_sections

import gpu_lsv as lsv
from gpu_lsv.dynamics.registry import FACTORS
from gpu_lsv.market.surfaces.adjoint import LinearFit, record_of
from gpu_lsv.model.default_factors import factor_for
from gpu_lsv.risk.adjoint import pooled_draws, sweep_back

MOVES, SEEDS = 12, 20


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def cost():
    """All first derivatives, by every quote too, beside a price on as many paths."""

    def rows():
        for name in (cases.FX_RUN, cases.CHAIN):
            quotes = cases.real_quotes(name)
            surface = lsv.fit_surface(quotes)
            model = lsv.calibrate(surface, lsv.fit_heston(surface).factor, horizon=1, threads=1)
            vol = float(surface.implied_vol(1, quotes.curves.spot))
            for kind, trade in cases.exotics(quotes.curves.spot, vol).items():
                joint, pricing, run = cases.laid_out(model, [trade], threads=1)
                _, price = timed(partial(pricing.under, joint, run))
                began = time.process_time()
                found = sweep_back(joint, pricing, 0, run)
                found.assets[0].by_quote(LinearFit(quotes, record_of(surface)))
                risk = time.process_time() - began
                yield len(quotes), kind, f"{price:.1f}", f"{risk:.1f}", f"{risk / price:.1f}"

    publish("adjoint-cost", ["quotes", "trade", "price, s", "derivatives, s", "prices"], rows())


def dal():
    """A three-year note under local vol, on weekly steps, beside DAL's adjoint."""
    os.environ["DAL_NUM_THREADS"] = "1"
    import dal as peer

    peer.EvaluationDate_Set(peer.Date_(2026, 1, 5))
    days = [(2026, 7, 6), (2027, 1, 5), (2027, 7, 6), (2028, 1, 5), (2028, 7, 5), (2029, 1, 4)]
    # DAL reports the variable that its script names last.
    coupon = "IF spot() >= 70 THEN note pays 0.04 * alive END "
    call = "IF spot() >= 100 THEN note pays alive alive = 0 END"
    end = "IF spot() > 60 THEN note pays alive ELSE note pays alive * spot() / 100 END"
    events = ["alive = 1 " + coupon + call, *[coupon + call] * 4, coupon + end]
    product = peer.Product_New([peer.Cell_(peer.Date_(*day)) for day in days], events)
    spots, months = np.linspace(40, 200, 30).tolist(), (np.arange(1, 37) / 12).tolist()
    vols = peer.LocalVolSurfaceData_New("vols", spots, months, peer.DoubleMatrix_(30, 36, 0.2))
    market = peer.BSModelData_New(spot=100, vol=0.2, rate=0.03, div=0.01)
    theirs = peer.BSLocalVolModelData_New("model", "EQ[A]", "USD", "W", market, vols, 1 / 52)
    found, seconds = timed(
        lambda: peer.MonteCarlo_Value(product, theirs, 1 << 15, "sobol", True, True, 2.0)
    )
    their_pace = seconds / (1 << 15) / 156

    surface = cases.flat_surface(0.2, 3, rate=0.03, dividend_yield=0.01)
    model = lsv.calibrate(surface, cases.HESTON, mixing=0, steps_per_year=52, particles=4096)
    (ours,), seconds = timed(lambda: cases.swept(model, [cases.NOTE], paths=1 << 20, threads=1))
    pace = seconds / ours.paths / (ours.times.size - 1)
    rows = [
        ("DAL", f"{found['PV']:.4f}", f"{1e9 * their_pace:.0f}", 1),
        (
            "gpu-lsv",
            f"{ours.price[:-1].mean():.4f}",
            f"{1e9 * pace:.1f}",
            f"{their_pace / pace:.0f}",
        ),
    ]
    publish("adjoint-dal", ["", "price", "ns a path-step", "speed"], rows)


def hedge():
    """The quotes move by smooth shapes of a vol point, and all is fitted and calibrated again."""

    def rows():
        for name in (cases.FX_RUN, cases.CHAIN):
            found = cases.explained_by_vegas(name, moves=MOVES, particles=1 << 18, paths=1 << 19)
            for kind, (deviation, share) in found.items():
                yield name, kind, f"{deviation:.3g}", f"{share:.1%}"

    publish("adjoint-hedge", ["quotes", "trade", "deviation of the changes", "explained"], rows())


def locality():
    """Where a quoted call's vega by quote lies, as shares of Black's vega, under each factor."""

    def rows():
        for name, market in ((cases.TABLE, {"spot": 2772.7}), (cases.CHAIN, {})):
            quotes = lsv.fit_surface(cases.real_quotes(name, **market), horizon=0.5).quotes
            surface, (call, row) = lsv.fit_surface(quotes), cases.call_at_a_quote(quotes, 0.27)
            masks, fit = cases.neighbourhoods(quotes, row), LinearFit(quotes, record_of(surface))
            followed = (cases.followed_share(quotes, call, mask) for mask in masks)
            yield name, "fitting again", *(f"{share:.1%}" for share in followed)
            black = cases.blacks_vega(surface, call)
            for kind in FACTORS:
                factor, _ = factor_for(kind, {}, surface)
                model = lsv.calibrate(surface, factor, horizon=call.expiry, particles=1 << 16)
                (found,) = cases.swept(model, [call], paths=1 << 17)
                if isinstance(found, str):  # bumps give only the whole
                    vega = model.greeks(call, paths=1 << 17).vega
                    whole = f"{vega.value / black:.1%} ± {vega.std_error / black:.1%}"
                    yield name, kind, *[""] * (len(masks) - 1), whole
                    continue
                vegas = pooled_draws(found.assets[0].by_quote(fit))[0]
                yield name, kind, *(f"{vegas @ mask / black:.1%}" for mask in masks)

    publish("adjoint-locality", ["quotes", "factor", *cases.NEIGHBOURHOODS], rows())


def coverage():
    """How often a figure is within two stated errors of its closed form, over seeds."""
    call = lsv.Digital(option="call", strike=105, expiry=0.5)
    eve = partial(cases.eve_note_price, rate=0.03)
    known = {
        "note on the eve of a fixing": (cases.EVE_NOTE, eve, 0.03, 0, 50),
        "no-touch": (
            lsv.NoTouch(barrier=88, expiry=0.5),
            partial(cases.no_touch_price, barrier=88, expiry=0.5),
            0,
            0,
            100,
        ),
        "digital under Heston, 8,192 particles, 400 steps a year": (
            call,
            partial(cases.digital_price, strike=105, expiry=0.5),
            0,
            1,
            400,
        ),
    }

    def rows():
        for name, (trade, price, rate, mixing, steps) in known.items():
            surface, truth = (
                cases.flat_surface(0.16, trade.expiry, rate=rate),
                cases.delta_and_vega(price, 100, 0.16),
            )
            scores = []
            for seed in range(SEEDS):
                model = lsv.calibrate(
                    surface,
                    cases.HESTON,
                    mixing=mixing,
                    particles=8192,
                    steps_per_year=steps,
                    seed=seed,
                )
                (asset,) = cases.swept(model, [trade], paths=1 << 16, seed=seed)[0].assets
                figures = (
                    asset.by_log_pure_forward.sum(axis=1),
                    asset.by_log_vol.sum(axis=(1, 2)) / 0.16,
                )
                value, error = pooled_draws(np.transpose(figures))
                scores.append((value - truth) / error)
            for figure, own in zip(("delta", "vega"), np.transpose(scores), strict=True):
                yield (
                    name,
                    figure,
                    f"{np.sum(np.abs(own) <= 2)} of {SEEDS}",
                    f"{own.mean():+.2f}",
                    f"{np.sqrt(np.mean(own**2)):.2f}",
                )

    publish(
        "adjoint-coverage",
        ["trade", "figure", "within two errors", "mean miss / error", "RMS miss / error"],
        rows(),
    )


SECTIONS = {one.__name__: one for one in (cost, dal, hedge, locality, coverage)}

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
