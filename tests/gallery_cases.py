"""What each term sheet of the gallery pays, on whole Black–Scholes paths in plain NumPy.

Nothing here uses gpu_lsv. A function gives a sheet's payments for a notional of 1, as pairs of a
row and an amount, where row 0 is the start and each later row is a weekday.
"""

import datetime

import numpy as np
from dateutil.relativedelta import relativedelta

RATE, YIELD, VOLS, SPOTS, CORRELATION = 0.04, 0.01, (0.25, 0.3), (100.0, 50.0), 0.5


class Year:
    """A year of closes from `start`. `past` has the rows before `today`, by asset."""

    def __init__(self, start, today, past, pairs=1 << 14):
        self.expiry = start + relativedelta(years=1)
        days = np.arange(start, self.expiry + datetime.timedelta(1), dtype="datetime64[D]")
        self.days = days[np.is_busday(days)]
        self.times = (self.days - np.datetime64(today)).astype(float) / 365
        ends = [start + relativedelta(months=n) for n in range(1, 13)]
        self.months = np.searchsorted(self.days, np.busday_offset(ends, 0, "modifiedfollowing"))
        self.quarters, self.last = self.months[2::3], len(self.days) - 1

        known, rng = int((self.times < 0).sum()), np.random.default_rng(5)
        h = np.diff(np.r_[0, self.times[known:]])[:, None].astype(np.float32)
        z = rng.standard_normal((2, len(h), pairs), np.float32)
        z[1] = CORRELATION * z[0] + (1 - CORRELATION**2) ** 0.5 * z[1]
        z = np.concatenate([z, -z], axis=2)
        self.closes = np.empty((2, len(self.days), 2 * pairs), np.float32)
        for a, (vol, spot) in enumerate(zip(VOLS, SPOTS, strict=True)):
            moves = (RATE - YIELD - vol**2 / 2) * h + vol * np.sqrt(h) * z[a]
            self.closes[a, known:] = spot * np.exp(moves.cumsum(axis=0))
            self.closes[a, :known] = np.array(past[a])[:, None]
        self.spot, self.initial = self.closes[0], self.closes[0, 0]
        self.level = self.spot / self.initial
        self.worst = (self.closes / self.closes[:, :1]).min(axis=0)

        # Each day's extreme is drawn from its Brownian bridge. The past has only closes.
        x = np.log(self.level)
        self.returns = np.diff(x, axis=0)
        variance = VOLS[0] ** 2 * np.diff(np.maximum(self.times, 0))[:, None]
        draws = rng.standard_exponential(self.returns.shape, np.float32)
        reach = np.sqrt(self.returns**2 + 2 * variance.astype(np.float32) * draws)
        self.lows, self.highs = (np.exp((x[1:] + x[:-1] + s * reach) / 2) for s in (-1, 1))

    def value(self, payments):
        """The mean of those that are not past, its standard error, and their mean size."""
        total = np.zeros(self.spot.shape[1])
        for row, amount in payments:
            total += (self.times[row] >= 0) * np.exp(-RATE * self.times[row]) * amount
        pairs = total.reshape(2, -1).mean(axis=0)
        return pairs.mean(), pairs.std() / np.sqrt(pairs.size), np.abs(total).mean()


def until_first(rows, ends, amounts, otherwise):
    """Pays `amounts` on the first of `rows` that `ends` it, and if none does, at the last."""
    ends = np.array(ends)
    first, never = ends.argmax(axis=0), ~ends.any(axis=0)
    for k, row in enumerate(rows):
        yield row, ((first == k) & ~never) * amounts[k]
    yield rows[-1], never * otherwise


def step_down_note(y):
    ends = y.level[y.quarters] >= np.array([1.0, 0.95, 0.9, 0.85])[:, None]
    final = np.where(y.level[1:].min(axis=0) < 0.7, np.minimum(y.level[-1], 1), 1.08)
    return until_first(y.quarters, ends, [1.02, 1.04, 1.06, 1.08], final)


def snowball(y):
    final = np.where(y.level[1:].min(axis=0) < 0.75, np.minimum(y.level[-1], 1), 1.12)
    rows = y.months[2:]
    return until_first(rows, y.level[rows] >= 1.03, 1 + 0.01 * np.arange(3, 13), final)


def pivot_target_forward(y):
    level = y.level[y.months]
    move = np.where(level < 1, level - 0.92, 1.08 - level)
    gains = np.minimum(np.maximum(move, 0).cumsum(axis=0), 0.2)
    paid = np.diff(gains, axis=0, prepend=0) + 2 * np.minimum(move, 0) * (gains < 0.2)
    return zip(y.months, paid, strict=True)


def decumulator(y):
    alive = np.minimum.accumulate(y.level[1:]) > 0.95
    gain = 1.1 * y.initial - y.spot[1:]
    return enumerate(alive * (gain + np.minimum(gain, 0)), 1)


def range_accrual(y):
    inside, edges = (y.level >= 0.9) & (y.level <= 1.1), [0, *y.quarters]
    coupons = [0.02 * inside[edges[k] + 1 : edges[k + 1] + 1].mean(axis=0) for k in range(4)]
    return [*zip(y.quarters, coupons, strict=True), (y.last, 1)]


def corridor_variance_swap(y):
    inside = (y.level[:-1] >= 0.8) & (y.level[:-1] <= 1.1)
    return [(y.last, (inside * (252 * y.returns**2 - 0.04)).mean(axis=0))]


