"""Files of products, and `gpu-lsv price`."""

import contextlib
import csv
import json
from dataclasses import fields

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pricing_cases import FIVE_BARRIERS

import gpu_lsv as lsv
from gpu_lsv.cli.main import main
from gpu_lsv.products import PRODUCTS
from gpu_lsv.products.product_file import read_quoted_products
from gpu_lsv.text_table import without_noise

TEXT = """\
[[product]]
type = "double-no-touch"    # pays 1 € at expiry
expiry = 1.0
lower = 80
upper = 120

[[product]]
type = "barrier"
kind = "up-and-out"
option = "call"
strike = 100
barrier = 130
expiry = 1.0
"""
TWO = [FIVE_BARRIERS[0], FIVE_BARRIERS[3]]
OPTION, CORRIDOR = {"option": "put", "strike": 100}, {"lower": 70, "upper": 140}
SMALLEST = {
    "european": OPTION,
    "digital": OPTION,
    "future": {},
    "barrier": OPTION | {"kind": "down-and-in", "barrier": 80},
    "double-barrier": OPTION | CORRIDOR,
    "one-touch": {"barrier": 120},
    "no-touch": {"barrier": 120},
    "double-no-touch": CORRIDOR,
    "asian": OPTION | {"fixings": [0.25, 0.5]},
    "forward-start": {"option": "call", "reset": 0.25},
    "cliquet": {"resets": "monthly"},
    "variance-swap": {},
    "autocallable": {"observations": 2, "autocall_barrier": [100, 95], "coupon": 0.03},
    "target-forward": OPTION | {"fixings": 3, "target": 20, "last_coupon": "cut"},
    "accumulator": {"strike": 90, "barrier": 110, "fixings": "weekly"},
    "american": OPTION | {"exercise_dates": 2},
    "script": {"events": [{"dates": "monthly", "do": "pay(spot > initial)"}]},
}


def toml(value):
    return json.dumps(value).replace('": ', '" = ')


def table(kind, /, **changes):
    entries = {"type": kind, "expiry": 0.5} | SMALLEST[kind] | changes
    return "[[product]]\n" + "".join(f"{k} = {toml(v)}\n" for k, v in entries.items())


@pytest.fixture
def run(rough_and_ready, tmp_path, capsys):
    rough_and_ready.save(tmp_path / "model.npz")

    def price(text, *flags, model=tmp_path / "model.npz"):
        (tmp_path / "products.toml").write_text(text, encoding="utf-8")
        files = [str(model), str(tmp_path / "products.toml")]
        code = main(["price", *files, "--paths", "4096", "--threads", "1", "--quiet", *flags])
        return code, *capsys.readouterr()

    return price


def test_json_from_a_saved_model_has_the_librarys_bits(run, rough_and_ready, tmp_path):
    prices = rough_and_ready.price(TWO, paths=4096, seed=7, threads=1)
    code, out, err = run(TEXT, "--json", "--seed", "7", model=tmp_path)
    assert (code, err) == (0, "")
    assert json.loads(out) == [{"price": p.price, "std_error": p.std_error} for p in prices]


def test_the_table_has_a_row_for_every_type(run):
    assert list(SMALLEST) == list(PRODUCTS)
    code, out, err = run("".join(map(table, SMALLEST)))
    assert (code, err) == (0, "")
    assert [line.split()[1] for line in out.splitlines()[1 : len(PRODUCTS) + 1]] == list(PRODUCTS)
    assert "4,096 paths" in out


@pytest.mark.slow
def test_greeks(run, rough_and_ready):
    greeks = rough_and_ready.greeks(TWO[1], paths=4096, threads=1)
    text = TEXT[TEXT.rindex("[[") :]
    (row,) = json.loads(run(text, "--json", "--greeks")[1])
    assert (row["vega"], row["gamma_std_error"]) == (greeks.vega.value, greeks.gamma.std_error)
    assert without_noise(greeks.delta.value, greeks.delta.std_error) in run(text, "--greeks")[1]


