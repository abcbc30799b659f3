"""Read quotes and curves as people have them: downloads, exports, workbooks and DataFrames."""

from gpu_lsv.market.readers.curve_file import read_curve
from gpu_lsv.market.readers.layouts import read_quotes
from gpu_lsv.market.readers.text import read_text

__all__ = ["read_curve", "read_quotes", "read_text"]
