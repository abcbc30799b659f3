"""A worst-of note as a scripted trade of ORE, the Open Source Risk Engine, under Dupire's model.

It needs the package open-source-risk-engine, which gpu-lsv itself never uses.
"""

from __future__ import annotations

import datetime
import os
import tempfile
import time
from itertools import combinations
from xml.sax.saxutils import escape

TODAY, STEPS_PER_YEAR, PILLARS = datetime.date(2026, 1, 5), 24, ("1Y", "5Y")
SCRIPT = """
NUMBER n, worst, alive;
alive = 1;
FOR n IN (1, SIZE(Dates), 1) DO
  worst = min(min(Stock[1](Dates[n]), Stock[2](Dates[n])), Stock[3](Dates[n])) / 100;
  IF alive == 1 AND worst >= 0.7 THEN Note = Note + PAY(0.04, Dates[n], Dates[n], Euro); END;
  IF alive == 1 AND worst >= 1 THEN Note = Note + PAY(1, Dates[n], Dates[n], Euro); alive = 0; END;
END;
IF worst > 0.6 THEN worst = 1; END;
n = SIZE(Dates);
Note = Note + PAY(alive * worst, Dates[n], Dates[n], Euro);
"""


def tag(name: str, /, *children: str, **attributes: str) -> str:
    written = "".join(f' {key}="{escape(value)}"' for key, value in attributes.items())
    return f"<{name}{written}>{''.join(children)}</{name}>"


def leaves(**texts: object) -> str:
    return "".join(tag(name, str(text)) for name, text in texts.items())


def each(name: str, texts: list[str]) -> str:
    return "".join(tag(name, text) for text in texts)


def curve(kind: str, name: str, **fields: object) -> str:
    return tag(kind, leaves(CurveId=name, CurveDescription="", **fields))


def configuration(names: list[str]) -> str:
    zeros = each("Quote", [f"ZERO/RATE/EUR/RATES/A365/{pillar}" for pillar in PILLARS])
    segment = tag("Direct", leaves(Type="Zero", Quotes=zeros, Conventions="ZERO"))
    rates = curve("YieldCurve", "RATES", Currency="EUR", DiscountCurve="", Segments=segment)
    forwards = [
        curve(
            "EquityCurve",
            name,
            Currency="EUR",
            ForecastingCurve="RATES",
            Type="DividendYield",
            SpotQuote=f"EQUITY/PRICE/{name}/EUR",
            Quotes=each("Quote", [f"EQUITY_DIVIDEND/RATE/{name}/EUR/{p}" for p in PILLARS]),
            DayCounter="A365",
        )
        for name in names
    ]
    surface = {"Currency": "EUR", "Dimension": "ATM", "Expiries": ",".join(PILLARS)}
    vols = [curve("EquityVolatility", name, **surface, DayCounter="A365") for name in names]
    correlations = [
        curve(
            "Correlation",
            a + b,
            CorrelationType="Generic",
            Index1=f"EQ-{a}",
            Index2=f"EQ-{b}",
            Dimension="Constant",
            QuoteType="RATE",
            Extrapolation="true",
            Calendar="TARGET",
            DayCounter="A365",
            BusinessDayConvention="F",
            OptionTenors="1Y",
        )
        for a, b in combinations(names, 2)
    ]
    return tag(
        "CurveConfiguration",
        tag("YieldCurves", rates),
        tag("EquityCurves", *forwards),
        tag("EquityVolatilities", *vols),
        tag("Correlations", *correlations),
    )


def market(names: list[str]) -> str:
    curves = {
        "DiscountingCurves": [tag("DiscountingCurve", "Yield/EUR/RATES", currency="EUR")],
        "EquityCurves": [tag("EquityCurve", f"Equity/EUR/{a}", name=a) for a in names],
        "EquityVolatilities": [
            tag("EquityVolatility", f"EquityVolatility/EUR/{a}", name=a) for a in names
        ],
        "Correlations": [
            tag("Correlation", f"Correlation/{a}{b}", name=f"EQ-{a}&EQ-{b}")
            for a, b in combinations(names, 2)
        ],
    }
    blocks = (tag(kind, *entries, id="default") for kind, entries in curves.items())
    return tag("TodaysMarket", tag("Configuration", id="default"), *blocks)


