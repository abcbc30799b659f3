"""Read quotes, curves and dividends as people have them: downloads, workbooks, DataFrames."""

from gpu_lsv.readers.curve_file import read_curve
from gpu_lsv.readers.dividend_file import read_dividends
from gpu_lsv.readers.quote_file import read_quotes
from gpu_lsv.readers.text import read_text

__all__ = ["read_curve", "read_dividends", "read_quotes", "read_text"]
