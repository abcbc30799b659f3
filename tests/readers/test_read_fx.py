import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reader_samples import FX_RUN, assert_same_quotes, black

from gpu_lsv.errors import InputError
from gpu_lsv.market.surfaces.fit import fit_surface
from gpu_lsv.readers.fx.delta import DeltaRule

# The last row of FX_RUN.
T, SPOT, DOMESTIC, FOREIGN, ATM = 2.0, 148.25, 0.012, 0.036, 0.105
WINGS = {0.25: (-0.013, 0.0035), 0.1: (-0.025, 0.013)}
FORWARD = SPOT * np.exp((DOMESTIC - FOREIGN) * T)
CONVENTIONS = [(delta, adjusted) for delta in ("spot", "forward") for adjusted in (False, True)]


def calculator(is_call, vol, delta, adjusted):
    ql = pytest.importorskip("QuantLib")
    kind = getattr(ql.DeltaVolQuote, "Pa" * adjusted + {"spot": "Spot", "forward": "Fwd"}[delta])
    side = ql.Option.Call if is_call else ql.Option.Put
    discounts = np.exp(-DOMESTIC * T), np.exp(-FOREIGN * T)
    return ql.BlackDeltaCalculator(side, kind, SPOT, *discounts, vol * np.sqrt(T))


def last_smile(quotes):
    return quotes.strike[quotes.expiry == T], quotes.implied_vol[quotes.expiry == T]


def strangle_price(strikes, vols):
    legs = zip(strikes, vols, (False, True), strict=True)
    return sum(black(FORWARD, strike, vol * np.sqrt(T), is_call) for strike, vol, is_call in legs)


def broker_strikes(size, delta, adjusted):
    vol = ATM + WINGS[size][1]
    return [calculator(s > 0, vol, delta, adjusted).strikeFromDelta(s * size) for s in (-1, 1)]


@pytest.mark.parametrize(("delta", "adjusted"), CONVENTIONS)
def test_smile_strangles_match_quantlib(read, delta, adjusted):
    quotes = read(FX_RUN, fx_delta=delta, fx_premium_adjusted=adjusted, fx_strangle="smile")
    strikes, vols = last_smile(quotes)
    assert vols == pytest.approx([0.1305, 0.115, 0.105, 0.102, 0.1055])
    deltas = [
        calculator(is_call, vol, delta, adjusted).deltaFromStrike(strike)
        for strike, vol in zip(strikes, vols, strict=True)
        for is_call in (False, True)
    ]
    assert [deltas[0], deltas[2], deltas[7], deltas[9]] == pytest.approx([-0.1, -0.25, 0.25, 0.1])
    assert deltas[4] + deltas[5] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("delta", "adjusted"), CONVENTIONS)
def test_broker_strangles_and_risk_reversals_hold_on_the_quotes(read, delta, adjusted):
    strikes, vols = last_smile(read(FX_RUN, fx_delta=delta, fx_premium_adjusted=adjusted))

    def vol_at_delta(target):
        found = [
            calculator(target > 0, vol, delta, adjusted).deltaFromStrike(strike)
            for strike, vol in zip(strikes, vols, strict=True)
        ]
        return vols[np.isclose(found, target, atol=1e-8)].item()

    for size, (reversal, strangle) in WINGS.items():
        legs = broker_strikes(size, delta, adjusted)
        at_legs = [vols[np.isclose(strikes, leg, rtol=1e-7)].item() for leg in legs]
        expected = strangle_price(legs, [ATM + strangle] * 2)
        assert strangle_price(legs, at_legs) == pytest.approx(expected, rel=1e-6)
        assert vol_at_delta(size) - vol_at_delta(-size) == pytest.approx(reversal)


def test_broker_strangles_reprice_on_the_fitted_surface(read):
    surface = fit_surface(read(FX_RUN))
    for size, (_, strangle) in WINGS.items():
        legs = broker_strikes(size, "spot", False)
        low, high = (strangle_price(legs, [ATM + strangle + bp] * 2) for bp in (-1e-4, 1e-4))
        assert low < strangle_price(legs, surface.implied_vol(T, legs)) < high