def quotes(assets: dict[str, tuple[float, float]], rate: float, correlation: float) -> list[str]:
    values = {
        f"CORRELATION/RATE/EQ-{a}/EQ-{b}/1Y/ATM": correlation for a, b in combinations(assets, 2)
    }
    for pillar in PILLARS:
        values[f"ZERO/RATE/EUR/RATES/A365/{pillar}"] = rate
        for name, (vol, dividend_yield) in assets.items():
            values[f"EQUITY/PRICE/{name}/EUR"] = 100
            values[f"EQUITY_DIVIDEND/RATE/{name}/EUR/{pillar}"] = dividend_yield
            values[f"EQUITY_OPTION/RATE_LNVOL/{name}/EUR/{pillar}/ATMF"] = vol
    return [f"{TODAY} {key} {value}" for key, value in values.items()]


def portfolio(names: list[str]) -> str:
    days = [str(TODAY + datetime.timedelta(days=round(182.5 * n))) for n in range(1, 7)]
    data = leaves(
        Event=leaves(Name="Dates", ScheduleData=tag("Dates", tag("Dates", each("Date", days)))),
        Index=leaves(Name="Stock", Values=each("Value", [f"EQ-{name}" for name in names])),
        Currency=leaves(Name="Euro", Value="EUR"),
    )
    trade = leaves(
        TradeType="ScriptedTrade",
        Envelope=leaves(CounterParty="NONE", NettingSetId="NONE", AdditionalFields=""),
        ScriptedTradeData=leaves(Script=leaves(Code=escape(SCRIPT), NPV="Note"), Data=data),
    )
    return tag("Portfolio", tag("Trade", trade, id="note"))


def engine(paths: int) -> str:
    def parameters(**values: object) -> str:
        return "".join(tag("Parameter", str(value), name=key) for key, value in values.items())

    shared = {"CalibrationMoneyness": "-2,-1,0,1,2"}
    model = {"Model": "LocalVolDupire", "BaseCcy": "EUR", "GridCoarsening": ""}
    model |= {"EnforceBaseCcy": "false", "FullDynamicFx": "false"}
    run = {"Engine": "MC", "Samples": paths, "TimeStepsPerYear": STEPS_PER_YEAR}
    run |= {"Interactive": "false", "RegressionOrder": 2, "BootstrapTolerance": 0.1}
    product = leaves(
        Model="Generic",
        ModelParameters=parameters(**model, **shared),
        Engine="Generic",
        EngineParameters=parameters(**run, **shared),
    )
    return tag("PricingEngines", tag("Product", product, type="ScriptedTrade"))


def price_note(
    assets: dict[str, tuple[float, float]], rate: float, correlation: float, paths: int
) -> tuple[float, float]:
    """The price, and the CPU seconds of the run. `assets` holds each one's vol and yield."""
    import ORE

    names, inputs = list(assets), ORE.InputParameters()
    zero = leaves(Id="ZERO", TenorBased="true", DayCounter="A365", Compounding="Continuous")
    zero += leaves(CompoundingFrequency="Daily", TenorCalendar="TARGET")
    with tempfile.TemporaryDirectory() as folder:
        inputs.setAsOfDate(str(TODAY))
        inputs.setResultsPath(folder)
        inputs.setBaseCurrency("EUR")
        inputs.setEntireMarket(True)
        inputs.setAllFixings(True)
        inputs.setBuildFailedTrades(False)
        inputs.setConventions(tag("Conventions", tag("Zero", zero)))
        inputs.setCurveConfigs(configuration(names))
        inputs.setTodaysMarketParams(market(names))
        inputs.setPricingEngine(engine(paths))
        inputs.setPortfolio(portfolio(names))
        inputs.insertAnalytic("NPV")
        app = ORE.OREApp(inputs, os.path.join(folder, "log.txt"), 7, False)
        began = time.process_time()
        app.run(ORE.StrVector(quotes(assets, rate, correlation)), ORE.StrVector([]))
        seconds, errors, report = time.process_time() - began, app.getErrors(), app.getReport("npv")
        app.closeLog()
    column = [report.header(i) for i in range(report.columns())].index("NPV")
    price = report.dataAsReal(column)[0]
    if not 0 < price < 2:  # ORE answers a faulty script with 3.4e38
        raise RuntimeError(f"ORE gave {price}: {list(errors)}")
    return price, seconds


def note_cost(assets: dict, rate: float, correlation: float, years: float) -> tuple[float, float]:
    """The price, and the nanoseconds of a path and step. Two sizes of run take the set-up out."""
    few, many = 2047, 32767
    seconds = price_note(assets, rate, correlation, few)[1]
    price, more = price_note(assets, rate, correlation, many)
    return price, 1e9 * (more - seconds) / ((many - few) * years * STEPS_PER_YEAR)