@pytest.mark.slow
def test_risk_and_the_error_budget_are_the_librarys(run, black_model, tmp_path):
    black_model.save(tmp_path / "model.npz")
    text, few = table("european"), {"paths": 4096, "threads": 1}
    put = lsv.European(expiry=0.5, **OPTION)
    flags = [
        "--risk",
        "--error-budget",
        "--risk-expiries",
        "0.25,2026-07-06",
        "--date",
        "2026-01-05",
    ]
    (row,) = json.loads(run(text, "--json", *flags)[1])
    risk = black_model.risk(put, expiries=[0.25, 182 / 365], **few)
    assert row == black_model.price(put, error_budget=True, **few).figures() | risk.figures()
    assert {"total_error", "theta_std_error", "vega_by_expiry"} <= set(row)
    bucket = risk.vega_by_expiry[0.25]
    assert without_noise(bucket.value / 100, bucket.std_error / 100) in run(text, *flags)[1]


@pytest.mark.slow
def test_out_writes_the_whole_report(run, black_model, tmp_path):
    black_model.save(tmp_path / "model.npz")
    code, out, _ = run(table("autocallable", name="=1+1"), "--json", "--out", str(tmp_path / "out"))
    (row,) = json.loads(out)
    prices, vegas, endings = (
        list(csv.DictReader((tmp_path / "out" / f"{name}.csv").read_text().splitlines()))
        for name in ("prices", "vega", "endings")
    )
    assert (code, prices[0]["name"], len(endings)) == (0, "'=1+1", 2)
    assert [float(prices[0][key]) for key in ("total_error", "rho")] == [
        row["total_error"],
        row["rho"],
    ]
    assert sum(float(one["vega"]) for one in vegas) == pytest.approx(row["vega"])
    assert 'alt="Vega by expiry"' in (tmp_path / "out" / "book.html").read_text("utf-8")


SEASONED = """\
[[product]]
type = "target forward"
option = "call"
strike = 100
target = 10
last-coupon = "Cut"
fixings = [2025-11-05, "5 Dec 2025", 2026-02-05T16:00:00]

[[product]]
type = "european"
option = "put"
strike = 100
start = 2025-06-02
expiry = 2026-01-02
"""


def test_a_seasoned_file_with_its_fixings(run, rough_and_ready, tmp_path):
    (tmp_path / "fixings.csv").write_text("date,price\n05/11/2025,104\n05/12/2025,97\n")
    flags = ["--json", "--date", "2026-01-05", "--fixings", str(tmp_path / "fixings.csv")]
    assert "Give --date-order" in run(SEASONED, *flags)[2]
    assert "fixing of 2025-11-05" in run(SEASONED, *flags, "--date-order", "month-first")[2]
    code, out, err = run(SEASONED, *flags, "--date-order", "day-first")
    legs = [
        lsv.European(option=option, strike=strike, expiry=31 / 365, notional=notional)
        for option, strike, notional in (("call", 100, 1), ("call", 106, -1), ("put", 100, -1))
    ]
    value = sum(leg.price for leg in rough_and_ready.price(legs, paths=4096, threads=1))
    assert (code, [row["price"] for row in json.loads(out)]) == (0, pytest.approx([value, 0]))
    assert [row.get("ended") for row in json.loads(out)] == [None, "expired on 2026-01-02"]
    assert "Product 2 (european): the trade has ended: it expired on 2026-01-02" in err


def test_market_prices_are_read_when_they_are_asked_for(tmp_path):
    path = tmp_path / "touches.toml"
    path.write_text(TEXT.replace("expiry =", 'Market-Price = "0.125"\nexpiry ='), "utf-8")
    assert read_quoted_products(path) == [(product, 0.125) for product in TWO]
    path.write_text(TEXT, "utf-8")
    with pytest.raises(lsv.InputError, match="it lacks market_price"):
        read_quoted_products(path)


