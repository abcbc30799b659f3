"""A valuation shares its price and its sweep, and changes no figure."""

from unittest.mock import patch

import pytest

import gpu_lsv as lsv
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.risk import derivatives

CALL = lsv.European(option="call", strike=100, expiry=0.25)
RUN = {"paths": 1024, "threads": 1}


@pytest.mark.slow
def test_a_valuation_prices_once_and_sweeps_once(black_model):
    valuation = black_model.valuation(CALL, **RUN)
    with (
        patch.object(Pricing, "priced", autospec=True, side_effect=Pricing.priced) as priced,
        patch.object(derivatives, "sweep_back", wraps=derivatives.sweep_back) as swept,
    ):
        valuation.greeks()
        risk, ladder = valuation.risk(), valuation.ladder(spot_ladder=0.1)
        prices = [valuation.error_budget().price, valuation.price().price, ladder.price.value]
    assert (priced.call_count, swept.call_count) == (1, 1)
    assert prices == [risk.price.value] * 3
    assert risk.figures() == black_model.risk(CALL, **RUN).figures()
