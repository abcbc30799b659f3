"""The built-in products. They follow `Payoff`, as a user's own do."""

from gpu_lsv.products.accruals import Accumulator, TargetForward
from gpu_lsv.products.american import American
from gpu_lsv.products.autocallable import Autocallable
from gpu_lsv.products.averages import Asian, Cliquet, ForwardStart, VarianceSwap
from gpu_lsv.products.barriers import (
    Barrier,
    DoubleBarrier,
    DoubleNoTouch,
    NoTouch,
    OneTouch,
)
from gpu_lsv.products.european import Digital, European, Futures
from gpu_lsv.products.product import Product
from gpu_lsv.products.script.script_product import Script

PRODUCTS: dict[str, type[Product]] = {
    product.TYPE: product
    for product in (
        European,
        Digital,
        Futures,
        Barrier,
        DoubleBarrier,
        OneTouch,
        NoTouch,
        DoubleNoTouch,
        Asian,
        ForwardStart,
        Cliquet,
        VarianceSwap,
        Autocallable,
        TargetForward,
        Accumulator,
        American,
        Script,
    )
}
"""By their `type` in a file of products."""
