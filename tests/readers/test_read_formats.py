"""Compressed files, JSON, Parquet and old workbooks."""

import bz2
import gzip
import io
import json
import lzma
import sys
import zipfile

import pandas as pd
import pytest
from reader_samples import VOL_LIST, assert_base_market, assert_same_quotes

from gpu_lsv.errors import InputError
from gpu_lsv.readers import limits

TODAY = "2025-03-03"


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


@pytest.fixture
def chain(frame):
    return frame("chain.csv.gz")


@pytest.mark.parametrize("suffix", ["csv.gz", "zip", "json", "parquet", "xls"])
def test_the_chain_in_each_format(sample, read, samples_folder, suffix):
    if suffix == "parquet":
        pytest.importorskip("pyarrow")
    assert_base_market(sample(f"chain.{suffix}"))
    content = (samples_folder / f"chain.{suffix}").read_bytes()
    assert_base_market(read(gzip.compress(content)))
    with pytest.raises(InputError):
        read(content[: len(content) // 2])


@pytest.mark.parametrize(
    "compress", [bz2.compress, lambda text: bz2.compress(text, 1), lzma.compress]
)
def test_other_compressions(read, compress):
    assert_same_quotes(read(compress(VOL_LIST.encode()), spot=2000), read(VOL_LIST, spot=2000))


def test_an_archive_of_several_files(read):
    files = {"README.txt": "Quotes", "__MACOSX/._a.csv": "\0", "data/a.csv": VOL_LIST}
    assert len(read(zipped(files), spot=2000)) == 6
    files["data/b.csv"] = "expiry,strike,vol\n1,2000,.2\n"
    with pytest.raises(InputError, match=r"'data/a\.csv', 'data/b\.csv'.*--sheet"):
        read(zipped(files), spot=2000)
    assert len(read(zipped(files), spot=2000, sheet="b.csv")) == 1


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table", "lines"])
def test_json_as_pandas_writes_it(read, chain, orient):
    options = {"orient": "records", "lines": True} if orient == "lines" else {"orient": orient}
    assert_base_market(read(chain.to_json(**options)))


def by_expiry_and_side(chain):
    def options(rows, side):
        return rows[rows.option_type == side][["strike", "bid", "ask"]].to_dict("records")

    expiries = [
        {"expirationDate": expiry, "calls": options(rows, "C"), "puts": options(rows, "P")}
        for expiry, rows in chain.groupby("expiry")
    ]
    return {"chain": {"result": [{"asOf": TODAY, "strikes": [80, 85], "options": expiries}]}}


def call_and_put_in_one_record(chain):
    records = [
        {"strikePrice": int(strike), "expiryDate": expiry}
        | {f"{r.option_type}E": {"bidprice": r.bid, "askPrice": r.ask} for r in rows.itertuples()}
        for (expiry, strike), rows in chain.groupby(["expiry", "strike"])
    ]
    return {"records": {"timestamp": "03-Mar-2025 15:30:00", "data": records}}


def keyed_by_date(chain):
    groups = chain.drop(columns="quote_date").groupby("expiry")
    return {"date": TODAY} | {
        day: rows.drop(columns="expiry").to_dict("list") for day, rows in groups
    }


def nested_quotes(chain):
    return [
        {
            "details": {
                "contract_type": r.option_type,
                "expiration_date": r.expiry,
                "strike_price": r.strike,
            },
            "last_quote": {"bid": r.bid, "ask": r.ask, "date": TODAY},
            "underlying_asset": {"price": 100},
        }
        for r in chain.itertuples()
    ]


def lists_of_cells(chain):
    return [list(chain.columns), *chain.to_numpy().tolist()]


@pytest.mark.parametrize(
    "shape",
    [by_expiry_and_side, call_and_put_in_one_record, keyed_by_date, nested_quotes, lists_of_cells],
)
def test_json_as_services_send_it(read, chain, shape):
    assert_base_market(read(json.dumps(shape(chain), indent=1)))


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"error": "too many requests"}', "no list of records"), ("[" * 5000, "not sound JSON")],
    ids=["no records", "too deep"],
)
def test_json_without_quotes(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_parquet_with_typed_columns_and_without_its_library(read, chain, monkeypatch):
    pytest.importorskip("pyarrow")
    typed = chain.assign(
        expiry=pd.to_datetime(chain.expiry).astype("datetime64[ns]"),
        option_type=chain.option_type.astype("category"),
    )
    content = typed.set_index(["expiry", "strike"]).to_parquet()
    assert_base_market(read(content))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"gpu-lsv\[parquet\]"):
        read(content)


def test_the_limits_hold_for_what_is_unpacked(read, monkeypatch):
    text = (VOL_LIST + "1,2000,0.2\n" * 2000).encode()
    with pytest.raises(InputError, match="packed more than 2 times"):
        read(gzip.compress(gzip.compress(gzip.compress(text))))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    for content in (gzip.compress(text), zipped({"a.csv": text}), lzma.compress(text)):
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            read(content)


def test_the_limit_on_rows_holds_in_every_format(sample, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(limits, "MAX_ROWS", 20)
    for suffix in ("csv.gz", "zip", "json", "parquet", "xls"):
        with pytest.raises(InputError, match="limit of 20 rows"):
            sample(f"chain.{suffix}")


def test_parquet_is_measured_as_it_unpacks(read, monkeypatch):
    pytest.importorskip("pyarrow")
    table = pd.DataFrame({"expiry": 1, "strike": range(1, 2001), "vol": 0.2, "note": "x" * 2000})
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to"):
        read(table.to_parquet(), spot=1000)
