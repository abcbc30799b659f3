"""A product of every kind, on times that a caller spells."""

import gpu_lsv as lsv
from gpu_lsv.products import Accumulator, American, Futures, Script, TargetForward
from gpu_lsv.products.script.source import Event


def one_of_each(time):
    """`time` turns days from today into a time. The spot is 100."""
    times, end = [time(n) for n in (0, 73, 146)], {"expiry": time(219)}
    return [
        lsv.European(option="put", strike=100, **end),
        lsv.DoubleNoTouch(lower=80, upper=120, window=times[1:], **end),
        lsv.OneTouch(barrier=120, pay_at="hit", window=times[:2], **end),
        lsv.OneTouch(barrier=120, pay_at="hit", **end),
        lsv.Asian(option="call", strike=100, fixings=times, **end),
        lsv.Asian(option="call", strike=100, fixings="continuous", **end),
        lsv.ForwardStart(option="call", reset=times[1], **end),
        lsv.Cliquet(resets=times, local_cap=0.05, **end),
        lsv.VarianceSwap(fixings=3, **end),
        lsv.VarianceSwap(fixings="continuous", **end),
        lsv.Autocallable(
            observations=times,
            autocall_barrier=[110, 105, 100],
            coupon=0.02,
            protection_barrier=80,
            protection_monitoring="continuous",
            **end,
        ),
        lsv.Digital(option="call", strike=105, pays="asset", **end),
        lsv.Barrier(kind="down-and-in", option="put", strike=100, barrier=85, **end),
        lsv.DoubleBarrier(option="call", strike=100, lower=70, upper=130, monitoring=3, **end),
        lsv.NoTouch(barrier=85, **end),
        TargetForward(option="call", strike=95, target=20, last_coupon="cut", fixings=times, **end),
        Accumulator(strike=95, barrier=115, fixings=times, **end),
        Futures(**end),
        American(option="put", strike=100, exercise_dates=times[1:], **end),
        Script(
            state={"hit": False},
            events=[
                Event(dates="continuous", do="hit = hit or spot < 85"),
                Event(dates=times, do="if not hit: pay(spot / 100)"),
            ],
            **end,
        ),
    ]