def phoenix(y):
    paid, alive, last_paid = [], True, 0
    for k, row in enumerate(y.quarters, 1):
        earned, called = y.worst[row] >= 0.8, y.worst[row] >= 1
        paid.append((row, alive * (earned * 0.025 * (k - last_paid) + called)))
        alive, last_paid = alive & ~called, np.where(earned, k, last_paid)
    return [*paid, (y.last, alive * np.where(y.worst[-1] <= 0.7, y.worst[-1], 1))]


def turbo(y):
    rows = range(1, y.last + 1)
    rebates = [0.05 * y.initial] * y.last
    return until_first(rows, y.lows <= 0.85, rebates, y.spot[-1] - 0.8 * y.initial)


def ladder(y):
    rungs = np.array([1, 1.1, 1.2, 1.3])
    locked = rungs[np.searchsorted(rungs[1:], y.highs.max(axis=0), side="right")]
    return [(y.last, np.maximum(y.level[-1], locked) - 1)]


def wedding_cake(y):
    away = np.maximum(y.highs.max(axis=0) - 1, 1 - y.lows.min(axis=0))
    return [(y.last, 0.06 * (away < 0.15) + 0.04 * (away < 0.25))]


def parisian(y):
    above = np.cumsum(y.level > 1.2, axis=0)
    knocked = (above[10:] - above[:-10] == 10).any(axis=0)
    return [(y.last, ~knocked * np.maximum(y.spot[-1] - y.initial, 0))]


def timer_call(y):
    calls = np.maximum(y.spot[1:] - y.initial, 0)
    used = (y.returns**2).cumsum(axis=0)
    return until_first(range(1, y.last + 1), used >= 0.03, calls, calls[-1])


def bermudan_put(y):
    """By backward induction on a grid of the logarithm, with Gaussian weights."""
    x = np.linspace(-1.5, 1.5, 801)
    intrinsic = np.maximum(y.initial[0] - SPOTS[0] * np.exp(x), 0)
    value, times = intrinsic, [0, *(t for t in y.times[y.months] if t > 0)]
    for begin, h in reversed(list(zip(times, np.diff(times), strict=False))):
        drift, deviation = (RATE - YIELD - VOLS[0] ** 2 / 2) * h, VOLS[0] * np.sqrt(h)
        weights = np.exp(-(((x[None] - x[:, None] - drift) / deviation) ** 2) / 2)
        value = np.exp(-RATE * h) * weights @ value / weights.sum(axis=1)
        value = np.maximum(value, intrinsic) if begin else value
    return [(int((y.times < 0).sum()), value[400])]


def callable_worst_of(y):
    """The issuer compares par with a regression, on a table of the two performances."""
    grow = np.exp(RATE * y.times)
    value = np.where(y.worst[-1] <= 0.6, y.worst[-1], 1) / grow[-1]
    for row in y.quarters[y.times[y.quarters] >= 0][::-1]:
        if row < y.last:
            a, b = np.sort(y.closes[:, row - 5] / y.closes[:, 0], axis=0)
            hats = [np.interp(a, np.linspace(0.6, 1.3, 8), one) for one in np.eye(8)]
            basis = np.column_stack([*hats, np.minimum(b - a, 0.3)])
            expected = basis @ np.linalg.lstsq(basis, value, rcond=None)[0]
            value = np.where(expected > 1 / grow[row], 1 / grow[row], value)
        value = value + 0.025 * (y.worst[row] >= 0.7) / grow[row]
    return [(y.last, value * grow[-1])]


def at_expiry(amount):
    return lambda y: [(y.last, amount(y))]


def twin_win(y):
    capped = np.minimum(y.level[-1], 1.3)
    return capped + 2 * np.maximum(1 - capped, 0) * (y.lows.min(axis=0) > 0.7)


def napoleon(y):
    closes = y.spot[[0, *y.months]]
    return np.maximum(0.12 + (closes[1:] / closes[:-1]).min(axis=0) - 1, 0)


PAYMENTS = {
    "average-strike-asian": at_expiry(
        lambda y: np.maximum(y.spot[-1] - y.spot[y.months].mean(axis=0), 0)
    ),
    "barrier-reverse-convertible": lambda y: [
        *((row, 0.02) for row in y.quarters),
        (y.last, 1 - (y.lows.min(axis=0) <= 0.75) * np.maximum(1 - y.level[-1], 0)),
    ],
    "bermudan-put": bermudan_put,
    "callable-worst-of": callable_worst_of,
    "corridor-variance-swap": corridor_variance_swap,
    "decumulator": decumulator,
    "forward-starting-worst-of": at_expiry(lambda y: np.maximum(1 - y.worst[-1], 0)),
    "gamma-swap": at_expiry(lambda y: 252 * (y.level[1:] * y.returns**2).mean(axis=0) - 0.04),
    "ladder": ladder,
    "lookback": at_expiry(lambda y: y.spot[-1] - y.spot.min(axis=0)),
    "napoleon": at_expiry(napoleon),
    "outperformance": at_expiry(
        lambda y: np.maximum(y.level[-1] - y.closes[1, -1] / y.closes[1, 0], 0)
    ),
    "parisian": parisian,
    "phoenix": phoenix,
    "pivot-target-forward": pivot_target_forward,
    "range-accrual": range_accrual,
    "shark-fin": at_expiry(
        lambda y: np.where(y.highs.max(axis=0) >= 1.25, 1.03, np.maximum(y.level[-1], 1))
    ),
    "snowball": snowball,
    "step-down-note": step_down_note,
    "timer-call": timer_call,
    "turbo": turbo,
    "twin-win": at_expiry(twin_win),
    "vol-swap": at_expiry(
        lambda y: np.minimum(np.sqrt(252 * (y.returns**2).mean(axis=0)), 0.5) - 0.2
    ),
    "wedding-cake": wedding_cake,
}