@given(st.floats(0.02, 0.3), st.sampled_from([-1, 1]), st.floats(0.002, 0.7), st.booleans())
def test_a_strike_has_its_delta_by_bumping(size, sign, total_vol, adjusted):
    strike = np.exp(DeltaRule(scale=1, premium_adjusted=adjusted).strike(sign * size, total_vol))
    bump = 1e-4 * total_vol
    down, price, up = (black(1 + b, strike, total_vol, sign > 0) for b in (-bump, 0, bump))
    assert (up - down) / (2 * bump) - adjusted * price == pytest.approx(sign * size, abs=1e-6)


def test_conventions_are_applied_and_stated(read):
    details = read(FX_RUN).reading.details
    assert (details["delta"], details["strangles"]) == ("spot (default)", "broker (default)")
    for atm, strike in (("forward", FORWARD), ("spot", SPOT)):
        quotes = read(FX_RUN, fx_atm=atm, fx_strangle="smile")
        assert last_smile(quotes)[0][2] == pytest.approx(strike)
        assert quotes.reading.details["ATM"] == atm
    mixed = read(FX_RUN, fx_forward_delta_after=1)
    early = mixed.expiry < 1
    assert_same_quotes(mixed.select(early), read(FX_RUN).select(early))
    assert_same_quotes(mixed.select(~early), read(FX_RUN, fx_delta="forward").select(~early))


@pytest.mark.parametrize(
    ("text", "more"),
    [
        ("Term,ATM Vol,25D RR,25D Fly\n2Y,10.5,-1.3,0.35\n", {"dividend_yield": FOREIGN}),
        ("T,ATM Bid,ATM Ask,rr25_vol,bf25_vol,rf\n2,10,11,-1.3,.35,3.6\n", {}),
        ("T,ATM,,25RR,,25BF,,rf\n,Bid,Ask,Bid,Ask,Bid,Ask,\n2Y,10,11,-1.5,-1.1,.3,.4,3.6\n", {}),
        ("T,atm,RR_25d,STR_25d,r_f\n2,.105,-.013,.0035,3.6\n", {}),
        ("tenor,atm,rr25,bf25,rr10,bf10,rf\n2Y,10.5%,(1.3%),0.35%,,,3.6%\n", {}),
        (f"tenor,atm,rr25,bf25,forward\n2Y,10.5,-1.3,0.35,{FORWARD}\n", {}),
    ],
)
def test_other_spellings_of_a_run(read, text, more):
    expected = read(f"tenor,atm,rr25,bf25,spot,rd,rf\n2Y,10.5,-1.3,0.35,{SPOT},.012,.036\n")
    found = read(text, spot=SPOT, rate=DOMESTIC, **more)
    assert found.strike == pytest.approx(expected.strike)
    assert found.implied_vol == pytest.approx(expected.implied_vol)


def test_vols_by_delta(read):
    text = "tenor,10P,25P,ATM,25C,10C\n2Y,13.05,11.5,10.5,10.2,10.55\n"
    quotes = read(text, spot=SPOT, rate=DOMESTIC, dividend_yield=FOREIGN)
    assert quotes.strike == pytest.approx(last_smile(read(FX_RUN, fx_strangle="smile"))[0])


def test_a_pair_that_is_usually_premium_adjusted_is_pointed_out(read):
    text = FX_RUN.replace("\n", ",USD/JPY\n").replace("USD/JPY", "pair", 1)
    assert "--fx-premium-adjusted" in read(text).reading.warnings[0]
    assert read(text, fx_premium_adjusted=False).reading.warnings == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FX_RUN.replace("bf10", "other"), "add the column bf10"),
        (FX_RUN.replace("foreign_rate", "other"), "both currencies"),
        (FX_RUN.replace("6M", "2Y"), "line 4.*earlier row"),
        (FX_RUN.replace("-1.1,0.3", "-20.4,-1"), "line 3: .*negative vol"),
        (FX_RUN.replace("-1.1,", "-110,"), "line 3, column 'rr25'"),
        ("tenor,atm,rr25,bf25,spot,rd,rf\n1Y,0.9,-.3,.2,7.8,.03,.04\n", "--vol-unit"),
    ],
)
def test_a_broken_run_says_why(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