def test_barriers_given_as_fractions_draw_a_warning(run):
    code, out, err = run(table("double-no-touch", lower=0.8, upper=1.2), "--json")
    assert (code, json.loads(out)[0]["price"]) == (0, 0)
    assert "not fractions" in err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("strike", "strke"), "2 (barrier): it has a field 'strke'; did you mean 'str"),
        (TEXT.replace('"barrier"', '"barier"'), "2: type is 'barier'; did you mean 'barrier'?"),
        (TEXT.replace("up-and-out", "up-out"), "did you mean 'up-and-out'?"),
        (TEXT.replace("type", "tpye", 1), "Product 1: it has no type (is 'tpye' misspelt?)"),
        (TEXT.replace("upper = 120\n", ""), "Product 1 (double-no-touch): it lacks upper"),
        (TEXT + "Strike = 90\n", "strike is given twice"),
        (TEXT.replace("1.0", "1,0"), "'expiry = 1,0'"),
        (TEXT + "market_price = 2\n", "only `calibrate --touches` reads"),
        (TEXT + 'underlying = "worst of"\n', "'worst-of', and the model has one asset"),
        (TEXT.replace("1.0", "20270115"), "or a date, as 2026-12-18"),
        (TEXT.replace("1.0", '"03/04/2027"'), "2027-03-04 or 2027-04-03"),
        (TEXT.replace("1.0", "12:00:00"), "expiry is datetime.time"),
        (table("accumulator", barrier=80), "above the strike 90"),
        (TEXT.replace("1.0", "2027-01-15"), "expiry has the date 2027-01-15"),
        (TEXT.replace("[[product]]", "[[Product]]", 1), "both Product and product"),
        (TEXT.replace("[[product]]\n", "", 1), "'type' is outside any product"),
        (TEXT.replace("80", "nan"), "lower is nan"),
        (TEXT.replace("80", "180"), "give lower below upper"),
        ("", "holds no product"),
        (TEXT + table("european", expiry=3, name="LEAP"), "3 (european 'LEAP'): expiry is 3, bey"),
        (table("asian", fixings=[0.4, 0.2]), "fixings has 0.2 after 0.4"),
        (table("asian", fixings="montly"), "did you mean 'monthly'?"),
        (table("forward-start", reset=0.5), "reset is 0.5"),
        (table("cliquet", local_floor=0.1, local_cap=0.05), "a floor that is at most the cap"),
        (table("cliquet", resets="continuous"), "resets is 'continuous'"),
        (table("variance-swap", strike_vol=20), "0.2 for 20%"),
        (table("variance-swap", fixings=[0]), "holds only today"),
        (table("autocallable", observations=3), "2 levels for 3 observations"),
        (table("autocallable", memory="yes"), "give true or false"),
    ],
)
def test_bad_input_exits_2_and_says_why(run, text, message):
    code, out, err = run(text)
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.upper().encode(),
        TEXT.replace(" ", "\u00a0").replace("call", "ｃａｌｌ").encode(),
        TEXT.replace("-", " ").replace("product", "products").encode(),
        TEXT.replace("double-no-touch", "DoubleNoTouch").replace("100", '" 100 "').encode(),
    ],
)
def test_spellings_that_mean_the_same(tmp_path, content):
    (tmp_path / "products.toml").write_bytes(content)
    assert lsv.read_products(tmp_path / "products.toml") == TWO


ODD = st.sampled_from([0, -1, 1e-300, 1e300, 10**400, True, False, "", "daily", [], [[1]], [0], {}])


@pytest.mark.slow
@settings(max_examples=300)
@given(st.sampled_from(list(SMALLEST)), st.data())
def test_any_value_gives_a_price_or_a_message(black_model, tmp_path_factory, kind, data):
    field = data.draw(st.sampled_from([field.name for field in fields(PRODUCTS[kind])]))
    value = data.draw(ODD | st.floats(-2, 200) | st.lists(st.floats(0, 1), max_size=3))
    path = tmp_path_factory.getbasetemp() / "odd.toml"
    path.write_text(table(kind, **{field: value}))
    with contextlib.suppress(lsv.InputError):
        (found,) = black_model.price(lsv.read_products(path), paths=256, threads=1)
        assert abs(found.price) + found.std_error < float("inf")
